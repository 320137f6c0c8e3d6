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
                self._skip_lost(partition, offset, offset)
        except LogTruncationError as error:
            for partition, divergent in error.divergent_offsets.items():
                offset = self.holdings[partition].position
                self._skip_lost(partition, offset, divergent.offset if divergent else offset)

    def _skip_lost(self, partition: TopicPartition, offset: int, wanted: int) -> None:
        def bounds() -> list[int]:
            return [
                list_offsets(self._admin, [partition], end)[partition]
                for end in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
            ]

        first, end = self._clients.within(bounds, "the bounds of a partition")
        resume = min(max(wanted, first), end)
        self._consumer.seek(partition, resume)
        if resume != offset:
            self.holdings[partition].skip_to(resume)
            place = {"topic": partition.topic, "partition": partition.partition, "offset": offset, "resumed_at": resume}
            log.warning("records are gone from the log, so the windows that they may belong to are incomplete", **place)
