"""How long a stock takes to recover."""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from mse_pipeline.statistics.estimate import Estimate, Sample
from mse_pipeline.statistics.statistic import Replicates, Statistic, Watched


class YearsToRecovery(Statistic):
    """The years from `from_year` until a variable reaches a threshold.

    That is 0 if it is there in that year. The measure of a replicate that does not recover is all
    the years. Its time is unknown, so an estimate that would depend on it is undefined.
    """

    name: ClassVar[str] = "years_to_recovery"
    estimate_keys: ClassVar[tuple[str, ...]] = ("across_draws",)

    threshold: float | str
    """A number, or a parameter that differs by draw. Equal to it is recovered."""
    for_years: PositiveInt = 1
    """It must stay there for this many years in a row. The count is to the first of them."""
    across_draws: Literal["mean", "median"] = "mean"
    """The mean is undefined unless every replicate recovers, and the median unless most do."""

    def parameters(self) -> list[str]:
        return super().parameters() + ([self.threshold] if isinstance(self.threshold, str) else [])

    def watched(self, threshold: float | str | None = None) -> Watched:
        return super().watched(self.threshold)

    def measure(self, replicates: Replicates) -> NDArray[Any]:
        there = self.compared(replicates, np.greater_equal, self.threshold)
        run = np.zeros(there.shape[1], int)
        waited = np.full(there.shape[1], float(len(there)))
        for year in reversed(range(len(there))):
            run = (run + 1) * there[year]
            waited[run >= self.for_years] = year
        return waited

    def estimate(self, sample: Sample) -> Estimate:
        estimate = super().estimate(sample)
        recovered = sample.values < sample.years
        if self.across_draws == "mean":
            is_known = recovered.all()
        else:
            is_known = estimate.value <= sample.values.max(where=recovered, initial=-1)
        return estimate if is_known else Estimate.undefined(estimate.influence.size)

    def percentile_across_draws(self) -> float | None:
        return 50 if self.across_draws == "median" else None

    def unit(self, of_variable: str) -> str:
        return "year"

    def describe(self, subject: str) -> str:
        lasting = f" for {self.for_years} years" if self.for_years > 1 else ""
        years = f"{self.across_draws.capitalize()} years"
        return f"{years} until {subject} is at least {self.shown(self.threshold)}{lasting}"
