"""A general assessment: weight, maturity and natural mortality are given at each age.

Its years are those of the `single_stock` model. Fish age, spawn and recruit as a year begins.
"""

from functools import partial

import numpy as np

from mse_pipeline.conditioning.equations.assessment import AssessmentModel, logistic, shares
from mse_pipeline.conditioning.equations.numerics import jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values
from mse_pipeline.conditioning.equations.pulses import project
from mse_pipeline.conditioning.equations.recruitment import from_steepness, on_curve
from mse_pipeline.conditioning.equations.settings import StockSettings

_positive = partial(Estimated, low=0)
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
    species = "single_stock"
    settings: StockSettings

    def __init__(self, settings: StockSettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.periods = sorted({years[0], *(y for y in settings.selectivity_changes if y in years)})
        rates = data.biology.mortality.mean(axis=0)
        self.unfished = np.exp(-np.append(0, rates[:-1].cumsum()))
        self.unfished[-1] /= -np.expm1(-rates[-1])
        self.per_recruit = self.unfished @ (data.biology.weight * data.biology.maturity).mean(
            axis=0
        )

    def parameters(self) -> dict[str, Estimated]:
        """No paper gives these priors. The size of the catch centres the wide normal ones."""
        worth = self.data.biology.catch_weight.mean(axis=0) if self.by_weight else 1
        caught = max(self.data.catch.sum(axis=-1).mean(), 1e-6)
        typical = np.log(caught / _CAUGHT_AT_FIRST / (self.unfished * worth).sum())
        by_period = {"period": tuple(self.periods)}
        return {
            "log_initial_numbers": Estimated(
                "Of billions, about an unfished stock's",
                "normal",
                typical + np.log(self.unfished[1:]),
                3,
                dims={"age": tuple(self.ages[1:].tolist())},
            ),
            "log_recruits": Estimated(
                "Of billions", "hierarchical", start=typical, dims=self.by_cohort
            ),
            "log_capacity": Estimated(
                "Of unfished spawners, in kt", "normal", typical + np.log(self.per_recruit), 1.5
            ),
            "steepness": _STEEPNESS[self.settings.recruitment],
            "recruitment_variance": _positive("Of log recruits", "uniform", 0.09, 4, start=0.5),
            "catch_age_50": Estimated(
                "Age at 50% selectivity",
                "uniform",
                -1,
                self.oldest,
                start=self.oldest / 4,
                dims=by_period,
            ),
            "catch_age_width": _positive(
                "Scale of that logistic", "uniform", 0.05, 5, start=0.6, dims=by_period
            ),
            "oldest_selectivity": _positive("Scales that of the plus group", "fixed", 1, high=1),
            "log_survey_bias": Estimated(
                "Estimate over truth", "normal", 0, 5, dims=self.by_survey
            ),
            "survey_extra_variance": _positive(
                "Beyond the CV", "uniform", 0, 10, start=0.1, dims=self.by_survey
            ),
        }

    def state(self, p: Values, data: Observations) -> Values:
        biology, form = data.biology, self.settings.recruitment
        period = np.searchsorted(self.periods, self.years, "right") - 1
        selected = logistic(self.ages, p["catch_age_50"][:, None], p["catch_age_width"][:, None])
        selected = (selected / selected[:, -1:]).at[:, -1].set(p["oldest_selectivity"])[period]
        at_age = jnp.broadcast_to(selected[:, None], (*data.catch.shape, len(self.ages)))
        worth = at_age * biology.catch_weight[:, None] if self.by_weight else at_age
        recruits = jnp.exp(p["log_recruits"])[None]
        first = jnp.append(recruits[0, 0], jnp.exp(p["log_initial_numbers"]))[None]
        born, none = jnp.pad(recruits[:, 1:], ((0, 0), (0, 1))), jnp.zeros_like(at_age)
        seasons = project(first, born, biology.mortality, at_age, worth, data.catch, none, None)

        mature = biology.weight * biology.maturity
        spawners = (seasons.opening * mature).sum(axis=-1)
        a, b = from_steepness(form, p["steepness"], jnp.exp(p["log_capacity"]), self.per_recruit, 1)
        surveyed, bias = self.surveyed(seasons, biology.mortality), jnp.exp(p["log_survey_bias"])
        per_fish = jnp.stack(
            [self.measured(biology.weight, mature, s) for s in self.settings.surveys]
        )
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
            **self.of_the_catch(seasons, worth, data),
            "expected_recruits": on_curve(form, a, b, 1, spawners),
            "recruitment_variance": jnp.full_like(recruits, p["recruitment_variance"]),
            "curve": jnp.stack([a, b, 1.0])[None],
        }
