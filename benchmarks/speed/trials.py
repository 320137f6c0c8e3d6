"""The three parts of the benchmark. Each adds its figures, and its checks against the targets, to a Findings."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.events import PARTITIONS, Stream
from benchmarks.speed.findings import Findings
from benchmarks.speed.processes import MONITOR, WAITING_SECONDS, measure, measure_module, run_monitor
from tests.support.broker import Broker, any_broker, fresh_name

MONITOR_NAME = "`feed-monitor run`"
_PEERS = {
    "plain": "kafka-python, `json.loads`, dicts",
    "confluent": "confluent-kafka, msgspec, Numba counters",
    "quix": "Quix Streams with its state store",
}
_PAGES = 25
"""100 impressions."""
_EVENTS_READ = 5_000_000


class Sizes(NamedTuple):
    users: int
    many_users: int
    file_users: int
    """With five pages each, which makes 40 lines."""


FULL, QUICK = Sizes(100_000, 1_000_000, 125_000), Sizes(5_000, 50_000, 10_000)


def on_the_bus(findings: Findings, sizes: Sizes, folder: Path) -> None:
    """Each ratio is taken on the same events. The slow peers get shorter streams, to save time."""
    long, half, short = (Stream(sizes.users, pages) for pages in (_PAGES, _PAGES // 2, 2))
    with any_broker() as broker, _topics_removed(broker) as prefix:

        def filled(stream: Stream, batch_size: int) -> str:
            topic = broker.topic(PARTITIONS, fresh_name(prefix))
            stream.produce(broker, topic, batch_size)
            return topic

        warm_up = Stream(1000, _PAGES)
        run_monitor(broker, filled(warm_up, 1000), warm_up.events, folder)  # compiles the kernels
        start_up = run_monitor(broker, broker.topic(PARTITIONS, fresh_name(prefix)), 0, folder)[0]
        findings.note("`run`: CPU time to start and stop, left out of its rates", f"{start_up.cpu:.1f} s")

        def race(stream: Stream, batch_size: int, *peers: str) -> dict[str, float]:
            topic = filled(stream, batch_size)
            cost, result = run_monitor(broker, topic, stream.events, folder)
            stream.check_result(result)
            rates = {"monitor": findings.rate(MONITOR_NAME, stream.events, batch_size, cost.cpu - start_up.cpu)}
            if stream == long:
                findings.elapsed_per_event = (cost.wall - start_up.wall - WAITING_SECONDS) / stream.events
            for peer in peers:
                more = [stream.users] if peer == "confluent" else []
                found = measure_module("peers", peer, broker.address, topic, stream.events, *more)
                stream.check_peer(peer, found)
                rates[peer] = findings.rate(_PEERS[peer], stream.events, batch_size, found["seconds"])
            return rates

        fast, slow, small = race(long, 1000, "confluent"), race(half, 1000, "plain", "quix"), race(short, 10, "plain")
        fewer_users = race(Stream(sizes.users // 10, _PAGES), 1000)["monitor"]
        once, ten_times = (race(Stream(sizes.users, pages), 1000)["monitor"] for pages in (6, 60))
    findings.events_per_second = rate = fast["monitor"]
    findings.at_least("`run` ÷ the plain consumer (the aim is 40)", slow["monitor"] / slow["plain"], 15)
    findings.at_least("`run` ÷ confluent-kafka with msgspec (the aim is 5)", rate / fast["confluent"], 2)
    findings.at_least("`run` ÷ Quix Streams", slow["monitor"] / slow["quix"], 20)
    findings.at_least("`run` ÷ the plain consumer, at 10 records a batch", small["monitor"] / small["plain"], 5)
    findings.at_most("`run`: CPU time for 10 × the events, from the same users", 10 * once / ten_times, 11, " ×")
    findings.note("`run`: CPU time for 10 × the events, from 10 × the users", f"{10 * fewer_users / rate:.1f} ×")


@contextmanager
def _topics_removed(broker: Broker) -> Iterator[str]:
    prefix = fresh_name("speed")
    try:
        yield prefix
    finally:
        with broker.admin() as admin:
            admin.delete_topics([topic for topic in admin.list_topics() if prefix in topic])


def on_files(findings: Findings, sizes: Sizes, folder: Path) -> None:
    stream, large, small = Stream(sizes.file_users, 5), folder / "large.jsonl", folder / "small.jsonl"
    stream.write(large)
    Stream(50, 5).write(small)
    measure([*MONITOR, "audit", small])  # compiles the kernels
    cost = measure([*MONITOR, "audit", large, "--json"])
    stream.check_result(json.loads(cost.output))
    peer = measure_module("peers", "file", large)
    stream.check_peer("json.loads", peer)
    times = f"{cost.cpu:.1f} s, {peer['seconds']:.1f} s"
    findings.note(f"CPU time of `audit` on {stream.events:,} JSON lines, and of `json.loads` with dicts", times)
    findings.at_least("`audit` ÷ `json.loads` with dicts, start-up included", peer["seconds"] / cost.cpu, 8)

    commands = [*MONITOR, "audit", small], [sys.executable, "-c", "import numba"]
    audit, numba = map(min, zip(*([measure(command).wall for command in commands] for _ in range(5)), strict=True))
    findings.at_most("`audit` of 2,000 events, against 2 × `import numba` + 1 s", audit, 2 * numba + 1, " s")
    imports = subprocess.run(
        [sys.executable, "-X", "importtime", *MONITOR[1:], "--help"], capture_output=True, check=True
    )
    findings.at_most("Numba modules that `--help` imports", imports.stderr.count(b" numba"), 0)


def at_scale(findings: Findings, sizes: Sizes, _: Path) -> None:
    users = sizes.many_users
    most = measure_module("scale", users, _PAGES)
    fewer_users, more_pages = (measure_module("scale", users // 10, pages) for pages in (_PAGES, 10 * _PAGES))
    findings.bytes_per_user, findings.look_seconds_per_user = most["peak_bytes"] / users, most["look"] / users
    findings.at_most(f"Peak memory: {users:,} users, 100 impressions a feed", most["peak_bytes"] / 1e9, 1.5, " GB")
    if findings.events_per_second:
        what, elapsed = "A look at them, against `run` reading 5,000,000 events", findings.elapsed_per_event
        findings.at_most(f"{what}: elapsed", most["look_elapsed"], _EVENTS_READ * elapsed, " s")
        findings.at_most(f"{what}: CPU", most["look"], _EVENTS_READ / findings.events_per_second, " s")
    else:
        findings.note("A look at them", f"{most['look']:.2f} s")
    for whose, more in (("the same users", more_pages), ("10 × the users", most)):
        growth = more["counting"] / fewer_users["counting"]
        findings.note(f"The counting stage alone: CPU time for 10 × the events, from {whose}", f"{growth:.1f} ×")
