"""Fetches the records of the partitions that a worker holds."""

from collections.abc import Iterable
from typing import Any

import structlog
from kafka import OffsetSpec, TopicPartition
from kafka.errors import LogTruncationError, OffsetOutOfRangeError

from monitor.sources.kafka.fetch import FETCH_SETTINGS, Fetcher
from monitor.worker.clients import Clients
from monitor.worker.holding import Holding
from monitor.worker.survey import list_offsets

log = structlog.get_logger()


class Reading:
    def __init__(self, clients: Clients, admin: Any) -> None:
        self.holdings: dict[TopicPartition, Holding] = {}
        self._clients, self._admin = clients, admin
        self._consumer = clients.consumer(**FETCH_SETTINGS, auto_offset_reset="none")
        self._fetcher = Fetcher(self._consumer)

    @property
    def fast(self) -> bool:
        return self._fetcher.fast

    def begin(self, holding: Holding) -> None:
        self.holdings[holding.partition] = holding
        self._consumer.assign(list(self.holdings))
        self._consumer.seek(holding.partition, holding.position)

    def end(self, partition: TopicPartition) -> None:
        del self.holdings[partition]
        self._consumer.assign(list(self.holdings))

    def poll(self, waiting: Iterable[TopicPartition], seconds: float) -> None:
        """Hand what arrives to its holdings. The `waiting` partitions are not fetched."""
        paused, was_paused = set(waiting), self._consumer.paused()
        self._consumer.pause(*paused - was_paused)
        self._consumer.resume(*was_paused - paused)
        if len(paused) == len(self.holdings):
            self._clients.ended.wait(seconds)
            return
        try:
            for records in self._fetcher.poll(seconds):
                self.holdings[TopicPartition(records.topic, records.partition)].add(records)
        except OffsetOutOfRangeError as error:
            for partition, offset in error.args[0].items():
                if (resume := self._nearest(partition, offset)) != offset:
                    self._skip_to(partition, resume)
        except LogTruncationError as error:
            for partition, divergent in error.divergent_offsets.items():
                offset = divergent.offset if divergent else self.holdings[partition].fetched
                self._skip_to(partition, self._nearest(partition, offset))

    def _nearest(self, partition: TopicPartition, offset: int) -> int:
        """Among the offsets that the log has now."""

        def bound(which: OffsetSpec) -> int:
            return list_offsets(self._admin, [partition], which)[partition]

        def nearest() -> int:
            return min(max(offset, bound(OffsetSpec.EARLIEST)), bound(OffsetSpec.LATEST))

        return self._clients.within(nearest, "the bounds of a partition")

    def _skip_to(self, partition: TopicPartition, offset: int) -> None:
        holding = self.holdings[partition]
        log.warning(
            "records are gone from the log; a window that they may belong to cannot be cleared",
            topic=partition.topic,
            partition=partition.partition,
            offset=holding.fetched,
            resumed_at=offset,
        )
        self._consumer.seek(partition, offset)
        holding.skip_to(offset)
