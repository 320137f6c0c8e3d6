"""The rows of a file that are left out."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.batch import REJECTIONS, Batch, Status
from monitor.errors import InputError
from monitor.limits import MAX_SLOT
from monitor.sources.files.blocks import Chunk
from monitor.sources.text import likely_code_page

_SAMPLES = 3
_SAMPLE_BYTES = 160
_TOLERATED_MISCODED = 0.001
_ADVICE = {
    Status.NOT_JSON: "each line must hold one whole JSON object, as `jq -c` writes them",
    Status.MALFORMED_ROW: "its cells do not match the header, or a quote is left open",
    Status.MISSING_FIELD: "an event needs a user, feed, ts and state; events.fields in a config names other fields",
    Status.BAD_TIMESTAMP: "write ISO 8601 or epoch time, not rounded like 1.7E+12, or give --time-format excel|PATTERN",
    Status.BAD_SLOT: f"a slot is a whole number from 0 to {MAX_SLOT}",
    Status.UNKNOWN_FEED: "the feeds are filtered and reference; events.feeds in a config gives other names",
    Status.UNKNOWN_STATE: "check the config's states and catalogue, or list the state `other`",
    Status.FUTURE: "it is dated ahead of this machine's clock",
}


class Problem(NamedTuple):
    line: int
    reason: str
    text: str
    """The start of the row, with what cannot be printed escaped. Empty where ids are private."""


class Problems:
    def __init__(self, path: Path, private: bool) -> None:
        self.samples: list[Problem] = []
        self._path, self._private = path, private
        self._by_status = np.zeros(len(Status), np.int64)
        self._sampled: Counter[int] = Counter()
        self._miscoded = 0
        self._miscoded_samples: list[tuple[int, bytes]] = []

    def note(self, chunk: Chunk, batch: Batch) -> None:
        if not batch.status.any():
            self._by_status[Status.OK] += len(batch)
            return
        counts = np.bincount(batch.status, minlength=len(Status))
        self._by_status += counts
        for status in (status for status in REJECTIONS if counts[status] and self._sampled[status] < _SAMPLES):
            for line in np.unique(batch.origin[batch.status == status])[: _SAMPLES - self._sampled[status]].tolist():
                text = b"" if self._private else chunk.record(int(np.searchsorted(chunk.lines, line)))
                self.samples.append(Problem(line, status.reason, _excerpt(text)))
                self._sampled[status] += 1
        self.samples.sort()
        self._miscoded += len(chunk.miscoded)
        wanted = chunk.miscoded[: 100 - len(self._miscoded_samples)]
        self._miscoded_samples += [(int(chunk.lines[record]), chunk.record(record)[:1000]) for record in wanted]
        if self._miscoded > 1000:
            self.check_encoding()

    def check_encoding(self) -> None:
        """A rare row that is not UTF-8 is damage. More of them are a code page, and leaving them out would be bias."""
        if self._miscoded > max(1, _TOLERATED_MISCODED * self._by_status.sum()):
            guess = likely_code_page(b"\n".join(text for _, text in self._miscoded_samples))
            raise InputError(
                f"{self._path}, line {self._miscoded_samples[0][0]}: this is not UTF-8 text; "
                f"save the file as UTF-8, or name its code page, as in --encoding {guess}"
            )

    def nothing_accepted(self) -> InputError:
        if not self.samples:
            skipped = self._by_status[Status.SKIPPED]
            why = f": all {skipped:,} records are empty pages, or skipped by events.only or events.feeds" * bool(
                skipped
            )
            return InputError(f"{self._path} holds no events{why}")
        status = max(REJECTIONS, key=lambda status: self._by_status[status])
        line, reason, text = next(sample for sample in self.samples if sample.reason == status.reason)
        advice = f" ({_ADVICE[status]})" if status in _ADVICE else ""
        return InputError(f"{self._path} holds no usable event. Line {line}: {reason}{advice}" + (text and f": {text}"))


def _excerpt(record: bytes) -> str:
    text = record[:_SAMPLE_BYTES].decode(errors="backslashreplace")
    shown = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
    return shown + "…" * (len(record) > _SAMPLE_BYTES)
