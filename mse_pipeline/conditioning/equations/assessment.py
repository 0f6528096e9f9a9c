"""What all assessments share: surveys, samples of ages, and the likelihood."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations import likelihood
from mse_pipeline.conditioning.equations.likelihood import Samples
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp, normal_cost
from mse_pipeline.conditioning.equations.observations import Index, Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values
from mse_pipeline.conditioning.equations.pulses import CAP, Seasons, at_time
from mse_pipeline.conditioning.equations.settings import KILOTONNES, AssessmentSettings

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
    species: ClassVar[str]
    robust: ClassVar[bool] = False
    acoustic_variance = 0.0

    def __init__(self, settings: AssessmentSettings, years: range, data: Observations) -> None:
        """`data` gives the starting values, and tells which series there are."""
        self.settings, self.years, self.data = settings, years, data
        self.oldest, self.ages = settings.oldest, np.arange(settings.oldest + 1)
        self.cohorts, self.by_weight = years, settings.catch_unit in KILOTONNES
        self.seen_ages = np.array(
            [np.isin(self.ages, self.ages[settings.ages_of(s)]) for s in settings.surveys]
        )
        self.by_area: dict[str, tuple[object, ...]] = {"area": settings.areas}
        self.by_survey: dict[str, tuple[object, ...]] = {"survey": tuple(settings.surveys)}

    @property
    def by_cohort(self) -> dict[str, tuple[object, ...]]:
        return {"cohort": tuple(self.cohorts)}

    @property
    def sampled(self) -> dict[str, int]:
        """How many samples there are, in each set that has any."""
        data, names = self.data, self.settings.sample_weights
        every = *data.survey_lengths, data.catch_lengths, *data.survey_ages, data.catch_ages
        counts = [int(each.any(axis=-1).sum()) for each in every if each.size]
        return {name: count for name, count in zip(names, counts, strict=True) if count}

    @abstractmethod
    def parameters(self) -> dict[str, Estimated]: ...

    @abstractmethod
    def state(self, p: Values, data: Observations) -> Values:
        """The population, and what each kind of data should show of it."""

    def surveyed(self, seasons: Seasons, mortality: Tensor) -> Tensor:
        """The fish of each survey's ages on its date, by survey, area, year and age."""
        times = map(self.settings.elapsed, self.settings.surveys)
        alive = jnp.stack([at_time(seasons, mortality, each) for each in times])
        return alive * self.seen_ages[:, None, None]

    def measured(self, weight: Tensor, spawning_weight: Tensor, survey: str) -> Tensor:
        """What one fish of each age adds to a survey's estimate."""
        ways = {"biomass": weight, "spawners": spawning_weight, "numbers": jnp.ones_like(weight)}
        return ways[self.settings.indices[survey].counts]

    def of_the_catch(self, seasons: Seasons, worth: Tensor, data: Observations) -> Values:
        caught = (seasons.fishable - seasons.left).sum(axis=2) + 1e-100
        return {
            "fitted_catch_ages": shares(caught),
            "need_catch": data.catch / (CAP * (seasons.fishable * worth).sum(axis=-1)),
            "fishing_mortality": -jnp.log((seasons.left + 1e-100) / (seasons.present + 1e-100)).sum(
                axis=2
            ),
        }

    def series(self, p: Values, state: Values, data: Observations) -> dict[str, Fitted]:
        extra = p["survey_extra_variance"].reshape(len(self.settings.surveys), -1, 1)
        return {
            name: Fitted(
                Index(data.biomass.estimate[k], data.biomass.cv[k]),
                state["fitted_biomass"][k],
                extra[k] + self.acoustic_variance,
                next(iter(survey.units)),
                "biomass",
                (k,),
            )
            for k, (name, survey) in enumerate(self.settings.indices.items())
        }

    def samples(self, state: Values, data: Observations) -> dict[str, Samples]:
        """Sets of ages are left out if there are none."""
        found = {}
        for k, name in enumerate(self.settings.surveys):
            if self.data.survey_ages[k].any():
                both, own = (
                    (data.survey_ages[k], state["fitted_survey_ages"][k]),
                    self.settings.ages_of(name),
                )
                found[f"{name}_ages"] = self._of_ages(*(each[..., own] for each in both))
        if self.data.catch_ages.any():
            found["catch_ages"] = self._of_ages(data.catch_ages, state["fitted_catch_ages"])
        return found

    @staticmethod
    def _of_ages(observed: Tensor, fitted: Tensor) -> Samples:
        areas, _, ages = observed.shape
        return Samples(observed, fitted, np.arange(ages, dtype=float), np.ones((areas, ages), bool))

    def contributions(self, p: Values, state: Values, data: Observations) -> Values:
        """To the negative log posterior, but for the parameters' own priors."""
        terms = {
            name: likelihood.abundance(each.seen, each.fitted, each.other_variance, self.robust)
            for name, each in self.series(p, state, data).items()
        }
        sets = list(self.settings.sample_weights)
        for name, each in self.samples(state, data).items():
            terms[name] = data.weights[sets.index(name)] * each.cost()
        terms["shortfall"] = sum(
            likelihood.shortfall(v) for name, v in state.items() if name.startswith("need_")
        )
        if "expected_recruits" in state:
            # A cohort is current if it has been through a season, or if all are estimated.
            current = data.current[len(self.years) - len(self.cohorts) :]
            terms["recruitment"] = effects(
                recruitment_residuals(state), state["recruitment_variance"], current
            )
        return terms | {"priors": 0.0}


def shares(numbers: Tensor) -> Tensor:
    return numbers / numbers.sum(axis=-1, keepdims=True)


def effects(deviations: Tensor, variance: Tensor, current: Tensor) -> Tensor:
    """Those of years that are left off go to zero, and say nothing of the variance."""
    return jnp.where(current > 0, normal_cost(deviations, variance), deviations**2 / 2).sum()


def recruitment_residuals(state: Values) -> Tensor:
    """From the median of the curve, which is a mean one (A.14)."""
    return (
        jnp.log(state["recruits"] / state["expected_recruits"]) + state["recruitment_variance"] / 2
    )


def correlated(noise: Tensor, correlation: Tensor) -> Tensor:
    """A first-order autoregression with the variance of its noise (A.5)."""

    def step(last: Tensor, fresh: Tensor) -> tuple[Tensor, Tensor]:
        return (now := correlation * last + fresh), now

    scaled = noise.at[1:].multiply(jnp.sqrt(1 - correlation**2))
    return jax.lax.scan(step, 0.0, scaled)[1]


def logistic(lengths: Tensor, half: Tensor, width: Tensor) -> Tensor:
    return jax.nn.sigmoid((lengths - half) / width)
