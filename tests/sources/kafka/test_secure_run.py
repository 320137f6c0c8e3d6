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


def test_scram_over_tls(rig):
    rig.broker.allow(rig.group, "topic", rig.topic, "read")
    rig.broker.allow(rig.group, "topic", f"{rig.group}.", "read", "write", "create", prefixed=True)
    rig.broker.allow(rig.group, "group", rig.group, "read")
    rig.broker.allow(rig.group, "transactional_id", f"{rig.group}.", "write", prefixed=True)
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
    assert worker.process.wait(PATIENCE) == 2, worker.output
    (message,) = (line for line in worker.output.splitlines() if '"started"' not in line)
    assert f"refused to log in the user '{rig.group}' with SCRAM-SHA-512: wrong username or password" in message
    assert "not-the-password" not in worker.output
