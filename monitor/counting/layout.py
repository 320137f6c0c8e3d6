"""How one window's counters lie in memory. Checkpoints store these arrays, so a change needs a migration.

A user is one fixed record. All else is allocated on demand from `words`, an arena that only grows.

A row is a list of segments, newest first. The first HEAD successors are kept as they came, one byte each, which
is smaller than counts for a light user and keeps their order. Later ones are counted in bands by visit number.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Words of a user's record. Those marked "by feed" are followed by the reference feed's.
ID = 0  # two words
IMPRESSIONS = 2  # by feed
TRANSITIONS = 4  # by feed
CHAINS = 6  # by feed: where the table of slots is
ITEMS = 8  # by feed: where the ring of recent items is
COVERED = 10  # by feed: how many states are covered
COUNTED = 12  # one bit for each feed
COHORT = 13  # 1 + the cohort's index, or 0
ROWS = 14  # by feed and state: UNMET, MET or where the newest segment is

UNMET, MET = 0, 1
FIRST_WORD = 2

# Words of a segment. A band has its newest successor in the first word of its data, then its counts.
PREVIOUS, VISITS, DATA = 0, 1, 2
SHORT_HEAD = 8
HEAD = 32
BYTE_BAND = 255
"""The widest band whose counts fit in one byte each."""
MAX_COUNT = 2**32 - 1
"""A row that gets here keeps its first MAX_COUNT successors, so no counter wraps."""

# Words of a table of slots, and of a ring of items.
CAPACITY, FILLED, ENTRIES = 0, 1, 2
CHAIN_WORDS = 3  # (slot + 1) << 8 | current state, then the time in two words
BROKEN = 0xFF
RECENT_ITEMS = 128

SPARE_WORDS = 512
"""More than one event allocates, apart from doubling a table of slots."""

# Cells of `Store.sizes`.
USERS, WORDS_USED, WIDEST_TABLE, LEVEL = range(4)

# Cells of `Store.tally`: accepted events by feed, then these, then the rejected by status.
UNLISTED_STATES, WITH_ITEM, REPEATS, REJECTED = 2, 3, 4, 5


class Store(NamedTuple):
    """The arrays that kernels work on."""

    records: NDArray[np.uint32]
    """[user, word]"""
    words: NDArray[np.uint32]
    octets: NDArray[np.uint8]
    """The memory of `words`, byte by byte."""
    edges: NDArray[np.int64]
    """Band b holds the successors of visits edges[b] + 1 to edges[b + 1]; edges[0] is HEAD."""
    states: int


def band_edges(m_bar: int) -> NDArray[np.int64]:
    """Cuts at each doubling, and at the two halves of the paper's sample."""
    half = m_bar // 2
    cuts = {2**power for power in range(5, 32)} | {half, 2 * half, MAX_COUNT}
    return np.array(sorted(cut for cut in cuts if cut >= HEAD), np.int64)
