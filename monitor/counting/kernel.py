"""The loop that counts impressions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.batch import NO_ID, NO_TIME, UNLISTED, Status
from monitor.counting.chains import break_chains, find_chain, is_repeat
from monitor.counting.layout import (
    BROKEN,
    CHAIN_WORDS,
    COHORT,
    COUNTED,
    COVERED,
    ID,
    IMPRESSIONS,
    LEVEL,
    MAX_COUNT,
    MET,
    REJECTED,
    REPEATS,
    ROWS,
    SPARE_WORDS,
    TRANSITIONS,
    UNLISTED_STATES,
    UNMET,
    USERS,
    WIDEST_TABLE,
    WITH_ITEM,
    WORDS_USED,
    Store,
)
from monitor.counting.prefetch import LOOKAHEAD, prefetch_rows
from monitor.counting.rows import append_successor, row_visits
from monitor.counting.users import add_to_coverage, find_user, is_sampled
from monitor.jit import inlined, kernel

_OK, _SKIPPED = int(Status.OK), int(Status.SKIPPED)
_OUT_OF_ORDER, _DUPLICATE = int(Status.OUT_OF_ORDER), int(Status.DUPLICATE)
_FIT_IN_CACHE = 1000


class Rules(NamedTuple):
    """What is fixed before counting."""

    start: int
    end: int
    m_bar: int
    scroll: bool
    paired: bool
    min_impressions: int
    """0: a feed needs one transition."""
    skip_repeats: bool
    other_state: int
    bytes_per_user: int
    max_bytes: int


class Columns(NamedTuple):
    """A batch, as kernels take it. `item` and `cohort` may be empty."""

    user: NDArray[np.uint64]
    feed: NDArray[np.int8]
    ts: NDArray[np.int64]
    slot: NDArray[np.int32]
    state: NDArray[np.int16]
    status: NDArray[np.uint8]
    item: NDArray[np.uint64]
    cohort: NDArray[np.uint8]
    """1 + the cohort's index, or 0."""


class Sums(NamedTuple):
    """The arrays of `Coverage`, and the window's tally."""

    meetings: NDArray[np.int64]
    visits: NDArray[np.int64]
    by_covered_states: NDArray[np.int64]
    tally: NDArray[np.int64]


@kernel
def count(
    store: Store,
    index: NDArray[np.uint32],
    sizes: NDArray[np.int64],
    sums: Sums,
    rules: Rules,
    rows: Columns,
    first: int,
) -> int:
    """Count the rows of this window from `first` on, and return where it stopped: at the end, or short of room.

    A row that is out of order gets that status.
    """
    records, words, tally = store.records, store.words, sums.tally
    for row in range(first, len(rows.user)):
        ts, status, identity, feed = rows.ts[row], rows.status[row], rows.user[row], int(rows.feed[row])
        inside = rules.start <= ts < rules.end
        if status == _SKIPPED or not (inside or ts == NO_TIME):
            continue
        if row + LOOKAHEAD < len(rows.user) and sizes[USERS] > _FIT_IN_CACHE:
            prefetch_rows(store, index, rows.user, rows.feed, rows.slot, rules.scroll, row)
        slot = 0 if rules.scroll else int(rows.slot[row])
        if status != _OK:
            tally[REJECTED + status] += inside
            if status != _DUPLICATE and identity != NO_ID and feed >= 0:
                user = int(index[find_user(index, records, identity)]) - 1
                if user >= 0:
                    break_chains(store, user, feed, slot)
            continue

        if is_sampled(identity, sizes[LEVEL]):
            if (
                sizes[USERS] == len(records)
                or sizes[WORDS_USED] + 2 * CHAIN_WORDS * sizes[WIDEST_TABLE] + SPARE_WORDS > len(words)
                or 4 * sizes[WORDS_USED] + rules.bytes_per_user * sizes[USERS] > rules.max_bytes
            ):
                return row
            user = _find_or_add_user(index, records, sizes, identity)
            chain = find_chain(store, sizes, user, feed, slot)
            since_start = ts - rules.start
            if since_start < int(words[chain + 1]) | int(words[chain + 2]) << 32:
                words[chain] |= BROKEN
                rows.status[row] = _OUT_OF_ORDER
                tally[REJECTED + _OUT_OF_ORDER] += 1
                continue
            words[chain + 1], words[chain + 2] = since_start & MAX_COUNT, since_start >> 32

            if len(rows.cohort) and rows.cohort[row] and not 0 < records[user, COHORT] <= rows.cohort[row]:
                records[user, COHORT] = rows.cohort[row]
            repeated = False
            if len(rows.item) and rows.item[row] != NO_ID:
                repeated = is_repeat(store, sizes, user, feed, rows.item[row])
                tally[WITH_ITEM] += 1
                tally[REPEATS] += repeated
            if not (repeated and rules.skip_repeats):
                state = rules.other_state if rows.state[row] == UNLISTED else int(rows.state[row])
                previous = int(words[chain]) & BROKEN
                words[chain] = (slot + 1) << 8 | state
                _count_impression(store, sizes, sums, rules, user, feed, previous, state)
        tally[feed] += 1
        tally[UNLISTED_STATES] += rows.state[row] == UNLISTED
    return len(rows.user)


@inlined
def _find_or_add_user(
    index: NDArray[np.uint32], records: NDArray[np.uint32], sizes: NDArray[np.int64], identity: np.uint64
) -> int:
    cell = find_user(index, records, identity)
    if index[cell] == 0:
        records[sizes[USERS], ID] = identity & np.uint64(MAX_COUNT)
        records[sizes[USERS], ID + 1] = identity >> np.uint64(32)
        sizes[USERS] += 1
        index[cell] = sizes[USERS]
    return int(index[cell]) - 1


@inlined
def _count_impression(
    store: Store, sizes: NDArray[np.int64], sums: Sums, rules: Rules, user: int, feed: int, previous: int, state: int
) -> None:
    records = store.records
    counted = records[user, COUNTED] >> feed & 1
    records[user, IMPRESSIONS + feed] += records[user, IMPRESSIONS + feed] < MAX_COUNT
    if records[user, ROWS + feed * store.states + state] == UNMET:
        records[user, ROWS + feed * store.states + state] = MET
        sums.meetings[feed, state] += counted
    if previous != BROKEN:
        records[user, TRANSITIONS + feed] += records[user, TRANSITIONS + feed] < MAX_COUNT
        visits = append_successor(store, sizes, user, feed, previous, state)
        if counted and visits <= rules.m_bar:
            sums.visits[feed, previous] += 1
            if visits == rules.m_bar:
                _cover_state(store, sums, rules, user, feed, previous)
    other = 1 - feed if rules.paired else feed
    if not counted and _has_enough(records, rules, user, feed) and _has_enough(records, rules, user, other):
        _start_counting(store, sums, rules, user, feed)


@inlined
def _has_enough(records: NDArray[np.uint32], rules: Rules, user: int, feed: int) -> bool:
    if rules.min_impressions:
        return records[user, IMPRESSIONS + feed] >= rules.min_impressions
    return records[user, TRANSITIONS + feed] > 0


@kernel
def _start_counting(store: Store, sums: Sums, rules: Rules, user: int, feed: int) -> None:
    for side in range(2):
        if rules.paired or side == feed:
            covered = add_to_coverage(store, user, side, rules.m_bar, rules.paired, sums.meetings, sums.visits)
            store.records[user, COUNTED] |= 1 << side
            store.records[user, COVERED + side] = covered
            sums.by_covered_states[side, covered] += 1


@kernel
def _cover_state(store: Store, sums: Sums, rules: Rules, user: int, feed: int, state: int) -> None:
    if rules.paired and row_visits(store, user, 1 - feed, state) < rules.m_bar:
        return
    for side in range(2):
        if rules.paired or side == feed:
            sums.by_covered_states[side, store.records[user, COVERED + side]] -= 1
            store.records[user, COVERED + side] += 1
            sums.by_covered_states[side, store.records[user, COVERED + side]] += 1
