from typing import ClassVar, Self

from pydantic import Field, model_validator

from management_procedures.observed import Array, Observed
from management_procedures.rule import Limits, Rule
from management_procedures.words import percent


class ScopingCandidate(Rule):
    """One harvest rate on each coast's survey, allowances included (de Moor 2025)."""

    name: ClassVar[str] = "scoping_candidate"

    harvest_rate: float = Field(0.1, ge=0, le=1)
    """All of a coast's limits over its last November survey."""
    large_sardine_rate: float = Field(0.0332, ge=0)
    """Allowance of large sardine over the west's survey."""
    small_sardine_rate: float = Field(0.00375, ge=0)
    """That of small sardine with round herring and sardine."""
    bycatch_rate: float = Field(0.0072, ge=0)
    """That of small sardine with anchovy."""

    @property
    def _allowances(self) -> float:
        return self.large_sardine_rate + self.small_sardine_rate + self.bycatch_rate

    @model_validator(mode="after")
    def _room_for_allowances(self) -> Self:
        if self.harvest_rate < self._allowances - 1e-12:
            raise ValueError(
                f"harvest_rate must be at least the three allowances' {self._allowances:g}"
            )
        return self

    def in_words(self, unit: str, survey_unit: str) -> str:
        return (
            f"Each coast's sardine limits come to {percent(self.harvest_rate)} of its last "
            "November survey. In the west, the bycatch allowances are taken out of that first."
        )

    def initial(self, observed: Observed) -> Limits:
        west, south = (observed.last(f"sardine_survey[{area}]") for area in ("west", "south"))
        return {
            "sardine_tac[west]": max(self.harvest_rate - self._allowances, 0) * west,
            "sardine_tac[south]": self.harvest_rate * south,
            "large_sardine_allowance": self.large_sardine_rate * west,
            "small_sardine_allowance": self.small_sardine_rate * west,
            "bycatch_allowance": self.bycatch_rate * west,
        }

    def explain(self, observed: Observed, initial: dict[str, Array] | None) -> dict[str, str]:
        return dict.fromkeys(observed.fishery.limits, "a fixed rate times the west's survey") | {
            "sardine_tac[west]": "the harvest rate times the west's survey, less the allowances",
            "sardine_tac[south]": "the harvest rate times the south's survey",
        }
