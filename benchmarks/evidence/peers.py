"""The testers to compare with. Each looks once, at a whole window, and says whether it raises an alarm."""

import math
from dataclasses import replace
from functools import cache

import numba
import numpy as np
from scipy.spatial.distance import jensenshannon
from scipy.stats import chi2

from benchmarks.evidence.cases import DELTA, EPS1, EPS2
from benchmarks.evidence.feeds import chains


def alarms(feeds, batch):
    counts = np.bincount(batch.feed * np.int16(feeds.states) + batch.state, minlength=2 * feeds.states).reshape(2, -1)
    counts = counts[:, counts.any(0)]
    expected = np.outer(counts.sum(1), counts.sum(0)) / counts.sum()
    return {
        "chi-square": chi2.sf(((counts - expected) ** 2 / expected).sum(), counts.shape[1] - 1) < 0.05,
        "Jensen-Shannon": jensenshannon(*counts) >= 0.1,
        "oracle": _log_ratio(_ratios(feeds), batch.origin, batch.feed, batch.ts, batch.slot, batch.state)
        >= math.log(1 / DELTA),
    }


@cache
def _ratios(feeds):
    """The oracle knows every user's chains. It weighs the push, at eps2 if it is no violation, against that at eps1."""
    sizes = feeds.size if feeds.size > EPS1 else EPS2, EPS1
    pushed, tolerated = (np.log(np.maximum(chains(replace(feeds, size=size))[0], 1e-12)) for size in sizes)
    return pushed - tolerated


@numba.njit(cache=True)
def _log_ratio(ratios, user, feed, ts, slot, state):
    total, current = 0.0, np.zeros(slot.max() + 1, np.int64)
    for row in range(len(user)):
        if feed[row] == 0:
            if ts[row]:
                total += ratios[user[row] % len(ratios), current[slot[row]], state[row]]
            current[slot[row]] = state[row]
    return total
