from typing import ClassVar

from pydantic import NonNegativeFloat

from management_procedures.observed import Observed
from management_procedures.rule import OneLimitRule


class ConstantCatch(OneLimitRule):
    """The same limit every year."""

    name: ClassVar[str] = "constant_catch"

    catch: NonNegativeFloat
    """Thousand tonnes."""

    def in_words(self, unit: str, survey_unit: str) -> str:
        return f"{self._subject} is held at {self.catch:g} {unit}."

    def tonnage(self, observed: Observed) -> float:
        return self.catch

    def reason(self, observed: Observed) -> str:
        return "a constant"
