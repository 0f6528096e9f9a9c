from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, PositiveInt

from management_procedures.observed import Array, Observed
from management_procedures.rule import OneLimitRule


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

    def tonnage(self, observed: Observed) -> Array:
        indices = observed.recent(self.survey, self.earlier_years + self.recent_years)
        # Python's sum adds in one order, whatever the number of replicates.
        earlier = sum(indices[: self.earlier_years]) / self.earlier_years
        recent = sum(indices[self.earlier_years :]) / self.recent_years
        trend = np.clip(
            recent / np.maximum(earlier, 1e-200), 1 - self.change_cap, 1 + self.change_cap
        )
        safeguard = 1 if self.trigger is None else np.minimum(indices[-1] / self.trigger, 1)
        return np.asarray(observed.last(self.target(observed)) * trend * safeguard)

    def is_low(self, observed: Observed) -> NDArray[np.bool_] | None:
        return None if self.trigger is None else observed.last(self.survey) < self.trigger
