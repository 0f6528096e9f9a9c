"""Recruitment with no curve: past recruits, resampled from years that had like spawners.

The past years are ranked by their spawning biomass, and cut into bins of equally many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operating_models.biology.variation import resample
from operating_models.declaration import Array


class Bins(NamedTuple):
    """Past recruits, grouped by the spawning biomass that they came from."""

    edges: Array
    """Where each bin begins: at the fewest spawners seen, or half-way from the bin below."""
    recruits: list[Array]
    """Each bin's, in rising order."""

    @classmethod
    def of(cls, spawners: Array, recruits: Array, count: int) -> "Bins":
        """Cut the past years into `count` bins."""
        order = np.argsort(spawners, axis=0, kind="stable")
        spawners = np.take_along_axis(spawners, order, 0)
        recruits = np.take_along_axis(recruits, order, 0)
        cuts = np.arange(1, count) * len(order) // count
        edges = np.vstack([spawners[0], (spawners[cuts - 1] + spawners[cuts]) / 2])
        return cls(edges, [np.sort(members, axis=0) for members in np.split(recruits, cuts)])

    def steps(self, heights: Sequence[Array]) -> Array:
        """The curve for `recruit`: each edge and the height from there, then an infinite edge."""
        pairs = (row for pair in zip(self.edges, heights, strict=True) for row in pair)
        return np.array([*pairs, np.full_like(self.edges[0], np.inf)])

    def sampled(self, uniform: Array) -> Array:
        """The steps of one year. Each bin gives the same rank, so a good year is good in all."""
        return self.steps([resample(members, uniform) for members in self.recruits])

    def typical(self) -> Array:
        """The steps at each bin's geometric mean."""
        return self.steps([np.exp(mean(np.log(members))) for members in self.recruits])

    def log_sd(self) -> Array:
        """The standard deviation of log recruits about the mean of each bin."""
        logs = map(np.log, self.recruits)
        return np.sqrt(mean(np.concatenate([(log - mean(log)) ** 2 for log in logs])))

    def equilibrium(self, multiplier: Array, per_recruit: Array) -> Array:
        """The most recruits that replace themselves, at a bin's mean or at an edge between two."""
        most = np.zeros_like(per_recruit)
        ends = [*self.edges[1:], np.inf]
        for edge, end, members in zip(self.edges, ends, self.recruits, strict=True):
            recruits = multiplier * mean(members)
            held = np.minimum(recruits, end / per_recruit)
            most = np.where(recruits * per_recruit >= edge, held, most)
        return most


def mean(rows: Array) -> Array:
    """The mean over the first axis, added in one order whatever the number of draws."""
    return np.cumsum(rows, axis=0)[-1] / len(rows)
