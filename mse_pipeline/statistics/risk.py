"""The three kinds of risk that ICES calls Prob1, Prob2 and Prob3."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.estimate import Estimate, Sample, across_scenarios, mean
from mse_pipeline.statistics.statistic import Replicates, Statistic


class Risk(Statistic):
    threshold: float | str
    """A number, or a parameter that differs by draw. Equal to it is not below it."""

    def parameters(self) -> list[str]:
        return super().parameters() + ([self.threshold] if isinstance(self.threshold, str) else [])

    def below(self, replicates: Replicates) -> NDArray[np.bool_]:
        return self.compared(replicates, np.less, self.threshold)

    def event(self, subject: str) -> str:
        return f"{subject} is below {self.shown(self.threshold)}"


class MeanBelow(Risk):
    """The mean annual probability of being below a threshold (Prob1)."""

    name: ClassVar[str] = "mean_below"

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        return np.asarray(self.below(replicates).mean(axis=0))

    def describe(self, subject: str) -> str:
        return f"Mean annual probability that {self.event(subject)}"


class EverBelow(Risk):
    """The probability of being below a threshold at least once (Prob2)."""

    name: ClassVar[str] = "ever_below"

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        return np.asarray(self.below(replicates).any(axis=0), np.float64)

    def describe(self, subject: str) -> str:
        return f"Probability that {self.event(subject)} at least once"


class WorstYearBelow(Risk):
    """The largest annual probability of being below a threshold (Prob3)."""

    name: ClassVar[str] = "worst_year_below"

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        return np.packbits(self.below(replicates).T, axis=1)

    def estimate(self, sample: Sample) -> Estimate:
        below = np.unpackbits(sample.values, axis=2)
        worst = across_scenarios(np.count_nonzero(below, axis=1), sample.weights).argmax()
        return mean(Sample(below[:, :, worst], sample.weights))

    def describe(self, subject: str) -> str:
        return f"Largest annual probability that {self.event(subject)}"
