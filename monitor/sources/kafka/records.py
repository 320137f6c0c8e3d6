"""Records of one partition as columns: what flows from Kafka to the decoder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.batch import NO_TIME

LATEST_MILLISECOND = (2**63 - 1) // 1000


@dataclass(slots=True)
class Records:
    """In offset order. There may be none, where only markers or aborted records were passed."""

    topic: str
    partition: int
    data: NDArray[np.uint8]
    """Read-only. Record i has the value `data[starts[i]:ends[i]]`."""
    starts: NDArray[np.int64]
    """-1 for a tombstone."""
    ends: NDArray[np.int64]
    offsets: NDArray[np.int64]
    times: NDArray[np.int64]
    """The records' own timestamps in microseconds, or NO_TIME."""
    next_offset: int
    """Where reading goes on after these."""

    @classmethod
    def of(cls, topic: str, partition: int, records: Sequence[Any], next_offset: int) -> Records:
        """From kafka-python's ConsumerRecords."""
        values = [record.value for record in records]
        sizes = np.array([-1 if value is None else len(value) for value in values], np.int64)
        ends = np.cumsum(sizes.clip(0))
        starts = ends - sizes
        starts[sizes < 0] = ends[sizes < 0] = -1
        stamps = (record.timestamp for record in records)
        times = [
            stamp * 1000 if stamp is not None and 0 <= stamp <= LATEST_MILLISECOND else NO_TIME for stamp in stamps
        ]
        offsets = np.array([record.offset for record in records], np.int64)
        data = np.frombuffer(b"".join(filter(None, values)), np.uint8)
        return cls(topic, partition, data, starts, ends, offsets, np.array(times, np.int64), next_offset)

    def __len__(self) -> int:
        return len(self.offsets)

    def value(self, row: int) -> bytes | None:
        return None if self.starts[row] < 0 else self.data[self.starts[row] : self.ends[row]].tobytes()
