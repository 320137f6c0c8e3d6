"""What every tester has in common: a summary that adds up across users, and an interval from it."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from monitor.results import Caveat

Summary = dict[str, NDArray[Any]]
"""Numeric arrays whose size does not grow with the number of users."""
Summaries = dict[str, Summary]
"""All that one audit needs, by the name of its part."""
ONE = 2**36
"""Fractions are summed as integers, so that they round alike however users are partitioned."""


def add(first: Summary, second: Summary) -> Summary:
    """The merge of summaries that hold only sums."""
    return {key: first[key] + second[key] for key in first}


@dataclass(frozen=True)
class Interval:
    """Bounds on the distance. Each is wrong with probability at most the delta that it was given."""

    lower: float
    upper: float
    named_users: list[tuple[int, float]] = field(default_factory=list)
    """The hash and the lower bound of each user proved to be above eps1, worst first."""
    caveats: list[Caveat] = field(default_factory=list)
