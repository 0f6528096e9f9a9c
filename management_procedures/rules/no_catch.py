from typing import ClassVar

from management_procedures.observed import Array, Observed
from management_procedures.rule import Limits, Rule


class NoCatch(Rule):
    """Every limit and allowance is zero."""

    name: ClassVar[str] = "no_catch"
    is_harvest_rule: ClassVar[bool] = False

    def in_words(self, unit: str, survey_unit: str) -> str:
        return "No fish are caught. This is a yardstick, and not a proposal."

    def initial(self, observed: Observed) -> Limits:
        return dict.fromkeys(observed.fishery.limits, 0.0)

    def explain(self, observed: Observed, initial: dict[str, Array] | None) -> dict[str, str]:
        return dict.fromkeys(observed.fishery.limits, "no catch")
