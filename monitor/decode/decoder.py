"""Records, as a topic holds them, to a batch."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from monitor.batch import Batch, Status
from monitor.buffers import Bytes, readonly
from monitor.config import Config
from monitor.decode.cells import Table
from monitor.decode.interpreter import Interpreter
from monitor.decode.json_tables import JsonTables
from monitor.decode.tree import Tree
from monitor.limits import MAX_RECORD_BYTES

EVENTS_TO_MISS_A_FIELD = 10_000


class Decoder:
    """For one thread at a time."""

    def __init__(self, config: Config, fast: bool = True) -> None:
        """Without `fast`, every record goes to the full parser."""
        self._interpret = Interpreter(config)
        self._tables = JsonTables(Tree(self._interpret.paths), fast)
        self._avro = None
        if config.events.registry:
            from monitor.decode.avro import AvroReader

            self._avro = AvroReader(config.events.registry)

    @property
    def parsed_records(self) -> int:
        """How many records the scanner has left to the full parser."""
        return self._tables.parsed_records

    def decode(
        self,
        data: Bytes,
        starts: NDArray[np.int64],
        ends: NDArray[np.int64],
        origins: NDArray[np.int64],
        record_times: NDArray[np.int64] | None = None,
        feed: int | None = None,
    ) -> Batch:
        """Record i is `data[starts[i]:ends[i]]`, or a tombstone if its start is -1. Each gives at least one row.

        `record_times` are in microseconds, and negative where unknown. `feed` is given where the topic settles it.
        """
        data, starts, ends = readonly(data), np.ascontiguousarray(starts), np.ascontiguousarray(ends)
        table = self._avro_table(data, starts, ends) if self._avro else self._tables(data, starts, ends)
        batch, absent = self._interpret(table, origins, record_times, feed), self._interpret.absent
        # A topic has no end at which to refuse it, and the field may yet come.
        while absent.fields and absent.events >= EVENTS_TO_MISS_A_FIELD:
            logging.getLogger(__name__).warning("after %d events: %s", absent.events, absent.fields.pop(0))
        return batch

    def decode_values(self, values: Sequence[bytes | None]) -> Batch:
        """For records that are not in one buffer. Their origins are their indexes."""
        return self.decode(*pack(values), np.arange(len(values)))

    def _avro_table(self, data: Bytes, starts: NDArray[np.int64], ends: NDArray[np.int64]) -> Table:
        """Avro records are written as JSON for the scanner, which costs little beside reading them."""
        from msgspec import EncodeError, json

        assert self._avro
        values: list[bytes | None] = [None] * len(starts)
        faults = np.zeros(len(starts), np.uint8)
        for record in np.flatnonzero(starts >= 0).tolist():
            if ends[record] - starts[record] > MAX_RECORD_BYTES:
                faults[record] = Status.TOO_LARGE
            elif (document := self._avro.read(data[starts[record] : ends[record]].tobytes())) is None:
                faults[record] = Status.NOT_AVRO
            else:
                try:
                    values[record] = json.encode(document, enc_hook=str)
                except RecursionError:
                    faults[record] = Status.TOO_DEEP
                except (EncodeError, ValueError):
                    faults[record] = Status.NOT_AVRO
        table = self._tables(*pack(values))
        np.copyto(table.status, faults[table.record], where=faults[table.record] != Status.OK)
        return table


def pack(values: Sequence[bytes | None]) -> tuple[Bytes, NDArray[np.int64], NDArray[np.int64]]:
    """Records as one buffer, with the start and the end of each."""
    sizes = np.array([-1 if value is None else len(value) for value in values], np.int64)
    ends = np.cumsum(np.maximum(sizes, 0))
    return readonly(b"".join(filter(None, values))), np.where(sizes < 0, -1, ends - sizes), ends
