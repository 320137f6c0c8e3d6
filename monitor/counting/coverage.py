"""Progress towards m̄. It is kept up while counting, and adds up across partitions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Coverage:
    """Over the counted users. The first axis is the feed; in a paired audit both feeds have the same users."""

    m_bar: int
    users: NDArray[np.int64]
    """[feed]"""
    meetings: NDArray[np.int64]
    """[feed, state]: the users who were shown the state."""
    visits: NDArray[np.int64]
    """[feed, state]: the sum of min(visits, m̄)."""
    by_covered_states: NDArray[np.int64]
    """[feed, k]: the users with exactly k covered states; in a paired audit, covered in both feeds.

    Which states a user must cover is known only once all partitions are merged, hence the histogram.
    """

    @classmethod
    def empty(cls, states: int, m_bar: int) -> Coverage:
        shapes = (2, (2, states), (2, states), (2, states + 1))
        return cls(m_bar, *(np.zeros(shape, np.int64) for shape in shapes))

    def __add__(self, other: Coverage) -> Coverage:
        return Coverage(
            self.m_bar,
            self.users + other.users,
            self.meetings + other.meetings,
            self.visits + other.visits,
            self.by_covered_states + other.by_covered_states,
        )

    @property
    def met(self) -> NDArray[np.bool_]:
        """The states that V is taken over."""
        return self.meetings.sum(0) > 0

    @property
    def covered_users(self) -> NDArray[np.int64]:
        """[feed]"""
        return self.by_covered_states[:, self.met.sum()]

    @property
    def covered_share(self) -> float:
        return float((self.covered_users / np.maximum(self.users, 1)).min())

    @property
    def by_state(self) -> NDArray[np.float64]:
        """[feed, state]: the mean of min(visits, m̄) / m̄."""
        return self.visits / (self.m_bar * np.maximum(self.users, 1)[:, None])

    @property
    def ratio(self) -> float:
        return float(self.by_state[:, self.met].mean()) if self.met.any() else 0.0
