"""The only module that reaches into kafka-python, which has no public way to the bytes that it fetched.

Its fetcher wraps each partition's bytes in a `PartitionRecords`, takes records from that, and moves the consumer's
position to the `next_fetch_offset` found there. With the subclass below, `poll` gives one Records for the whole buffer.
"""

from types import SimpleNamespace
from typing import Any

import kafka
from kafka import TopicPartition
from kafka.record.default_records import DefaultRecordBatchBuilder

from monitor.sources.kafka.unpack import is_old_format, unpack

TESTED_SERIES = "3.0."
"""Keep in step with the range in pyproject.toml."""


def take_raw_buffers(consumer: Any) -> None:
    """Make `consumer.poll` give Records. If this kafka-python works otherwise, raise and change nothing."""
    if not kafka.__version__.startswith(TESTED_SERIES):
        raise RuntimeError(f"only versions {TESTED_SERIES}x are tested")
    whole_buffer = _whole_buffer(consumer._fetcher.PartitionRecords)
    _rehearse(consumer, whole_buffer)
    consumer._fetcher.PartitionRecords = whole_buffer


def _whole_buffer(stock: type) -> type:
    class WholeBuffer(stock):
        def __init__(self, offset: int, partition: Any, records: Any, **settings: Any) -> None:
            super().__init__(offset, partition, records, **settings)
            self._buffer = records._buffer

        def take(self, n: int | None = None) -> list[Any]:
            if is_old_format(self._buffer):
                return super().take()
            try:
                if not self._buffer:
                    return []
                aborted = [(entry.first_offset, entry.producer_id) for entry in self.aborted_transactions]
                records, epoch = unpack(*self.topic_partition, self._buffer, self.fetch_offset, aborted)
                self.next_fetch_offset, self.leader_epoch = records.next_offset, epoch
                self.bytes_read, self.records_read = len(self._buffer), len(records)
                return [records]
            finally:
                self.drain()

    return WholeBuffer


def _rehearse(consumer: Any, whole_buffer: type) -> None:
    """Pass a made-up response through a spare fetcher: a start in mid-batch, then an aborted transaction."""
    from kafka.consumer.fetcher import CompletedFetch

    partition, subscriptions = TopicPartition("rehearsal", 0), type(consumer._subscription)("earliest")
    subscriptions.assign_from_user([partition])
    subscriptions.seek(partition, 1)
    fetcher = type(consumer._fetcher)(consumer._client, subscriptions, isolation_level="read_committed")
    fetcher.PartitionRecords = whole_buffer
    response = SimpleNamespace(
        error_code=0,
        high_watermark=4,
        diverging_epoch=None,
        preferred_read_replica=-1,
        aborted_transactions=[SimpleNamespace(producer_id=8, first_offset=2)],
        records=_batch(base=0, producer=7) + _batch(base=2, producer=8),
    )
    fetcher._completed_fetches.append(CompletedFetch(partition, 1, 12, response, None))
    (records,) = fetcher.fetched_records()[0][partition]
    found = (len(records), records.value(0), records.offsets[0], records.times[0], subscriptions.position(partition)[0])
    if found != (1, b"7:1", 1, 5000, 4):
        raise RuntimeError(f"a known response was read as {found}")


def _batch(base: int, producer: int) -> bytes:
    builder = DefaultRecordBatchBuilder(2, 0, True, producer, 0, 0, 1024)
    for delta in range(2):
        builder.append(delta, 5, None, f"{producer}:{delta}".encode(), [])
    return base.to_bytes(8) + bytes(builder.build())[8:]
