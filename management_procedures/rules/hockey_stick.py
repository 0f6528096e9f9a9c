from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat

from management_procedures.observed import Array, Observed
from management_procedures.rule import OneLimitRule
from management_procedures.words import percent, spoken


class HockeyStick(OneLimitRule):
    """No catch up to a threshold, then a line up to a cap, as for Bay of Biscay anchovy."""

    name: ClassVar[str] = "hockey_stick"

    survey: str
    """The series to read."""
    closed_up_to: NonNegativeFloat
    """The largest survey at which the limit is 0."""
    slope: NonNegativeFloat
    """Above that, the limit is slope * survey + intercept."""
    intercept: float = 0
    """May be negative. The limit is never below 0."""
    cap: NonNegativeFloat | None = None
    """The largest limit."""

    def in_words(self, unit: str, survey_unit: str) -> str:
        sign = "plus" if self.intercept > 0 else "less"
        shift = f" {sign} {abs(self.intercept):g} {unit}" if self.intercept else ""
        cap = "" if self.cap is None else f", up to {self.cap:g} {unit}"
        return (
            f"{self._subject} is 0 if the last {spoken(self.survey)} is at most "
            f"{self.closed_up_to:g} {survey_unit}. Above that it is {percent(self.slope)} of "
            f"it{shift}{cap}."
        )

    def tonnage(self, observed: Observed) -> Array:
        line = np.clip(self.slope * observed.last(self.survey) + self.intercept, 0, self.cap)
        return np.where(self.is_low(observed), 0.0, line)

    def is_low(self, observed: Observed) -> NDArray[np.bool_]:
        return observed.last(self.survey) <= self._closure

    @property
    def _closure(self) -> float:
        """The largest survey that gives no catch. A negative intercept can raise it."""
        return max(self.closed_up_to, -self.intercept / self.slope if self.slope else 0)

    def reason(self, observed: Observed) -> str:
        if self.is_low(observed)[0]:
            return f"closed, as {self.survey} is not above {self._closure:g}"
        return "the cap" if self.tonnage(observed)[0] == self.cap else f"the line in {self.survey}"
