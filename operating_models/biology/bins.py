"""Recruitment with no curve: past recruits, resampled from years that had like spawners.

The past years are ranked by their spawning biomass, and cut into bins of equally many.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operating_models.biology.variation import resample
from operating_models.declaration import Array


class Bins(NamedTuple):
    edges: Array
    """Where each bin begins: at the fewest spawners seen, or half-way from the bin below."""
    recruits: list[Array]
    """Each bin's, in rising order."""

    @classmethod
    def of(cls, spawners: Array, recruits: Array, count: int) -> "Bins":
        order = np.argsort(spawners, axis=0, kind="stable")
        spawners, recruits = (np.take_along_axis(each, order, 0) for each in (spawners, recruits))
        cuts = np.arange(1, count) * len(order) // count
        edges = np.vstack([spawners[0], (spawners[cuts - 1] + spawners[cuts]) / 2])
        return cls(edges, [np.sort(each, axis=0) for each in np.split(recruits, cuts)])

    def steps(self, heights: Sequence[Array]) -> Array:
        """As `recruit` reads them: each edge and the height from there, then an edge at no end."""
        pairs = (row for pair in zip(self.edges, heights, strict=True) for row in pair)
        return np.array([*pairs, np.full_like(self.edges[0], np.inf)])

    def sampled(self, uniform: Array) -> Array:
        """The same rank is taken in each bin, so a good year is good whatever the spawners."""
        return self.steps([resample(each, uniform) for each in self.recruits])

    def typical(self) -> Array:
        return self.steps([np.exp(mean(np.log(each))) for each in self.recruits])

    def log_sd(self) -> Array:
        """About the mean of each bin."""
        logs = map(np.log, self.recruits)
        return np.sqrt(mean(np.concatenate([(each - mean(each)) ** 2 for each in logs])))

    def equilibrium(self, multiplier: Array, per_recruit: Array) -> Array:
        """The most recruits that replace themselves, at a bin's mean or at an edge between two."""
        found = np.zeros_like(per_recruit)
        for edge, end, each in zip(
            self.edges, [*self.edges[1:], np.inf], self.recruits, strict=True
        ):
            recruits = multiplier * mean(each)
            held = np.minimum(recruits, end / per_recruit)
            found = np.where(recruits * per_recruit >= edge, held, found)
        return found


def mean(rows: Array) -> Array:
    """Unlike NumPy's, it adds in one order whatever the number of draws."""
    return np.cumsum(rows, axis=0)[-1] / len(rows)
