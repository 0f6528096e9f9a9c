from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat

from management_procedures.observed import Array, Observed
from management_procedures.rule import OneLimitRule
from management_procedures.words import percent, spoken


class Escapement(OneLimitRule):
    """A fraction of the survey above a cutoff, as for US Pacific sardine."""

    name: ClassVar[str] = "escapement"

    survey: str
    """The series to read."""
    fraction: float = Field(ge=0, le=1)
    """The limit is fraction * (survey - cutoff)."""
    cutoff: NonNegativeFloat
    """The survey at which the limit reaches 0."""
    cap: NonNegativeFloat | None = None
    """The largest limit."""

    def in_words(self, unit: str, survey_unit: str) -> str:
        cap = "" if self.cap is None else f", up to {self.cap:g} {unit}"
        return (
            f"{self._subject} is {percent(self.fraction)} of the amount by which the last "
            f"{spoken(self.survey)} is above {self.cutoff:g} {survey_unit}{cap}."
        )

    def tonnage(self, observed: Observed) -> Array:
        return np.clip(self.fraction * (observed.last(self.survey) - self.cutoff), 0, self.cap)

    def is_low(self, observed: Observed) -> NDArray[np.bool_]:
        return observed.last(self.survey) <= self.cutoff

    def reason(self, observed: Observed) -> str:
        if self.is_low(observed)[0]:
            return f"closed, as {self.survey} is not above the cutoff of {self.cutoff:g}"
        if self.tonnage(observed)[0] == self.cap:
            return "the cap"
        return f"{self.fraction:g} of {self.survey} above {self.cutoff:g}"
