import itertools
from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, model_validator

from management_procedures.observed import Array, Observed
from management_procedures.rule import OneLimitRule
from management_procedures.words import percent, spoken


class PiecewiseRate(OneLimitRule):
    """A harvest rate that is linear in the survey between points, as for Iberian sardine."""

    name: ClassVar[str] = "piecewise_rate"

    survey: str
    """The series to read."""
    points: tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...] = Field(min_length=2)
    """Pairs of survey and rate, in rising order. Beyond them the rate is level."""
    gives: Literal["catch", "rate"] = "catch"
    """The limit is the rate times the survey, or the rate itself, for a limit that is an F."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if any(low[0] >= high[0] for low, high in itertools.pairwise(self.points)):
            raise ValueError("the surveys in `points` must rise")
        return self

    def in_words(self, unit: str, survey_unit: str) -> str:
        shown = percent if self.gives == "catch" else "{:g}".format
        points = ", ".join(f"{shown(rate)} at {at:g} {survey_unit}" for at, rate in self.points)
        how = "is a share of" if self.gives == "catch" else "follows"
        return (
            f"{self._subject} {how} the last {spoken(self.survey)}: {points}. It changes evenly "
            "between these, and is level beyond them."
        )

    def tonnage(self, observed: Observed) -> Array:
        survey = observed.last(self.survey)
        rate: Array = np.interp(survey, *np.transpose(self.points))
        return rate * survey if self.gives == "catch" else rate

    def is_low(self, observed: Observed) -> NDArray[np.bool_]:
        """Low is wherever the rate has yet to reach its highest."""
        full_from, _ = max(self.points, key=lambda point: point[1])
        return observed.last(self.survey) < full_from

    def reason(self, observed: Observed) -> str:
        survey = observed.last(self.survey)[0]
        knots = [point[0] for point in self.points]
        if not knots[0] < survey < knots[-1]:
            side = f"up to {knots[0]:g}" if survey <= knots[0] else f"from {knots[-1]:g}"
            return f"the level rate {side}"
        above = int(np.searchsorted(knots, survey))
        return f"the rate between {knots[above - 1]:g} and {knots[above]:g}"
