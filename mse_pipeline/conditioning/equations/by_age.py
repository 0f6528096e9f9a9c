"""A general assessment: weight, maturity and natural mortality are given at each age.

Its years are those of the `single_stock` model. Fish age, spawn and recruit as a year begins.
"""

import numpy as np

from mse_pipeline.conditioning.equations.assessment import (
    AssessmentModel,
    from_steepness,
    logistic,
    on_curve,
    shares,
)
from mse_pipeline.conditioning.equations.numerics import jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values, positive
from mse_pipeline.conditioning.equations.pulses import project
from mse_pipeline.conditioning.equations.settings import StockSettings

_CAUGHT_AT_FIRST = 0.1
"""The search starts from a stock of which the mean catch is this share."""
_STEEPNESS = {
    "beverton_holt": Estimated(
        "Uniform from 0.2 to 3 for a Ricker", "beta", 2, 2, start=0.7, low=0.2, high=1
    ),
    "ricker": Estimated("Of a Ricker", "uniform", 0.2, 3, start=0.7, low=0.2, high=100),
}
"""Under a uniform prior, a fifth of clean data sets put a Beverton-Holt's mode at 1."""


class ByAge(AssessmentModel):
    """The general assessment, for any stock with data by age."""

    species = "single_stock"
    settings: StockSettings

    def __init__(self, settings: StockSettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.periods = sorted({years[0], *(y for y in settings.selectivity_changes if y in years)})
        rates = data.biology.mortality.mean(axis=0)
        self.unfished = np.exp(-np.append(0, rates[:-1].cumsum()))
        self.unfished[-1] /= -np.expm1(-rates[-1])
        spawning_weight = (data.biology.weight * data.biology.maturity).mean(axis=0)
        self.per_recruit = self.unfished @ spawning_weight

    def parameters(self) -> dict[str, Estimated]:
        """The parameters. No paper gives their priors, and the catch centres the wide ones."""
        worth = self.data.biology.catch_weight.mean(axis=0) if self.by_weight else 1
        caught = max(self.data.catch.sum(axis=-1).mean(), 1e-6)
        typical = np.log(caught / _CAUGHT_AT_FIRST / (self.unfished * worth).sum())
        unfished = typical + np.log(self.unfished[1:])
        by_age = {"age": tuple(self.ages[1:].tolist())}
        by_period = {"period": tuple(self.periods)}
        oldest = self.oldest
        return {
            "log_initial_numbers": Estimated(
                "Of billions, about an unfished stock's", "normal", unfished, 3, dims=by_age
            ),
            "log_recruits": Estimated(
                "Of billions", "hierarchical", start=typical, dims=self.by_cohort
            ),
            "log_capacity": Estimated(
                "Of unfished spawners, in kt", "normal", typical + np.log(self.per_recruit), 1.5
            ),
            "steepness": _STEEPNESS[self.settings.recruitment],
            "recruitment_variance": positive("Of log recruits", "uniform", 0.09, 4, start=0.5),
            "catch_age_50": Estimated(
                "Age at 50% selectivity", "uniform", -1, oldest, start=oldest / 4, dims=by_period
            ),
            "catch_age_width": positive(
                "Scale of that logistic", "uniform", 0.05, 5, start=0.6, dims=by_period
            ),
            "oldest_selectivity": positive("Scales that of the plus group", "fixed", 1, high=1),
            "log_survey_bias": Estimated(
                "Estimate over truth", "normal", 0, 5, dims=self.by_survey
            ),
            "survey_extra_variance": positive(
                "Beyond the CV", "uniform", 0, 10, start=0.1, dims=self.by_survey
            ),
        }

    def state(self, p: Values, data: Observations) -> Values:
        """The population, and what each kind of data should show of it."""
        biology = data.biology
        period = np.searchsorted(self.periods, self.years, "right") - 1
        selected = logistic(self.ages, p["catch_age_50"][:, None], p["catch_age_width"][:, None])
        selected = (selected / selected[:, -1:]).at[:, -1].set(p["oldest_selectivity"])[period]
        at_age = jnp.broadcast_to(selected[:, None], (*data.catch.shape, len(self.ages)))
        worth = at_age * biology.catch_weight[:, None] if self.by_weight else at_age
        recruits = jnp.exp(p["log_recruits"])[None]
        first = jnp.append(recruits[0, 0], jnp.exp(p["log_initial_numbers"]))[None]
        born = jnp.pad(recruits[:, 1:], ((0, 0), (0, 1)))
        bycatch = jnp.zeros_like(at_age)
        seasons = project(first, born, biology.mortality, at_age, worth, data.catch, bycatch, None)

        mature = biology.weight * biology.maturity
        spawners = (seasons.opening * mature).sum(axis=-1)
        form = self.settings.recruitment
        a, b = from_steepness(form, p["steepness"], jnp.exp(p["log_capacity"]), self.per_recruit, 1)

        surveyed = self.surveyed(seasons, biology.mortality)
        bias = jnp.exp(p["log_survey_bias"])
        measures = [self.measured(biology.weight, mature, name) for name in self.settings.surveys]
        per_fish = jnp.stack(measures)
        by_age = bias[:, None, None, None] * surveyed * per_fish[:, None]
        landed = (seasons.present - seasons.left).sum(axis=2) * biology.catch_weight
        return {
            "opening": seasons.opening,
            "numbers": seasons.closing,
            "mortality": biology.mortality,
            "weight": biology.weight[None],
            "spawning_weight": mature[None],
            "catch_weight": biology.catch_weight[None],
            "recruits": recruits,
            "biomass": (seasons.opening * biology.weight).sum(axis=-1),
            "spawning_biomass": spawners,
            "effective_spawning_biomass": spawners,
            "landings_by_age": landed,
            "landings": landed.sum(axis=-1),
            "catch": landed.sum(axis=-1),
            "survey_bias": bias[:, None],
            "survey_by_age": by_age[0],
            "fitted_biomass": by_age.sum(axis=-1),
            "fitted_survey_ages": shares(surveyed),
            **self.catch_state(seasons, worth, data),
            "expected_recruits": on_curve(form, a, b, 1, spawners),
            "recruitment_variance": jnp.full_like(recruits, p["recruitment_variance"]),
            "curve": jnp.stack([a, b, 1.0])[None],
        }
