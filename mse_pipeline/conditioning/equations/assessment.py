"""What all assessments share: surveys, samples of ages, curves of recruitment, the likelihood."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations import likelihood
from mse_pipeline.conditioning.equations.likelihood import Samples
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp, normal_cost
from mse_pipeline.conditioning.equations.observations import Index, Observations
from mse_pipeline.conditioning.equations.priors import Dims, Estimated, Values
from mse_pipeline.conditioning.equations.pulses import CAP, Seasons, at_time
from mse_pipeline.conditioning.equations.settings import KILOTONNES, AssessmentSettings
from operating_models.equations import beverton_holt_coefficients, ricker_coefficients

PRIOR_TERMS = ("shortfall", "recruitment", "priors")
"""The contributions that are not likelihoods of data."""


class Fitted(NamedTuple):
    """A series of abundance beside the model's, by area and year."""

    seen: Index
    fitted: Tensor
    other_variance: Tensor
    unit: str
    field: str
    place: tuple[int, ...] = ()
    """With `field`, where `Observations` holds it."""


class AssessmentModel(ABC):
    """A population model with its likelihood. A subclass gives the parameters and the state."""

    species: ClassVar[str]
    robust: ClassVar[bool] = False
    acoustic_variance = 0.0

    def __init__(self, settings: AssessmentSettings, years: range, data: Observations) -> None:
        """The data give the starting values, and tell which series there are."""
        self.settings = settings
        self.years = self.cohorts = years
        self.data = data
        self.oldest = settings.oldest
        self.ages = np.arange(settings.oldest + 1)
        self.by_weight = settings.catch_unit in KILOTONNES
        spans = [self.ages[settings.ages_of(survey)] for survey in settings.surveys]
        self.seen_ages = np.array([np.isin(self.ages, span) for span in spans])
        self.by_area: Dims = {"area": settings.areas}
        self.by_survey: Dims = {"survey": tuple(settings.surveys)}

    @property
    def by_cohort(self) -> Dims:
        """The axis of a parameter that has a value for each cohort."""
        return {"cohort": tuple(self.cohorts)}

    @property
    def sampled(self) -> dict[str, int]:
        """How many samples there are, in each set that has any."""
        data = self.data
        sets = *data.survey_lengths, data.catch_lengths, *data.survey_ages, data.catch_ages
        counts = [int(samples.any(axis=-1).sum()) for samples in sets if samples.size]
        names = self.settings.sample_weights
        return {name: count for name, count in zip(names, counts, strict=True) if count}

    @abstractmethod
    def parameters(self) -> dict[str, Estimated]:
        """The parameters, with their default priors."""

    @abstractmethod
    def state(self, p: Values, data: Observations) -> Values:
        """The population, and what each kind of data should show of it."""

    def surveyed(self, seasons: Seasons, mortality: Tensor) -> Tensor:
        """The fish of each survey's ages on its date, by survey, area, year and age."""
        times = map(self.settings.elapsed, self.settings.surveys)
        alive = jnp.stack([at_time(seasons, mortality, time) for time in times])
        return alive * self.seen_ages[:, None, None]

    def measured(self, weight: Tensor, spawning_weight: Tensor, survey: str) -> Tensor:
        """What one fish of each age adds to a survey's estimate."""
        ways = {"biomass": weight, "spawners": spawning_weight, "numbers": jnp.ones_like(weight)}
        return ways[self.settings.indices[survey].counts]

    def catch_state(self, seasons: Seasons, worth: Tensor, data: Observations) -> Values:
        """The catch's ages, its share of what the pulses may take, and the fishing mortality."""
        caught = (seasons.fishable - seasons.left).sum(axis=2) + 1e-100
        ages = shares(caught)
        need = data.catch / (CAP * (seasons.fishable * worth).sum(axis=-1))
        survival = (seasons.left + 1e-100) / (seasons.present + 1e-100)
        fishing = -jnp.log(survival).sum(axis=2)
        return {"fitted_catch_ages": ages, "need_catch": need, "fishing_mortality": fishing}

    def series(self, p: Values, state: Values, data: Observations) -> dict[str, Fitted]:
        """Each series of abundance beside the model's."""
        extra = p["survey_extra_variance"].reshape(len(self.settings.surveys), -1, 1)
        series = {}
        for k, (name, survey) in enumerate(self.settings.indices.items()):
            seen = Index(data.biomass.estimate[k], data.biomass.cv[k])
            fitted = state["fitted_biomass"][k]
            variance = extra[k] + self.acoustic_variance
            series[name] = Fitted(seen, fitted, variance, survey.base_unit, "biomass", (k,))
        return series

    def samples(self, state: Values, data: Observations) -> dict[str, Samples]:
        """Each set of samples beside the model's. A set of ages with no sample is left out."""
        sets = {}
        for k, name in enumerate(self.settings.surveys):
            if self.data.survey_ages[k].any():
                observed = data.survey_ages[k]
                fitted = state["fitted_survey_ages"][k]
                ages = self.settings.ages_of(name)
                sets[f"{name}_ages"] = self._of_ages(observed[..., ages], fitted[..., ages])
        if self.data.catch_ages.any():
            sets["catch_ages"] = self._of_ages(data.catch_ages, state["fitted_catch_ages"])
        return sets

    @staticmethod
    def _of_ages(observed: Tensor, fitted: Tensor) -> Samples:
        areas, _, ages = observed.shape
        return Samples(observed, fitted, np.arange(ages, dtype=float), np.ones((areas, ages), bool))

    def contributions(self, p: Values, state: Values, data: Observations) -> Values:
        """The terms of the negative log posterior, but for the parameters' own priors."""
        terms = {}
        for name, (seen, fitted, variance, *_) in self.series(p, state, data).items():
            terms[name] = likelihood.abundance(seen, fitted, variance, self.robust)
        sets = list(self.settings.sample_weights)
        for name, samples in self.samples(state, data).items():
            terms[name] = data.weights[sets.index(name)] * samples.cost()
        needs = [state[name] for name in state if name.startswith("need_")]
        terms["shortfall"] = sum(map(likelihood.shortfall, needs))
        if "expected_recruits" in state:
            # A cohort is current if it has been through a season, or if all are estimated.
            current = data.current[len(self.years) - len(self.cohorts) :]
            # The curve is a mean one, and residuals are from its median (A.14).
            variance = state["recruitment_variance"]
            residuals = jnp.log(state["recruits"] / state["expected_recruits"]) + variance / 2
            terms["recruitment"] = random_effects_cost(residuals, variance, current)
        return terms | {"priors": 0.0}


def shares(numbers: Tensor) -> Tensor:
    """The numbers as shares of their sum along the last axis."""
    return numbers / numbers.sum(axis=-1, keepdims=True)


def random_effects_cost(deviations: Tensor, variance: Tensor, current: Tensor) -> Tensor:
    """The normal cost of yearly deviations. Years that are left off say nothing of the variance."""
    return jnp.where(current > 0, normal_cost(deviations, variance), deviations**2 / 2).sum()


def correlated(noise: Tensor, correlation: Tensor) -> Tensor:
    """A first-order autoregression with the variance of its noise (A.5)."""

    def step(last: Tensor, fresh: Tensor) -> tuple[Tensor, Tensor]:
        now = correlation * last + fresh
        return now, now

    scaled = noise.at[1:].multiply(jnp.sqrt(1 - correlation**2))
    return jax.lax.scan(step, 0.0, scaled)[1]


def logistic(lengths: Tensor, half: Tensor, width: Tensor) -> Tensor:
    """A rising curve from 0 to 1, which is one half at `half`."""
    return jax.nn.sigmoid((lengths - half) / width)


def from_steepness(
    form: str, h: Tensor, capacity: Tensor, per_recruit: Tensor, power: Tensor
) -> tuple[Tensor, Tensor]:
    """The coefficients a and b of a Beverton-Holt or Ricker curve (de Moor 2016b, Table 1)."""
    if form == "beverton_holt":
        a_per_recruit, b = beverton_holt_coefficients(h, 1, capacity)
        return a_per_recruit * capacity / per_recruit, b
    return ricker_coefficients(h, per_recruit, capacity, power, jnp)


def on_curve(form: str, a: Tensor, b: Tensor, power: Tensor, spawners: Tensor) -> Tensor:
    """The mean recruits of these spawners. Only a Ricker curve uses `power`."""
    if form == "hockey_stick":
        return a * jnp.minimum(spawners / b, 1)
    if form == "beverton_holt":
        return a * spawners / (b + spawners)
    return a * spawners * jnp.exp(-b * spawners**power)
