"""The counters of one window in one partition, and the memory that they live in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.batch import Batch, Status
from monitor.config import Audit
from monitor.counting import layout
from monitor.counting.chains import break_every_chain
from monitor.counting.coverage import Coverage
from monitor.counting.kernel import Columns, Rules, Sums, count
from monitor.counting.layout import (
    COHORT,
    COUNTED,
    ID,
    IMPRESSIONS,
    LEVEL,
    ROWS,
    USERS,
    WIDEST_TABLE,
    WORDS_USED,
    Store,
)
from monitor.counting.users import add_all_to_coverage, fill_index, move_to_arena
from monitor.times import END_OF_TIME

MAX_BYTES = 12 * 2**30
"""Positions in the arena are 32 bits wide."""
GROWTH = 1.25
_INDEX_BYTES = 16
_NAME_BYTES = 256
_DEEPEST_LEVEL = 48
_NO_ITEMS = np.empty(0, np.uint64)
_NO_COHORTS = np.empty(0, np.uint8)


@dataclass(frozen=True)
class Members:
    """The numbers of the counted users, by feed. In a paired audit the two are equal."""

    filtered: NDArray[np.int64]
    reference: NDArray[np.int64]
    uncounted: NDArray[np.int64]
    """In a paired audit, those who were shown both feeds but too little to count."""

    def __iter__(self) -> Iterator[NDArray[np.int64]]:
        return iter((self.filtered, self.reference))


class Counters:
    """Counts the events dated in [start, end). Past `max_bytes` it halves its hash sample of users."""

    def __init__(
        self,
        audit: Audit,
        states: int,
        start: int = 0,
        end: int = END_OF_TIME,
        other_state: int | None = None,
        max_bytes: int = MAX_BYTES,
    ) -> None:
        self.states = states
        self.m_bar = audit.m_bar(states)
        record_words = ROWS + 2 * states
        self._rules = Rules(
            start,
            end,
            self.m_bar,
            scroll=audit.sequence == "scroll",
            paired=audit.paired,
            min_impressions=audit.min_impressions or 0,
            skip_repeats=audit.repeats == "skip",
            other_state=other_state or 0,
            bytes_per_user=4 * record_words + _INDEX_BYTES + (_NAME_BYTES if audit.kind == "worst_user" else 0),
            max_bytes=min(max_bytes, MAX_BYTES),
        )
        self._edges = layout.band_edges(self.m_bar)
        self._records = np.zeros((0, record_words), np.uint32)
        self._words = np.zeros(layout.FIRST_WORD, np.uint32)
        self._index = np.zeros(2, np.uint32)
        self._sizes = np.array([0, layout.FIRST_WORD, 0, 0], np.int64)
        self._coverage = Coverage.empty(states, self.m_bar)
        self.tally = np.zeros(layout.REJECTED + len(Status), np.int64)

    @property
    def store(self) -> Store:
        """For kernels. It is valid until the next `add`, which may move the memory."""
        return Store(self._records, self._words, self._words.view(np.uint8), self._edges, self.states)

    @property
    def users(self) -> int:
        """All users who have a record, counted or not."""
        return int(self._sizes[USERS])

    @property
    def ids(self) -> NDArray[np.uint64]:
        """The hash of each user, by number."""
        return self._records[: self.users, ID : ID + 2].copy().view("<u8")[:, 0]

    @property
    def sampling_level(self) -> int:
        """One user in 2**level is kept."""
        return int(self._sizes[LEVEL])

    @property
    def nbytes(self) -> int:
        return self._records.nbytes + self._words.nbytes + self._index.nbytes

    def add(
        self, batch: Batch, item: NDArray[np.uint64] | None = None, cohort: NDArray[np.uint8] | None = None
    ) -> None:
        """Count the batch's rows of this window. Those out of order get that status."""
        optional = _NO_ITEMS if item is None else item, _NO_COHORTS if cohort is None else cohort
        rows = Columns(batch.user, batch.feed, batch.ts, batch.slot, batch.state, batch.status, *optional)
        done = 0
        while True:
            sums = Sums(self._coverage.meetings, self._coverage.visits, self._coverage.by_covered_states, self.tally)
            done = count(self.store, self._index, self._sizes, sums, self._rules, rows, done)
            if done == len(batch):
                return
            self._make_room()

    def break_all_chains(self) -> None:
        break_every_chain(self.store, self.users)

    def members(self, cohort: int | None = None) -> Members:
        records = self._records[: self.users]
        numbers = np.arange(self.users) if cohort is None else np.flatnonzero(records[:, COHORT] == cohort + 1)
        counted = records[numbers, COUNTED]
        others = numbers[(counted == 0) & self._rules.paired]
        shown_both = records[others, IMPRESSIONS : IMPRESSIONS + 2].all(1)
        return Members(numbers[counted & 1 > 0], numbers[counted & 2 > 0], others[shown_both])

    def coverage(self, members: Members | None = None) -> Coverage:
        """Of all counted users, which costs nothing, or of some."""
        sums = self._coverage if members is None else Coverage.empty(self.states, self.m_bar)
        arrays = sums.meetings.copy(), sums.visits.copy(), sums.by_covered_states.copy()
        for feed, users in enumerate(members or ()):
            add_all_to_coverage(self.store, users, feed, self.m_bar, self._rules.paired, *arrays)
        return Coverage(self.m_bar, arrays[2].sum(1), *arrays)

    def snapshot(self) -> dict[str, Any]:
        """Views of the live arrays: pack them before the next `add`."""
        return {
            "records": self._records[: self.users],
            "words": self._words[: self._sizes[WORDS_USED]],
            "sizes": self._sizes,
            "tally": self.tally,
        }

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Take over an unpacked snapshot's arrays."""
        self._records, self._words = snapshot["records"], snapshot["words"]
        self._sizes, self.tally = snapshot["sizes"], snapshot["tally"]
        self._rebuild()

    def limit_memory(self, max_bytes: int) -> None:
        self._rules = self._rules._replace(max_bytes=min(max_bytes, MAX_BYTES))
        self._keep_budget()

    def _make_room(self) -> None:
        self._keep_budget()
        # In place: a large array is remapped, not copied, so growing never needs twice the memory.
        if self.users == len(self._records):
            self._records.resize((int(self.users * GROWTH) + 64, self._records.shape[1]), refcheck=False)
            if len(self._index) < 2 * len(self._records):
                self._reindex()
        needed = self._sizes[WORDS_USED] + 2 * layout.CHAIN_WORDS * self._sizes[WIDEST_TABLE] + layout.SPARE_WORDS
        if needed > len(self._words):
            self._words.resize(int(needed * GROWTH) + 4096, refcheck=False)

    def _keep_budget(self) -> None:
        # Judged by the bytes in use, not those reserved, so that the sample depends on the events alone.
        while 4 * self._sizes[WORDS_USED] + self._rules.bytes_per_user * self.users > self._rules.max_bytes:
            if self.sampling_level == _DEEPEST_LEVEL:
                self._rules = self._rules._replace(max_bytes=MAX_BYTES)
                return
            self._halve_sample()

    def _halve_sample(self) -> None:
        self._sizes[LEVEL] += 1
        self._records = self._records[: self.users][self.ids >> np.uint64(64 - self.sampling_level) == 0]
        arena = np.zeros(self._sizes[WORDS_USED], np.uint32)
        self._sizes[USERS], self._sizes[WORDS_USED] = len(self._records), move_to_arena(self.store, arena)
        arena.resize(self._sizes[WORDS_USED], refcheck=False)
        self._words = arena
        self._rebuild()

    def _rebuild(self) -> None:
        self._reindex()
        self._coverage = self.coverage(self.members())

    def _reindex(self) -> None:
        self._index = np.zeros(2 << len(self._records).bit_length(), np.uint32)
        fill_index(self._index, self._records, self.users)
