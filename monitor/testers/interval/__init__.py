"""The interval tester: bounds on the mean of the users' distances, from both sides, at any coverage."""

import math

import numpy as np
from numpy.typing import NDArray

from monitor.config import Audit
from monitor.counting.counters import Counters, Members
from monitor.counting.coverage import Coverage
from monitor.counting.layout import HEAD, Store
from monitor.counting.rows import read_row, row_buffers
from monitor.jit import kernel
from monitor.testers.summary import Interval, Summary, add

merge = add


def summarize(counters: Counters, members: Members, audit: Audit) -> Summary:
    n, store = counters.states, counters.store
    gaps, noise, plug_in = np.zeros((n, n)), np.zeros(n), np.zeros(3)
    exposure = audit.distance == "exposure"
    _add(store, members.filtered, exposure, *row_buffers(store), np.zeros((2, n)), gaps, noise, plug_in)
    return {"gaps": gaps, "noise": noise, "plug_in": plug_in}


def bound(summary: Summary, coverage: Coverage, audit: Audit, delta: float) -> Interval:
    n, users, log = len(summary["noise"]), coverage.users[0], math.log(1 / delta)
    noise = summary["noise"]
    lower = np.abs(summary["gaps"]).sum(1) - np.sqrt(2 * noise * (log + n * math.log(2) + math.log(n))) - noise / 2
    upper = summary["plug_in"][0] + math.sqrt(2 * log * summary["plug_in"][1])
    return Interval(max(float(lower.max() / users), 0.0), min(float(upper / users), 2.0))


@kernel
def _add(
    store: Store,
    users: NDArray[np.int64],
    exposure: bool,
    head: NDArray[np.uint8],
    bands: NDArray[np.int64],
    rates: NDArray[np.float64],
    gaps: NDArray[np.float64],
    noise: NDArray[np.float64],
    plug_in: NDArray[np.float64],
) -> None:
    for user in users:
        distance = variance = 0.0
        for state in range(store.states):
            spread, weight, seen = 0.0, 1.0, 0
            for feed in range(2):
                visits, in_use, newest = read_row(store, user, feed, state, head, bands)
                if exposure and feed == 0:
                    weight = visits / max(store.records[user, 4], 1)
                if visits:
                    seen, share = seen + 1, 1 / max(visits - 1, 1)
                    spread += share
                    for cell in range(store.states):
                        rates[feed, cell] = -share * (cell == newest and visits > 1)
                        for band in range(in_use):
                            rates[feed, cell] += share * bands[band, cell]
                    for visit in range(min(visits, HEAD)):
                        rates[feed, head[visit]] += share
            size = 2.0
            if seen == 2:
                size = 0.0
                noise[state] += weight * spread
                for cell in range(store.states):
                    gaps[state, cell] += weight * (rates[0, cell] - rates[1, cell])
                    size += abs(rates[0, cell] - rates[1, cell])
            distance = distance + weight * size if exposure else max(distance, size)
            variance = variance + weight**2 * spread if exposure else max(variance, spread)
        plug_in[0] += distance
        plug_in[1] += variance
