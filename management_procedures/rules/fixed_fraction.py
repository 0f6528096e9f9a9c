from typing import ClassVar

from pydantic import Field

from management_procedures.observed import Array, Observed
from management_procedures.rule import OneLimitRule
from management_procedures.words import percent, spoken


class FixedFraction(OneLimitRule):
    """A fixed fraction of the last survey."""

    name: ClassVar[str] = "fixed_fraction"

    survey: str
    """The series to read."""
    fraction: float = Field(ge=0, le=1)
    """Limit over survey."""

    def in_words(self, unit: str, survey_unit: str) -> str:
        return f"{self._subject} is {percent(self.fraction)} of the last {spoken(self.survey)}."

    def tonnage(self, observed: Observed) -> Array:
        return self.fraction * observed.last(self.survey)

    def reason(self, observed: Observed) -> str:
        return f"{self.fraction:g} times {self.survey}"
