"""Audits without pairs of feeds, on next to nothing."""

import pytest

from tests.support.events import batch_of, config_with
from tests.support.simulated import audited


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("distance", ["worst_row", "exposure"])
@pytest.mark.parametrize("kind", ["holdout", "shared_reference"])
@pytest.mark.parametrize(
    ("states", "filtered", "reference"),
    [("a", "aaa", "aaa"), ("ab", "a", "b"), ("ab", "aab", "a"), ("abc", "a", "abab"), ("ab", "abab", "")],
)
def test_nothing_is_accused(kind, distance, states, filtered, reference):
    rows = [
        (user, feed, time, 0, states.index(state))
        for user, feed, shown in (("ann", 0, filtered), ("bob", 1, reference))
        for time, state in enumerate(shown)
    ]
    audit = {"kind": kind, "distance": distance, "min_impressions": 1, "cohorts": {"field": "age", "values": ["old"]}}
    result = audited(batch_of(sorted(rows, key=lambda row: row[2])), config_with(states, audit))
    assert (result.verdict, result.lower, result.upper) == ("inconclusive", 0, 2)
