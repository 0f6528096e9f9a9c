from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, PositiveInt

from management_procedures.observed import Array, Observed
from management_procedures.rule import OneLimitRule
from management_procedures.words import percent, spoken


class IndexRatio(OneLimitRule):
    """The last limit times the trend in an index. The defaults are ICES's 1-over-2 rule."""

    name: ClassVar[str] = "index_ratio"

    survey: str
    """The series to read."""
    recent_years: PositiveInt = 1
    """The trend is the mean of this many newest indices,"""
    earlier_years: PositiveInt = 2
    """over the mean of this many before them."""
    change_cap: float = Field(0.8, ge=0)
    """The trend is held within 1 plus or minus this."""
    trigger: PositiveFloat | None = None
    """After that cap, the limit is multiplied by min(1, last index / trigger)."""

    def _trend(self, observed: Observed) -> Array:
        newest = observed.due(self.survey)
        earlier = self._mean(observed, newest - self.recent_years, self.earlier_years)
        recent = self._mean(observed, newest, self.recent_years)
        return np.asarray(recent / np.maximum(earlier, 1e-200))

    def _mean(self, observed: Observed, last: int, count: int) -> Array:
        """The mean of the indices made in `count` years up to `last`, or else the one before."""
        years = range(last - count + 1, last + 1)
        made = [year for year in years if not observed.missed(self.survey, year)]
        if not made:
            return self._mean(observed, years[0] - 1, 1)
        # Python's sum adds in one order, whatever the number of replicates.
        return np.asarray(sum(observed.at(self.survey, year) for year in made) / len(made))

    def in_words(self, unit: str, survey_unit: str) -> str:
        low = f" It is cut further below {self.trigger:g} {survey_unit}." if self.trigger else ""
        return (
            f"{self._subject} is the last one times the trend in the {spoken(self.survey)}: its "
            f"newest {self.recent_years} against the {self.earlier_years} before. The trend counts "
            f"for at most {percent(self.change_cap)} either way.{low}"
        )

    def tonnage(self, observed: Observed) -> Array:
        if observed.missed(self.survey):  # or the same trend would count twice
            return observed.last(self.target(observed))
        trend = np.clip(self._trend(observed), 1 - self.change_cap, 1 + self.change_cap)
        if self.trigger is not None:
            trend *= np.minimum(observed.last(self.survey) / self.trigger, 1)
        return observed.last(self.target(observed)) * trend

    def is_low(self, observed: Observed) -> NDArray[np.bool_] | None:
        return None if self.trigger is None else observed.last(self.survey) < self.trigger

    def reason(self, observed: Observed) -> str:
        if observed.missed(self.survey):
            return "last year's, as the survey was missed"
        trend = self._trend(observed)[0]
        low = self.is_low(observed)
        reason = f"the last limit times a trend of {trend:.3g}"
        if abs(trend - 1) > self.change_cap:
            reason += ", held at its cap"
        if low is not None and low[0]:
            reason += ", and cut as the index is below the trigger"
        return reason
