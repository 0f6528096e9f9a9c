"""How long a stock takes to recover."""

from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from mse_pipeline.statistics.statistic import Replicates, Statistic, Watched


class YearsToRecovery(Statistic):
    """The years from `from_year` until a variable reaches a threshold.

    That is 0 if it is there in that year. A replicate that never recovers counts as all the years.
    """

    name: ClassVar[str] = "years_to_recovery"
    estimate_keys: ClassVar[tuple[str, ...]] = ("across_draws",)

    threshold: float | str
    """A number, or a parameter that differs by draw. Equal to it is recovered."""
    for_years: PositiveInt = 1
    """It must stay there for this many years in a row. The count is to the first of them."""
    across_draws: Literal["mean", "median"] = "mean"
    """The median is not affected by those that never recover, if they are fewer than half."""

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

    def percentile_across_draws(self) -> float | None:
        return 50 if self.across_draws == "median" else None

    def unit(self, of_variable: str) -> str:
        return "year"

    def describe(self, subject: str) -> str:
        lasting = f" for {self.for_years} years" if self.for_years > 1 else ""
        years = f"{self.across_draws.capitalize()} years"
        return f"{years} until {subject} is at least {self.shown(self.threshold)}{lasting}"
