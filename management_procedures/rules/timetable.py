from typing import ClassVar

from pydantic import Field, NonNegativeFloat

from management_procedures.observed import Array, Observed
from management_procedures.rule import LimitNameError, Limits, Rule


class Timetable(Rule):
    """Limits that are fixed in advance for each year, as in a forecast."""

    name: ClassVar[str] = "timetable"
    is_harvest_rule: ClassVar[bool] = False

    limits: dict[int, dict[str, NonNegativeFloat]] = Field(min_length=1)
    """By year, a table of limits. Each holds until the next."""

    def initial(self, observed: Observed) -> Limits:
        return self.limits[self._entry(observed)]

    def explain(self, observed: Observed, initial: dict[str, Array] | None) -> dict[str, str]:
        year = self._entry(observed)
        return dict.fromkeys(self.limits[year], f"the timetable's entry for {year}")

    def _entry(self, observed: Observed) -> int:
        if observed.year < min(self.limits):
            raise LimitNameError(f"has no limits yet: its first year is {min(self.limits)}")
        return max(year for year in self.limits if year <= observed.year)
