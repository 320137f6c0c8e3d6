"""The error rates of the two kinds of audit that reuse the interval tester."""

import numpy as np
import pytest

from tests.support.simulated import share_missed, share_with, trials

DELTA = 0.05


@pytest.mark.parametrize("size", [0.1, 0.4])
def test_pairs_are_rarely_misjudged(size):
    outcomes = trials(30, {"delta": DELTA}, layout="pairs", users=60, states=3, push="shared", size=size)
    assert share_missed(outcomes) <= DELTA
    assert share_with("violation", outcomes) == (size > 0.1)


@pytest.mark.parametrize("size", [0.1, 0.4])
def test_cohorts_are_rarely_misjudged_all_together(size):
    outcomes = trials(30, {"delta": DELTA}, layout="cohorts", users=120, states=3, push="shared", size=size)
    held = [
        all(each.lower <= truth <= each.upper for each, truth in zip([r, *r.cohorts], [v, size, 0, 0], strict=True))
        for r, v in outcomes
    ]
    assert np.mean(held) >= 1 - DELTA
    assert np.mean([result.cohorts[0].verdict == "violation" for result, _ in outcomes]) == (size > 0.1)
