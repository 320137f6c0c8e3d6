"""`feed-monitor run` on a secured cluster, with the rights that docs/security.md lists and no others."""

import pytest

from monitor.sources.simulator import Platform, Simulator
from tests.support.broker_secure import PASSWORD
from tests.worker.rig import PATIENCE, Rig

PLATFORM = Simulator(Platform(users=50, impressions=64, states=3, push="shared", size=0.8))


@pytest.fixture
def rig(secure_broker, tmp_path):
    with Rig(secure_broker, tmp_path, states=PLATFORM.states, partitions=2) as rig:
        sasl = {"mechanism": "SCRAM-SHA-512", "username": rig.group, "password": {"env": "KAFKA_PASSWORD"}}
        security = {"tls": {"ca_file": str(secure_broker.ca_file)}, "sasl": sasl}
        rig.settings["kafka"] |= {"bootstrap_servers": secure_broker.addresses["SASLTLS"], "security": security}
        secure_broker.add_user(rig.group, PASSWORD)
        yield rig


def grant(rig, *, but=None):
    rights = {
        "events": ("topic", rig.topic, ["read"], False),
        "own topics": ("topic", f"{rig.group}.", ["read", "write", "create"], True),
        "group": ("group", rig.group, ["read"], False),
        "transactions": ("transactional_id", f"{rig.group}.", ["write"], True),
    }
    for right, (kind, name, operations, prefixed) in rights.items():
        if right != but:
            rig.broker.allow(rig.group, kind, name, *operations, prefixed=prefixed)


def complaint(worker):
    """All that a worker says outside its structured log, once it has given up."""
    assert worker.process.wait(PATIENCE) == 2, worker.output
    (line,) = (line for line in worker.output.splitlines() if not line.startswith("{"))
    return line


def test_scram_over_tls(rig):
    grant(rig)
    events = rig.send_records(PLATFORM.records())
    worker = rig.start(KAFKA_PASSWORD=PASSWORD)
    (result,) = rig.finals(1)
    assert (result["verdict"], result["events"]) == ("violation", events)
    assert worker.metric("fast_path_fallback") == 0
    pages = worker.get("/metrics")[1] + worker.get("/report")[1]
    worker.stop()
    assert PASSWORD not in worker.output + pages


def test_a_wrong_password_gives_one_clear_message(rig):
    worker = rig.start(KAFKA_PASSWORD="not-the-password")
    assert f"refused to log in the user '{rig.group}' with SCRAM-SHA-512: wrong username or password" in complaint(
        worker
    )
    assert [entry["event"] for entry in worker.logged()] == ["started"]
    assert "not-the-password" not in worker.output


@pytest.mark.parametrize(
    ("right", "named"),
    [("events", "the topic test-"), ("group", "Read the group"), ("transactions", "transactional ids")],
)
def test_a_missing_right_is_named(rig, right, named):
    grant(rig, but=right)
    rig.send_records(PLATFORM.records())
    assert named in complaint(rig.start(KAFKA_PASSWORD=PASSWORD))
