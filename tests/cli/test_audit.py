import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import monitor
from monitor.cli import COMMANDS, main
from monitor.sources.simulator import Platform, Simulator

ROOT = Path(__file__).parents[2]
CONTRACT = {"version", "audit", "window_start", "window_end", "final", "verdict", "reason", "lower", "upper", "users"}
CONTRACT |= {"events", "m_bar", "coverage", "warnings"}
HEADER = "user,feed,ts,slot,state\n"


def feed_monitor(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture
def simulated(tmp_path):
    def write(name="events.csv", **platform):
        Simulator(Platform(users=50, impressions=400, states=3, **platform)).write(tmp_path / name)
        return tmp_path / name

    return write


@pytest.mark.parametrize(("push", "status", "verdict"), [("none", 0, "compliant"), ("shared", 1, "violation")])
def test_the_exit_status_and_the_summary_give_the_verdict(simulated, push, status, verdict):
    done = feed_monitor("audit", simulated(push=push))
    assert (done.exit_code, done.stderr) == (status, "")
    assert done.stdout.startswith(f"{verdict.upper()}  audit default")


def test_json_is_one_final_result_a_line_and_nothing_else(simulated):
    done = feed_monitor("audit", simulated("events.jsonl.gz", windows=3), "--window", "1h", "--eps1", "0.2", "--json")
    results = [json.loads(line) for line in done.stdout.splitlines()]
    assert [result["window_start"][11:] for result in results] == ["00:00:00Z", "01:00:00Z", "02:00:00Z"]
    for result in results:
        assert result.keys() >= CONTRACT
        assert (result["final"], result["users"], result["events"], result["eps1"]) == (True, 50, 40_000, 0.2)


def test_the_python_api_gives_the_same_results(simulated):
    path = simulated(push="shared")
    (result,) = monitor.audit_file(path, monitor.load_config(delta=0.05))
    assert monitor.Result.from_json(feed_monitor("audit", path, "--delta", "0.05", "--json").stdout) == result


def test_rows_left_out_are_reported_with_their_line(simulated):
    path = simulated()
    with path.open("a") as file:
        file.write("u1,sponsored,2025-01-01T00:30:00Z,0,news\n")
    done = feed_monitor("audit", path, "--json")
    assert json.loads(done.stdout)["rejected"] == {"unknown_feed": 1}
    assert "1 of 40,001 events were left out" in done.stderr
    assert "unknown_feed: 1, as on line 40002" in done.stderr
    with pytest.warns(UserWarning, match="unknown_feed: 1"):
        monitor.audit_file(path)


@pytest.mark.parametrize("content", [None, "", HEADER, HEADER + "u1,ranked,1766300000,0,a\n", "a,b\n1,2\n", "\0\1\2"])
def test_a_file_that_gives_no_result_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "events.csv").write_text(content)
    done = feed_monitor("audit", tmp_path / "events.csv", "--json")
    assert (done.exit_code, done.stdout) == (2, "")
    assert done.stderr.startswith("error: ")
    assert "events.csv" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--eps1", "0.5"], "must be below eps2"),
        (["--delta", "0"], "delta"),
        (["--delta", "1e-320"], "below 1e-15"),
        (["--window", "soon"], "not a duration"),
    ],
)
def test_a_bad_flag_is_refused(simulated, flags, message):
    done = feed_monitor("audit", simulated(), *flags)
    assert done.exit_code == 2
    assert message in done.stderr


def test_text_from_events_stays_text_in_the_terminal(tmp_path):
    states = ["[bold]a[/bold]", "b\x1b[2J"]
    events = [
        {"user": "u", "feed": feed, "ts": 1766300000 + time, "state": states[time // step % 2]}
        for time in range(400)
        for feed, step in (("filtered", 1), ("reference", 9))
    ]
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    output = feed_monitor("audit", tmp_path / "events.jsonl").stdout
    assert r"[bold]a[/bold] -> b\x1b[2J" in output
    assert "\x1b" not in output


def test_a_report_is_written_but_never_over_the_input(simulated, tmp_path):
    path = simulated(push="shared")
    assert feed_monitor("audit", path, "--report", path).exit_code == 2
    assert feed_monitor("audit", path, "--report", tmp_path / "report.html").exit_code == 1
    assert "violation" in (tmp_path / "report.html").read_text().lower()


def test_a_terminal_gets_a_progress_bar_and_json_stays_clean(simulated):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "monitor", "audit", simulated(), "--json"]
    environment = os.environ | {"TERM": "xterm"}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=terminal, env=environment)
    os.close(terminal)
    with os.fdopen(screen, "rb") as drawn:
        assert b"events.csv" in drawn.read1()
    assert json.loads(done.stdout)["verdict"] == "compliant"


def test_help_imports_no_numba():
    command = [sys.executable, "-X", "importtime", "-m", "monitor", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in COMMANDS)
    assert "click" in done.stderr
    assert "numba" not in done.stderr


@pytest.mark.parametrize("config", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name)
def test_the_shipped_configs_are_valid(config):
    done = feed_monitor("validate", config)
    assert (done.exit_code, done.stderr) == (0, "")


def test_validate_names_the_line(tmp_path):
    (tmp_path / "monitor.yaml").write_text("states: [a, b]\nauditz: []\n")
    done = feed_monitor("validate", "--config", tmp_path / "monitor.yaml")
    assert done.exit_code == 2
    assert "line 2: auditz: unknown key; did you mean audits?" in done.stderr


def test_validate_says_in_words_what_a_name_may_be(tmp_path):
    (tmp_path / "monitor.yaml").write_text("audits: [{name: my feed}]\n")
    assert "audits[0].name: write up to 64 of A-Z" in feed_monitor("validate", tmp_path / "monitor.yaml").stderr


def test_demo_refuses_a_length_that_is_no_number():
    assert "nan is not a number" in feed_monitor("demo", "--seconds", "nan").stderr


def test_with_a_key_users_are_named_by_a_hash_that_its_holder_can_look_up(tmp_path, monkeypatch):
    simulator = Simulator(Platform(users=4, impressions=8000, states=3, push="minority", size=0.25))
    simulator.write(tmp_path / "events.csv")
    (tmp_path / "monitor.yaml").write_text("privacy: {key: {env: ID_KEY}}\naudits: [{kind: worst_user}]\n")
    monkeypatch.setenv("ID_KEY", "secret")
    config, pushed = monitor.load_config(tmp_path / "monitor.yaml"), f"u{simulator.user_distances.argmax()}"
    (plain,) = monitor.audit_file(tmp_path / "events.csv", monitor.load_config(kind="worst_user"))
    (keyed,) = monitor.audit_file(tmp_path / "events.csv", config)
    assert [named.user for named in plain.named_users] == [pushed]
    assert [named.user for named in keyed.named_users] == [monitor.pseudonym_of(pushed, config)]
