"""Each feed's mean transition rates. They describe what moved; no verdict rests on them."""

import numpy as np
from numpy.typing import NDArray

from monitor.batch import FEEDS
from monitor.config import Audit
from monitor.counting.counters import Counters, Members
from monitor.counting.coverage import Coverage
from monitor.counting.layout import HEAD, Store
from monitor.counting.prefetch import prefetch_user
from monitor.counting.rows import read_row, row_buffers, row_visits
from monitor.jit import kernel
from monitor.results import Move
from monitor.testers.summary import ONE, Summary

MOST_MOVES = 5
_DIGITS = 4
_THIN_ROW = 10  # with so many visits in all, a row's gaps count half


def summarize(counters: Counters, members: Members, audit: Audit) -> Summary:
    store = counters.store
    rates = np.zeros((2, counters.states, counters.states), np.int64)
    users = np.zeros((2, counters.states), np.int64)
    for feed, numbers in enumerate(members):
        _add_rates(store, numbers, feed, audit.paired, *row_buffers(store), rates[feed], users[feed])
    return {"rates": rates, "users": users}


def found_in(bounds: Summary) -> Summary | None:
    """The interval tester takes these sums on its own walk over the users."""
    return {key: bounds[key].astype(np.int64) for key in ("rates", "users")} if "rates" in bounds else None


def chains(summary: Summary) -> dict[str, list[list[float] | None]]:
    rates = _mean_rates(summary).round(_DIGITS).tolist()
    return {
        feed: [row if users else None for row, users in zip(rates[side], summary["users"][side], strict=True)]
        for side, feed in enumerate(FEEDS)
    }


def moved(summary: Summary, coverage: Coverage, states: list[str]) -> list[Move]:
    """The transitions whose rates differ most, among the rows that both feeds have. Thin rows are discounted."""
    filtered, reference = _mean_rates(summary).round(_DIGITS)
    gaps = np.abs(filtered - reference).round(_DIGITS) * (summary["users"].min(0) > 0)[:, None]
    visits = coverage.visits.min(0)[:, None]
    gaps *= visits / (visits + _THIN_ROW)
    # Of two equal gaps, the rise says more than the fall that it causes.
    order = np.lexsort(((reference - filtered).ravel(), -gaps.ravel()))[:MOST_MOVES]
    cells = (divmod(int(cell), len(states)) for cell in order)
    return [Move(states[i], states[j], float(filtered[i, j]), float(reference[i, j])) for i, j in cells if gaps[i, j]]


def _mean_rates(summary: Summary) -> NDArray[np.float64]:
    return summary["rates"] / ONE / np.maximum(summary["users"], 1)[:, :, None]


@kernel
def _add_rates(
    store: Store,
    numbers: NDArray[np.int64],
    feed: int,
    paired: bool,
    head: NDArray[np.uint8],
    bands: NDArray[np.int64],
    rates: NDArray[np.int64],
    users: NDArray[np.int64],
) -> None:
    """A row's newest successor is left out unless it is the only one: it is biased towards leaving the state."""
    for place, user in enumerate(numbers):
        prefetch_user(store, numbers, place, feed)
        for state in range(store.states):
            if paired and row_visits(store, user, 1 - feed, state) == 0:
                continue  # so that the two feeds' means are over the same users
            visits, in_use, newest = read_row(store, user, feed, state, head, bands)
            if visits == 0:
                continue
            users[state] += 1
            share = ONE // max(visits - 1, 1)
            for visit in range(min(visits, HEAD)):
                rates[state, head[visit]] += share
            for band in range(in_use):
                for successor in range(store.states):
                    rates[state, successor] += share * bands[band, successor]
            if visits > 1:
                rates[state, newest] -= share
