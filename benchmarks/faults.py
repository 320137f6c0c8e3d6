"""The fault run: workers are killed, frozen and added, and the broker restarts, while events stream in.

    python -m benchmarks.faults [--seed 1] [--repartition]

It exits 0 if the verdict topic ends up with exactly the final results of `audit` on the same events.
The seed fixes the events and the order of the faults; where in its work a fault finds a worker is up to the machine.
"""

import argparse
import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

from monitor.sources.simulator import Platform, Simulator
from monitor.times import HOUR
from tests.support.broker import LocalBroker
from tests.worker.rig import Rig, assert_same

AUDITS = [{"name": "hourly"}, {"name": "long", "window": "4h", "sequence": "scroll"}]
IMPRESSIONS = 128
MOST_WORKERS = 3
EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": "2000",
    "min.compaction.lag.ms": "20000",
    "min.cleanable.dirty.ratio": "0.01",
}
"""So that workers also start from topics that the broker has really compacted."""


class Crew:
    """The workers that are running."""

    def __init__(self, rig, rng):
        self.rig, self.rng, self.running = rig, rng, []
        self.sizes = Counter()

    def resize(self, size):
        while len(self.running) > size:
            self.running.pop(self.rng.randrange(len(self.running))).stop()
        self.running += [self.rig.start() for _ in range(size - len(self.running))]
        self.sizes[size] += 1

    def at_work(self):
        return [worker for worker in self.running if worker.metric("assigned_partitions")]

    def pick(self):
        """One that holds partitions, so that the fault hits some work."""
        return self.rng.choice(self.rig.wait(self.at_work, "a worker with partitions"))

    def kill(self, victim):
        victim.kill()
        self.running.remove(victim)

    def freeze(self, victim):
        """Until the group has dropped it."""
        members = self.members()
        victim.signal(signal.SIGSTOP)
        self.rig.wait(lambda: not members <= self.members(), "the group to drop the frozen worker")
        others = [worker for worker in self.running if worker is not victim]
        self.rig.wait_until_read(*others)
        victim.signal(signal.SIGCONT)

    def restart_broker(self):
        self.rig.broker.stop(kill=True)
        self.rig.wait(lambda: not any(worker.ready for worker in self.running), "/readyz to show the outage")
        self.rig.broker.start()
        self.rig.wait(lambda: all(worker.ready for worker in self.running), "the workers to come back")

    def members(self):
        with self.rig.broker.admin() as admin:
            return {
                member["member_id"] for member in admin.describe_groups([self.rig.group])[self.rig.group]["members"]
            }


def fault_run(broker, folder, *, seed, events, partitions, kills, windows=10, repartition=False, say=print):
    """Raise AssertionError if a final result is lost, doubled or wrong. Otherwise return some figures."""
    rng = random.Random(seed)
    users = -(-events // (2 * IMPRESSIONS * windows))
    platform = Platform(
        users=users, impressions=IMPRESSIONS, windows=windows, push="shared", push_from=windows // 2 * HOUR, seed=seed
    )
    simulator, events = Simulator(platform), users * 2 * IMPRESSIONS * windows
    faults = ["kill"] * kills + ["freeze", "restart"]
    rng.shuffle(faults)
    # The stream pauses for each fault, and that must not pass for its end.
    kafka = {"idle_timeout": "1h", "checkpoint_interval": "2s", "session_timeout": "4s", "repartition": repartition}
    with (
        Rig(broker, folder, AUDITS, states=simulator.states, partitions=partitions, kafka=kafka) as rig,
        ThreadPoolExecutor(1) as producer,
    ):
        for name in ("summaries", "checkpoints"):
            broker.topic(name=f"{rig.group}.{name}", configs=EAGER_COMPACTION)
        crew, records, portion = Crew(rig, rng), simulator.records(), events // (len(faults) + 1)
        for number, fault in enumerate(faults, 1):
            crew.resize(rng.randint(2 if fault == "freeze" else 1, MOST_WORKERS))
            if fault == "freeze":
                rig.wait(lambda: len(crew.at_work()) == len(crew.members()) == len(crew.running), "a settled group")
            victim = crew.pick()
            sending = producer.submit(rig.send_records, islice(records, portion), batch_size=200)
            time.sleep(rng.uniform(0, 2.5))
            say(f"{number:3}  {fault:8} with {len(crew.running)} worker(s)")
            if fault == "kill":
                crew.kill(victim)
            elif fault == "freeze":
                crew.freeze(victim)
            sending.result()
            if fault == "restart":
                crew.restart_broker()
        crew.resize(MOST_WORKERS)
        rig.send_records(records)
        expected = rig.audit_of(simulator)
        rig.wait_until_read(*crew.running)
        crew.resize(0)
        rig.settings["kafka"]["idle_timeout"] = "1s"
        crew.resize(2)
        rig.finals(len(expected))
        crew.resize(0)
        return _check(rig, expected) | {"events": events, "group sizes": sorted(set(crew.sizes) - {0})}


def _check(rig, expected):
    results = rig.results()
    looks = Counter((result["audit"], result["window_start"], result["as_of"], result["final"]) for result in results)
    assert max(looks.values()) == 1, f"published twice: {[look for look, times in looks.items() if times > 1]}"

    def in_order(some):
        return sorted((one for one in some if one["final"]), key=lambda one: (one["audit"], one["window_start"]))

    assert_same(in_order(results), in_order(expected))
    takeovers = [entry for worker in rig.workers for entry in worker.logged("took over")]
    summaries = rig.broker.read(f"{rig.group}.summaries")
    return {
        "final results": len(expected),
        "early looks": len(results) - len(expected),
        "processes": len(rig.workers),
        "takeovers": len(takeovers),
        "takeovers from a checkpoint": sum(entry["offset"] > 0 for entry in takeovers),
        "checkpoints discarded": sum(len(worker.logged("discarded")) for worker in rig.workers),
        "summary records compacted away": summaries[-1].offset + 1 - len(summaries),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--events", type=int, default=5_000_000)
    parser.add_argument("--partitions", type=int, default=12)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--repartition", action="store_true", help="count behind the repartition topic")
    settings = vars(parser.parse_args())
    broker = LocalBroker({"log.cleaner.backoff.ms": 2000})
    with tempfile.TemporaryDirectory(prefix="feed-monitor-faults-") as folder, broker:
        figures = fault_run(broker, Path(folder), **settings, say=lambda line: print(line, flush=True))
    print("Every final result equals that of `audit`; none is lost, and none is there twice.")
    for name, figure in figures.items():
        print(f"  {name}: {figure}")


if __name__ == "__main__":
    main()
