"""The three kinds of risk that ICES calls Prob1, Prob2 and Prob3."""

import math
from dataclasses import replace
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.estimate import Estimate, Sample, across_scenarios, mean
from mse_pipeline.statistics.intervals import SURE
from mse_pipeline.statistics.statistic import Replicates, Scale, Statistic, Watched
from operating_models.declaration import Array

_RIVALRY = 4
"""A year within so many standard errors of the worst might have been the worst."""


class Risk(Statistic):
    """A probability of being below a threshold. Its kinds sum up the years differently."""

    threshold: float | str
    """A number, or a parameter that differs by draw. Equal to it is not below it."""

    def parameters(self) -> list[str]:
        return super().parameters() + ([self.threshold] if isinstance(self.threshold, str) else [])

    def watched(self, threshold: float | str | None = None) -> Watched:
        return super().watched(self.threshold)

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        """A bit for each year, set if the variable is below the threshold."""
        below = self.compared(replicates, np.less, self.threshold)
        packed = np.zeros((-(-len(below) // 8), below.shape[1]), np.uint8)
        for year, bits in enumerate(below.view(np.uint8)):
            packed[year // 8] |= bits << (7 - year % 8)
        return packed.T

    @staticmethod
    def counts(values: NDArray[Any], years: int) -> NDArray[Any]:
        """How many draws are below, by scenario and year."""
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(int)
        tallies = np.array(
            [[np.bincount(byte, minlength=256) for byte in scenario.T] for scenario in values]
        )
        return np.asarray((tallies @ bits).reshape(len(values), -1)[:, :years])

    def by_year(self, sample: Sample) -> Array:
        """Each year's probability."""
        counts = self.counts(sample.values, sample.years)
        return np.asarray(across_scenarios(counts, sample.weights) / sample.values.shape[1])

    def scale_in_reports(self) -> Scale:
        return "probability"

    def event(self, subject: str) -> str:
        """The event in words."""
        return f"{subject} is below {self.shown(self.threshold)}"


class MeanBelow(Risk):
    """The mean annual probability of being below a threshold (Prob1)."""

    name: ClassVar[str] = "mean_below"

    def estimate(self, sample: Sample) -> Estimate:
        shares = np.bitwise_count(sample.values).sum(axis=2) / sample.years
        return mean(sample.of(shares))

    def describe(self, subject: str) -> str:
        return f"Mean annual probability that {self.event(subject)}"


class EverBelow(Risk):
    """The probability of being below a threshold at least once (Prob2)."""

    name: ClassVar[str] = "ever_below"

    def estimate(self, sample: Sample) -> Estimate:
        return mean(sample.of(np.asarray(sample.values.any(axis=2))))

    def describe(self, subject: str) -> str:
        return f"Probability that {self.event(subject)} at least once"


class WorstYearBelow(Risk):
    """The largest annual probability of being below a threshold (Prob3)."""

    name: ClassVar[str] = "worst_year_below"

    def estimate(self, sample: Sample) -> Estimate:
        risks = self.by_year(sample)
        byte, bit = divmod(int(risks.argmax()), 8)
        worst = mean(sample.of(sample.values[:, :, byte] >> (7 - bit) & 1))
        return _with_bias(worst, risks, sample)

    def describe(self, subject: str) -> str:
        return f"Largest annual probability that {self.event(subject)}"


def _with_bias(worst: Estimate, risks: Array, sample: Sample) -> Estimate:
    """The worst year's estimate, with how much too high the choice of that year has made it.

    The years that rival it are taken to be equally bad. Each has an error that they all share, and
    a normal one of its own. Only the largest of their own errors is a bias.
    """
    error = worst.standard_error
    rivals = risks > worst.value - _RIVALRY * error
    count = int(rivals.sum())
    if count < 2:
        return worst
    years_below = np.zeros(sample.values.shape[:2], np.uint16)
    for byte, mask in enumerate(np.packbits(rivals)):
        years_below += np.bitwise_count(sample.values[:, :, byte] & mask)
    usual = mean(sample.of(years_below / count))
    # The worst year's variance is scaled to that of a usual rival.
    variance = error**2 * usual.value * (1 - usual.value)
    shared = usual.standard_error**2 * worst.value * (1 - worst.value)
    own = math.sqrt(min(max(1 - shared / variance, 0) * count / (count - 1), 1))

    normal = NormalDist()
    median_of_largest = normal.inv_cdf(0.5 ** (1 / count))
    tail_of_largest = normal.inv_cdf(normal.cdf(SURE) ** (1 / count)) - median_of_largest
    bias = own * median_of_largest
    reach = bias + math.hypot(SURE * math.sqrt(1 - own**2), own * tail_of_largest)
    return replace(worst, bias=min(bias * error, worst.value - usual.value), reach=reach)
