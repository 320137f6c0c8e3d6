"""Kernels on a window's users: look-up, the hash sample, and their part in coverage."""

import numpy as np
from numpy.typing import NDArray

from monitor.counting.layout import (
    CAPACITY,
    CHAIN_WORDS,
    CHAINS,
    ENTRIES,
    FIRST_WORD,
    ID,
    ITEMS,
    MET,
    PREVIOUS,
    ROWS,
    UNMET,
    VISITS,
    Store,
)
from monitor.counting.rows import row_visits, segment_words
from monitor.jit import inlined, kernel


@inlined
def user_id(records: NDArray[np.uint32], user: int) -> np.uint64:
    return np.uint64(records[user, ID]) | np.uint64(records[user, ID + 1]) << np.uint64(32)


@inlined
def is_sampled(identity: np.uint64, level: int) -> bool:
    """Level k keeps one user in 2**k, and only users that every lower level keeps."""
    return level == 0 or bool(identity >> np.uint64(64 - level) == 0)


@inlined
def find_user(index: NDArray[np.uint32], records: NDArray[np.uint32], identity: np.uint64) -> int:
    """The cell of `index` that holds 1 + the user's number, or the empty one where it belongs."""
    mask = len(index) - 1
    cell = np.int64(identity & np.uint64(mask))
    while index[cell] and user_id(records, index[cell] - 1) != identity:
        cell = (cell + 1) & mask
    return cell  # type: ignore[return-value]


@kernel
def fill_index(index: NDArray[np.uint32], records: NDArray[np.uint32], users: int) -> None:
    for user in range(users):
        index[find_user(index, records, user_id(records, user))] = user + 1


@kernel
def add_to_coverage(
    store: Store, user: int, feed: int, m_bar: int, paired: bool, meetings: NDArray[np.int64], visits: NDArray[np.int64]
) -> int:
    """Add a feed of a user to the sums of `Coverage`, and return how many of its states are covered."""
    covered = 0
    for state in range(store.states):
        own = row_visits(store, user, feed, state)
        meetings[feed, state] += store.records[user, ROWS + feed * store.states + state] != UNMET
        visits[feed, state] += min(own, m_bar)
        covered += own >= m_bar and (not paired or row_visits(store, user, 1 - feed, state) >= m_bar)
    return covered


@kernel
def add_all_to_coverage(
    store: Store,
    users: NDArray[np.int64],
    feed: int,
    m_bar: int,
    paired: bool,
    meetings: NDArray[np.int64],
    visits: NDArray[np.int64],
    by_covered_states: NDArray[np.int64],
) -> None:
    for user in users:
        by_covered_states[feed, add_to_coverage(store, user, feed, m_bar, paired, meetings, visits)] += 1


@kernel
def move_to_arena(store: Store, arena: NDArray[np.uint32]) -> int:
    """Copy what `store.records` point at into `arena`, point them there, and return the words used."""
    records, words, used = store.records, store.words, FIRST_WORD
    for user in range(len(records)):
        for cell in range(CHAINS, ITEMS + 2):
            start = int(records[user, cell])
            if start:
                size = ENTRIES + int(words[start + CAPACITY]) * (CHAIN_WORDS if cell < ITEMS else 1)
                records[user, cell] = used
                used = _copy(words, start, size, arena, used)
        for cell in range(ROWS, records.shape[1]):
            segment = int(records[user, cell])
            if segment > MET:
                records[user, cell] = used
            while segment > MET:
                moved, used = used, _copy(words, segment, segment_words(store, words[segment + VISITS]), arena, used)
                segment = int(words[segment + PREVIOUS])
                arena[moved + PREVIOUS] = used if segment > MET else MET
    return used


@kernel
def _copy(words: NDArray[np.uint32], start: int, size: int, arena: NDArray[np.uint32], used: int) -> int:
    for word in range(size):
        arena[used + word] = words[start + word]
    return used + size
