"""Asks for the memory of coming rows ahead of time.

Counting a row takes four dependent reads from places far apart: index, record, chain and segment. With many users
each is a cache miss, and waiting for them in turn would be most of the kernel's time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from monitor.counting.layout import CAPACITY, CHAIN_WORDS, CHAINS, ENTRIES, PREVIOUS, ROWS, Store
from monitor.jit import inlined

_STEP = 16
LOOKAHEAD = 4 * _STEP


@intrinsic
def _prefetch(typing_context: Any, array: Any, position: Any) -> Any:
    """A hint about the element at a flat position. It reads nothing, so any position is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_near, is_data = (cgutils.int32_t(value) for value in (0, 3, 1))
        builder.call(hint, [address, for_reading, keep_near, is_data])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@inlined
def prefetch_user(store: Store, users: NDArray[np.int64], place: int, feed: int) -> None:
    """For a walk over `users` that is at `place` and reads all rows of a feed: the newest segments, then the next."""
    records, words = store.records, store.words
    if place + 4 < len(users):
        for cell in range(ROWS + feed * store.states, ROWS + (feed + 1) * store.states):
            _prefetch(words, np.int64(records[users[place + 4], cell]))
            _prefetch(words, np.int64(words[records[users[place + 2], cell] + PREVIOUS]))


@inlined
def _likely_user(index: NDArray[np.uint32], identity: np.uint64) -> int:
    """Whoever is in the user's first cell, or -1. A wrong guess costs time and nothing else."""
    return int(index[identity & np.uint64(len(index) - 1)]) - 1


@inlined
def prefetch_rows(
    store: Store,
    index: NDArray[np.uint32],
    users: NDArray[np.uint64],
    feeds: NDArray[np.int8],
    slots: NDArray[np.int32],
    scroll: bool,
    row: int,
) -> None:
    """One step of each of the four reads, for rows up to LOOKAHEAD past this one."""
    records, words, width = store.records, store.words, store.records.shape[1]
    _prefetch(index, np.int64(users[row + 4 * _STEP] & np.uint64(len(index) - 1)))

    ahead = row + 3 * _STEP
    record = _likely_user(index, users[ahead]) * width
    rows_of_feed = record + ROWS + (feeds[ahead] & 1) * store.states
    _prefetch(records, record)
    _prefetch(records, rows_of_feed)
    _prefetch(records, rows_of_feed + store.states - 1)

    ahead = row + 2 * _STEP
    user = _likely_user(index, users[ahead])
    if user >= 0:
        table = np.int64(records[user, CHAINS + (feeds[ahead] & 1)])
        _prefetch(words, table)
        _prefetch(words, table + ENTRIES + CHAIN_WORDS * (0 if scroll else slots[ahead]) + CHAIN_WORDS - 1)

    ahead = row + _STEP
    user, feed = _likely_user(index, users[ahead]), feeds[ahead] & 1
    if user >= 0 and records[user, CHAINS + feed]:
        table = np.int64(records[user, CHAINS + feed])
        cell = (0 if scroll else slots[ahead]) & (np.int64(words[table + CAPACITY]) - 1)
        state = np.int64(words[table + ENTRIES + CHAIN_WORDS * cell] & 0xFF)
        if state < store.states:
            segment = np.int64(records[user, ROWS + feed * store.states + state])
            _prefetch(words, segment)
            _prefetch(words, segment + 7)
