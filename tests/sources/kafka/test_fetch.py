import json
import subprocess
import time
import tomllib
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import kafka
import pytest
from kafka import TopicPartition
from kafka.consumer import fetcher as stock
from kafka.protocol import parser
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from structlog.testing import capture_logs

from monitor.sources.kafka import internals
from monitor.sources.kafka.fetch import FETCH_SETTINGS, Fetcher
from tests.support import needs
from tests.support.broker_logs import rows
from tests.support.broker_wire import CODECS

both_paths = pytest.mark.parametrize("fast", [True, False], ids=["fast", "stock"])


def read_until(fetcher, end):
    """The rows of a topic's only partition, until the fetcher says that it has reached `end`."""
    found, position, deadline = [], None, time.monotonic() + 120
    while position != end:
        assert time.monotonic() < deadline, f"stuck at {position}"
        for records in fetcher.poll(0.2):
            found += rows(records)
            position = records.next_offset
    return found


def read_values(broker, topic, end, fast=True, start=0, **settings):
    with closing(broker.consumer(topic, **{**FETCH_SETTINGS, **settings})) as consumer:
        fetcher = Fetcher(consumer, fast)
        assert fetcher.fast == fast
        consumer.seek(TopicPartition(topic, 0), start)
        return [row[2] for row in read_until(fetcher, end)]


@pytest.fixture(scope="module")
def mixed(broker):
    """A topic with every codec and size of batch, and the values in it."""
    topic, sent = broker.topic(), []
    for compression in CODECS:
        for batch_size in (1, 7, 1000):
            values = [json.dumps({"n": len(sent) + n, "é": "😀"}).encode() for n in range(40)] + [None, b""]
            broker.produce(topic, values, batch_size=batch_size, compression=compression)
            sent += values
    return topic, sent


@both_paths
@pytest.mark.parametrize("start", [0, 45, 500])
def test_every_record_arrives_once_from_any_offset(broker, mixed, fast, start):
    topic, sent = mixed
    assert read_values(broker, topic, len(sent), fast, start) == sent[start:]


def test_fetches_that_end_in_mid_batch(broker, mixed):
    topic, sent = mixed
    assert read_values(broker, topic, len(sent), max_partition_fetch_bytes=700, fetch_min_bytes=1) == sent


@pytest.mark.parametrize("compression", [name for name in CODECS if name])
def test_batches_that_java_and_librdkafka_compressed(broker, compression):
    sent = [b"%d " % n * 30 for n in range(3000)]
    recompressed, direct = broker.topic(configs={"compression.type": compression}), broker.topic()
    broker.produce(recompressed, sent)
    command = [needs.program("kcat"), "-P", "-b", broker.address, "-t", direct, "-z", compression, "-H", "a=b"]
    subprocess.run(command, input=b"\n".join(sent), check=True, timeout=120)
    assert read_values(broker, recompressed, len(sent)) == read_values(broker, direct, len(sent)) == sent


@both_paths
def test_aborted_records_are_left_out_and_the_last_marker_is_passed(broker, fast):
    topic = broker.topic()
    with closing(broker.producer(transactional_id=topic)) as producer:
        producer.init_transactions()
        for value, commit in [(b"a", True), (b"aborted", False), (b"b", True), (b"aborted", False)]:
            producer.begin_transaction()
            producer.send(topic, value)
            producer.flush()
            producer.commit_transaction() if commit else producer.abort_transaction()
    assert read_values(broker, topic, 8, fast) == [b"a", b"b"]
    assert read_values(broker, topic, 8, fast, start=5) == []


@both_paths
def test_a_seek_discards_what_was_fetched_ahead(broker, mixed, fast):
    topic, sent = mixed
    settings = {**FETCH_SETTINGS, "max_partition_fetch_bytes": 2000, "fetch_min_bytes": 1}
    with closing(broker.consumer(topic, **settings)) as consumer:
        fetcher = Fetcher(consumer, fast)
        assert any(len(records) for _ in range(300) for records in fetcher.poll(0.2))
        consumer.seek(TopicPartition(topic, 0), 3)
        assert [row[2] for row in read_until(fetcher, len(sent))] == sent[3:]


def test_reading_goes_on_through_a_broker_that_is_killed(own_broker):
    topic, sent = own_broker.topic(), [b"%d " % n * 100 for n in range(20_000)]
    own_broker.produce(topic, sent)
    with closing(own_broker.consumer(topic, **FETCH_SETTINGS, reconnect_backoff_max_ms=200)) as consumer:
        fetcher = Fetcher(consumer)
        first = next(rows(records) for _ in range(600) for records in fetcher.poll(0.2))
        own_broker.restart(kill=True)
        own_broker.produce(topic, sent)
        assert [row[2] for row in first + read_until(fetcher, 2 * len(sent))] == sent + sent


@pytest.mark.parametrize(
    "change",
    [
        (kafka, "__version__", "3.1.0"),
        (stock, "CompletedFetch", None),
        (internals, "_whole_buffer", lambda unchanged: unchanged),
        (parser, "KafkaProtocol", object),
    ],
    ids=["untested version", "internals moved", "hook ignored", "parser differs"],
)
def test_a_client_that_works_otherwise_falls_back_with_a_warning(broker, mixed, monkeypatch, change):
    topic, sent = mixed
    with closing(broker.consumer(topic, **FETCH_SETTINGS)) as consumer:
        with monkeypatch.context() as patch, capture_logs() as logs:
            patch.setattr(*change)
            fetcher = Fetcher(consumer)
        assert not fetcher.fast
        assert [entry["log_level"] for entry in logs] == ["warning"]
        assert [row[2] for row in read_until(fetcher, len(sent))] == sent


def test_the_tested_versions_are_those_that_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    major, minor, _ = internals.TESTED_SERIES.split(".")
    (pinned,) = (entry for entry in project["dependencies"] if entry.startswith("kafka-python"))
    assert f">={major}.{minor}." in pinned and pinned.endswith(f"<{major}.{int(minor) + 1}")


def test_messages_of_an_old_format_go_through_the_stock_reader():
    builder = LegacyRecordBatchBuilder(magic=1, compression_type=0, batch_size=1024)
    for offset in range(3):
        builder.append(offset, 7, None, b"%d" % offset)
    partition, old = TopicPartition("events", 0), stock.MemoryRecords(bytes(builder.build()))
    reader = internals._whole_buffer(stock.Fetcher.PartitionRecords)(1, partition, old)
    consumer = SimpleNamespace(poll=lambda *_: {partition: reader.take(1)}, assignment=set)
    (records,) = Fetcher(consumer, fast=False).poll(0)
    assert (rows(records), records.next_offset) == ([(1, 7000, b"1"), (2, 7000, b"2")], 3)
