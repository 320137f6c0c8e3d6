"""What goes wrong on real buses."""

import json
import random
import time
import zlib
from collections import Counter

import pytest
from kafka.partitioner import murmur2

from monitor.sources.simulator import Platform, Simulator
from tests.worker.rig import MINUTE_MS, assert_same, codes, event

BAD = {
    "not_json": b'{"user": "u1", "feed"',
    "tombstone": None,
    "missing_field": {"user": "nobody", "feed": "filtered", "state": "news"},
    "unknown_feed": event("nobody", 30, "news", feed="third"),
    "unknown_state": event("nobody", 30, "never heard of"),
    "bad_timestamp": event("nobody", 30, "news", ts="soon"),
    "future": event("nobody", 30, "news", ts=int(time.time() * 1000) + 24 * 60 * MINUTE_MS),
}


def pages(user, minutes, filtered="ab", reference="ab"):
    """Both feeds of a user, cycling through these states."""
    return [
        event(user, minute, states[number % len(states)], feed)
        for number, minute in enumerate(minutes)
        for feed, states in (("filtered", filtered), ("reference", reference))
    ]


def test_a_tenth_of_the_records_are_bad(rig):
    """Undecodable records, tombstones and events dated tomorrow are counted and sampled, and stop nothing."""
    simulator, rng, spoiled = Simulator(Platform(users=100, push="shared")), random.Random(1), Counter()

    def mixed():
        for key, value, _ in simulator.records():
            yield key, value
            if rng.random() < 1 / 9:
                spoiled[reason := rng.choice(list(BAD))] += 1
                yield key, BAD[reason]

    run = rig(states=simulator.states, partitions=3)
    sent = run.send_records(mixed())
    worker = run.start()

    (final,) = run.finals(1)

    assert worker.rejected() == spoiled
    assert worker.metric("events_total") + spoiled.total() == sent
    (clean,) = run.audit_of(simulator)
    assert final["verdict"] == "violation"
    assert_same(
        [final[key] for key in ("events", "lower", "upper")], [clean[key] for key in ("events", "lower", "upper")]
    )
    samples = {entry["reason"]: entry for entry in worker.logged("rejected an event")}
    assert samples.keys() == BAD.keys()
    sample = samples["not_json"]
    there = (record for record in run.broker.read(run.topic) if record.partition == sample["partition"])
    assert next(record.value for record in there if record.offset == sample["offset"]) == sample["record"].encode()


def test_every_codec_and_the_schema_registry_prefix(rig):
    run = rig()
    for minute, codec in enumerate([None, "gzip", "snappy", "lz4", "zstd"]):
        run.send(pages("u", [minute]), compression=codec)
    run.send(b"\0\0\0\0\x07" + json.dumps(one).encode() for one in pages("u", [10]))
    worker = run.start()

    assert run.finals(1)[0]["events"] == 12
    assert not worker.rejected()


def test_aborted_records_never_count_and_a_marker_leaves_no_lag(rig, broker):
    run, began = rig(), time.time()
    worker = run.start()
    with broker.producer(transactional_id=run.topic) as producer:
        producer.init_transactions()

        def begin(events):
            producer.begin_transaction()
            for one in events:
                producer.send(run.topic, json.dumps(one).encode())
            producer.flush()

        begin(pages("aborted", range(10)))
        producer.abort_transaction()
        begin(pages("u", range(5)))
        producer.commit_transaction()
        begin(pages("u", range(5, 8)))
        run.wait(lambda: worker.metric("events_total") == 10 and worker.metric("lag_records") == 6, "the first ten")
        time.sleep(2.5)  # past the idle timeout: a partition with an open transaction is not read to its end
        assert not run.finals()
        producer.commit_transaction()

    (final,) = run.finals(1)
    assert (final["users"], final["events"]) == (1, 16)
    assert worker.metric("lag_records") == 0
    assert worker.metric("event_time_timestamp_seconds") > began
    run.wait_until_read(worker)


def test_a_lull_closes_no_live_window_and_a_quiet_stream_closes_its_last(rig):
    run = rig({"window": "4s"}, partitions=2, time={"grace": "1s"})
    worker = run.start()
    run.wait(lambda: worker.ready, "the worker")
    start = (int(time.time()) // 4 + 1) * 4
    run.send(({**one, "ts": start * 1000 + number} for number, one in enumerate(pages("u", range(3)))), partition=0)

    (final,) = run.finals(1)

    assert final["events"] == 6
    assert run.verdicts()[-1].timestamp >= (start + 4 + 1) * 1000


def test_a_backfill_loses_only_the_window_in_which_it_pauses(rig):
    run = rig(partitions=3)
    worker = run.start()
    run.wait(lambda: worker.ready, "the worker")
    time.sleep(2.5)  # the empty topic is idle now
    run.send(pages("u", range(0, 90, 10)), partition=0)
    assert [final["events"] for final in run.finals(2)] == [12, 6]

    run.send(pages("u", range(90, 150, 10)), partition=1)

    assert [final["events"] for final in run.finals(3)] == [12, 6, 6]
    assert worker.rejected() == {"late": 6}


def test_two_partitioners_split_users(rig):
    simulator = Simulator(Platform(users=200, impressions=32))
    run = rig(states=simulator.states, partitions=2, kafka={"idle_timeout": "2s"})
    hashes = {b"filtered": lambda key: murmur2(key) & 0x7FFFFFFF, b"reference": zlib.crc32}
    homes = {(feed, key): way(key) % 2 for key, _, _ in simulator.records() for feed, way in hashes.items()}
    for partition in range(2):
        records = ((key, value) for key, value, _ in simulator.records())
        own = (one for one in records if homes[json.loads(one[1])["feed"].encode(), one[0]] == partition)
        run.send_records(own, partition=partition)
    worker = run.start()

    (final,) = run.finals(1)

    split = sum(homes[b"filtered", key] != home for (_, key), home in homes.items()) / 200
    assert "split_users" in codes(final)
    run.wait(lambda: worker.metric("split_users_ratio") == pytest.approx(split), "the metric")


def test_too_little_data_small_differences_and_states_that_the_reference_lacks(rig):
    """In three windows: inconclusive, tolerated however significant, and evidence."""
    rng = random.Random(1)
    run = rig({"sequence": "scroll"})
    run.send(pages("u", range(4), filtered="a", reference="b"))
    for feed, weights in (("filtered", [51, 49]), ("reference", [50, 50])):
        run.send(event("u", 60, state, feed) for state in rng.choices("ab", weights, k=200_000))
    run.send(pages("u", [120] * 3000, filtered="ac", reference="ab"))
    run.start()

    assert [final["verdict"] for final in run.finals(3)] == ["inconclusive", "compliant", "violation"]


def test_a_producers_retries_count_once(rig):
    run = rig(events={"fields": {"id": "id"}}, kafka={"idle_timeout": "1h"})
    events = [{**one, "id": number} for number, one in enumerate(pages("u", range(10)))]
    run.send(events + events[5:])
    first = run.start()
    run.wait_until_read(first)
    first.stop()
    run.send(events[:5])
    run.settings["kafka"]["idle_timeout"] = "1s"
    run.start()

    (final,) = run.finals(1)

    assert (final["events"], final["rejected"]) == (20, {"duplicate": 20})


def test_a_partition_added_later_is_read_and_decided_windows_stay_decided(rig, broker):
    run = rig()
    run.send(pages("old", [1, 2, 3]))
    worker = run.start()
    run.finals(1)
    with broker.admin() as admin:
        admin.create_partitions({run.topic: 2})
        run.wait(lambda: len(broker.partitions(run.topic)) == 2, "the partition")
    run.send(pages("new", [4, 5, 61, 62, 63]), partition=1)

    assert [final["events"] for final in run.finals(2)] == [6, 6]
    assert worker.rejected() == {"late": 4}


def test_workers_share_partitions_and_export_each_once(rig):
    simulator = Simulator(Platform(users=60, push="shared", size=0.8))
    run = rig(states=simulator.states, partitions=4)
    run.send_records(simulator.records())
    first = run.start()
    run.finals(1)

    def owned(worker):
        return [sample.labels["partition"] for sample in worker.samples("lag_records")]

    second = run.start()

    run.wait(lambda: len(owned(first)) == len(owned(second)) == 2, "an even share")
    assert sorted(owned(first) + owned(second)) == ["0", "1", "2", "3"]
    assert first.metric("violation") == second.metric("violation") == 1
    assert second.metric("events_total") == 0
    first.stop()
    run.wait(lambda: len(owned(second)) == 4, "the rest")
    assert len(run.finals()) == 1
