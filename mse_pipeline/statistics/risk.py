"""The three kinds of risk that ICES calls Prob1, Prob2 and Prob3."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.estimate import Estimate, Sample, across_scenarios, mean
from mse_pipeline.statistics.statistic import Replicates, Scale, Statistic, Watched
from operating_models.declaration import Array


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
        return mean(Sample(shares, sample.weights))

    def describe(self, subject: str) -> str:
        return f"Mean annual probability that {self.event(subject)}"


class EverBelow(Risk):
    """The probability of being below a threshold at least once (Prob2)."""

    name: ClassVar[str] = "ever_below"

    def estimate(self, sample: Sample) -> Estimate:
        return mean(Sample(np.asarray(sample.values.any(axis=2)), sample.weights))

    def describe(self, subject: str) -> str:
        return f"Probability that {self.event(subject)} at least once"


class WorstYearBelow(Risk):
    """The largest annual probability of being below a threshold (Prob3)."""

    name: ClassVar[str] = "worst_year_below"

    def estimate(self, sample: Sample) -> Estimate:
        byte, bit = divmod(int(self.by_year(sample).argmax()), 8)
        return mean(Sample(sample.values[:, :, byte] >> (7 - bit) & 1, sample.weights))

    def describe(self, subject: str) -> str:
        return f"Largest annual probability that {self.event(subject)}"
