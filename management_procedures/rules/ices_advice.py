from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from management_procedures.observed import Array, NotObservedError, Observed
from management_procedures.rule import Limits, Rule
from management_procedures.short_forecast import ShortForecast

_NUMBERS = "estimated_numbers"


class _Outcome(NamedTuple):
    spawners: Array
    f: Array
    catch: Array


class IcesAdvice(Rule):
    """ICES's advice rule: a target F, reduced below a trigger, turned into a TAC by a forecast."""

    name: ClassVar[str] = "ices_advice"

    target_f: NonNegativeFloat
    """On the scale of `fishing_mortality`."""
    trigger: NonNegativeFloat = 0
    """Below this spawning biomass, F falls in proportion to it."""
    trigger_year: Literal["advice_year", "year_before"] = "advice_year"
    """Whose spawning is compared with the trigger. ICES takes the year before for late spawners."""
    recruits: PositiveFloat | None = None
    """Assumed in the forecast, in billions. The default is the curve's, at the starting stock."""
    replace_youngest: bool = True
    """That assumption also replaces the estimate of the youngest age."""

    def in_words(self, unit: str, survey_unit: str) -> str:
        words = (
            f"The TAC is the catch that a fishing mortality, F, of {self.target_f:.3g} would take, "
            f"by a forecast from the latest assessment."
        )
        if self.trigger:
            words += f" Below {self.trigger:.4g} kt of spawners, F falls in proportion to them."
        return words

    def initial(self, observed: Observed) -> Limits:
        outcome = self._forecast(observed)
        return {"tac": outcome.catch, "low_biomass": outcome.spawners < self.trigger}

    def explain(self, observed: Observed, initial: dict[str, Array] | None) -> dict[str, str]:
        spawners, f, catch = (values[0] for values in self._forecast(observed))
        side = "below" if spawners < self.trigger else "not below"
        return {
            "tac": f"{1000 * catch:,.0f} t at an F of {f:.3g}, as the spawning biomass, "
            f"{spawners:.4g}, is {side} the trigger, {self.trigger:g}"
        }

    def _forecast(self, observed: Observed) -> _Outcome:
        assumed = observed.fishery.assumptions
        if not assumed:
            raise NotObservedError(
                "the rule needs an assessment. Use the model single_stock, with assessed = true "
                "in [model.options] and a value for assessment_sd"
            )
        forecast = ShortForecast(assumed)
        recruits = self.recruits or float(assumed["recruits"])
        numbers = np.stack([observed.last(part) for part in observed.fishery.series[_NUMBERS]])
        numbers = numbers.reshape(*assumed["spawning_weight"].shape, -1)
        if self.replace_youngest:
            numbers = forecast.with_recruits(numbers, recruits)
        spawners = None
        first = observed.year_of(_NUMBERS)
        if observed.is_of_the_start(_NUMBERS):
            first += 1
        for year in range(first, observed.year):  # each TAC since is taken to have been caught
            f = forecast.f_for(numbers, observed.at("tac", year))
            if self.trigger_year == "year_before":
                spawners = forecast.spawners(numbers, f)
            _, survivors = forecast.fish(numbers, f)
            numbers = forecast.with_recruits(forecast.older(survivors), recruits)
        f = np.full(observed.replicates, self.target_f)
        if spawners is None:
            spawners = forecast.spawners(numbers, f)
        if self.trigger:
            f = f * np.minimum(spawners / self.trigger, 1)
        return _Outcome(spawners, f, forecast.fish(numbers, f)[0])
