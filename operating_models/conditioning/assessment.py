"""What the assessments share: from parameters to a population, and on to the likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from operating_models.conditioning import likelihood
from operating_models.conditioning.numerics import Tensor, jax, jnp, normal_cdf, normal_cost
from operating_models.conditioning.observations import Observations
from operating_models.conditioning.priors import Estimated, Values
from operating_models.conditioning.pulses import CAP, Seasons, at_time, project
from operating_models.conditioning.settings import Composition, Settings, within
from operating_models.declaration import Array

PRIOR_TERMS = ("shortfall", "recruitment", "priors")
"""The contributions that are not likelihoods of data."""


class Assessment(ABC):
    species: ClassVar[str]
    oldest: ClassVar[int]
    robust: ClassVar[bool]
    acoustic_variance = 0.0
    annual_length_variance = False
    edges: Array
    """The lower edge of each class."""

    def __init__(self, settings: Settings, years: range, data: Observations) -> None:
        """`data` gives the starting values, and tells which series there are."""
        self.settings, self.years, self.data = settings, years, data
        self.ages, self.classes = np.arange(self.oldest + 1), settings.classes
        self.middles = self.classes + settings.lengths[2] / 2
        self.weight = settings.weight[0] * self.middles ** settings.weight[1]
        half, width = self.by_year(settings.maturity).T[..., None]
        self.maturity = 1 / (1 + np.exp(-(self.middles - half) / width))
        self.medians = {
            s: self.by_year(getattr(settings, f"{s}_mortality")) for s in ("juvenile", "adult")
        }
        self.by_area: dict[str, tuple[object, ...]] = {"area": settings.areas}
        self.by_cohort: dict[str, tuple[object, ...]] = {"cohort": tuple(years[:-1])}

    @abstractmethod
    def own_parameters(self) -> dict[str, Estimated]: ...

    @abstractmethod
    def lengths(self, p: Values, elapsed: Array) -> tuple[Tensor, Tensor]:
        """Mean length and its deviation by area, year, time and age; the first two may be 1 long.

        At an `elapsed` of 1, ages are those of the new season.
        """

    @abstractmethod
    def catch_selectivity(self, p: Values) -> Tensor:
        """By area, year, quarter and length."""

    @abstractmethod
    def survey_selectivity(self, p: Values) -> Tensor:
        """By survey, area and length."""

    @abstractmethod
    def biases(self, p: Values) -> tuple[Tensor, Tensor]:
        """Of the biomass surveys by survey and area, and of the recruit survey by area."""

    @abstractmethod
    def initial(self, p: Values) -> Tensor: ...

    @abstractmethod
    def supply_before_survey(self, numbers: Tensor, selectivity: Tensor) -> tuple[Tensor, Tensor]:
        """The fish that supply the catch before the recruit survey, and the age 0 among them."""

    @abstractmethod
    def curve(self, p: Values, state: Values) -> Values:
        """Mean `expected_recruits` and `recruitment_variance` by area and cohort, and the curve."""

    def movement(self, p: Values) -> Tensor | None:
        return None

    def more(self, p: Values, seasons: Seasons, key: Tensor) -> Values:
        """The model's own additions to the state."""
        return {}

    def by_year(self, setting: Any) -> Array:
        table: Mapping[int, Any] = setting if isinstance(setting, dict) else {0: setting}
        return np.array([table[max(y for y in table if y <= year)] for year in self.years])

    def parameters(self) -> dict[str, Estimated]:
        found = self.own_parameters()
        for stage in self.settings.varying_mortality:
            by_year = {"year": tuple(self.years)}
            found |= {
                f"{stage}_mortality_sd": Estimated("Of log M", "uniform", 0.2, 0.5, low=0),
                f"{stage}_mortality_noise": Estimated(
                    "eta of A.5, A.6", "hierarchical", start=0, dims=by_year
                ),
                "mortality_correlation": Estimated(
                    "Serial, of both", "uniform", 0, 1, low=-1, high=1
                ),
            }
        return found

    def typical_recruits(self, grams_per_recruit: float) -> Array:
        """A starting value by area, on the high side so that every catch can be taken."""
        biomass = self.data.biomass
        surveyed = (biomass.estimate * (biomass.cv > 0)).sum(axis=(0, 2)) / (biomass.cv > 0).sum(
            axis=(0, 2)
        ).clip(1)
        return np.asarray(
            np.maximum(
                1.5 * surveyed / grams_per_recruit, 4 * self.data.catch.sum(axis=2).mean(axis=1)
            )
        )

    def per_recruit(self, weight: Tensor) -> Tensor:
        """X of Table 1: unfished biomass of ages 1+ for each recruit. Ages are the last axis."""
        juvenile, adult = self.medians["juvenile"][0], self.medians["adult"][0]
        alive = np.exp(-juvenile - adult * self.ages[:-1])
        alive[-1] /= 1 - np.exp(-adult)
        return (weight[..., 1:] * alive).sum(axis=-1)

    def mortality(self, p: Values) -> Tensor:
        rates = dict(self.medians)
        for stage in self.settings.varying_mortality:
            deviation = correlated(p[f"{stage}_mortality_noise"], p["mortality_correlation"])
            rates[stage] = rates[stage] * jnp.exp(deviation)
        return jnp.where(self.ages == 0, rates["juvenile"][:, None], rates["adult"][:, None])

    def keys(self, p: Values, elapsed: Array) -> Tensor:
        """The share of each age in each class, which is the last axis."""
        mean, sd = self.lengths(p, elapsed)
        below = normal_cdf((self.edges - mean[..., None]) / sd[..., None])
        return jnp.concatenate([below[..., 1:], jnp.ones_like(below[..., :1])], axis=-1) - below

    def state(self, p: Values, data: Observations) -> Values:
        """The population, and what each kind of data should show of it."""
        settings, mortality = self.settings, self.mortality(p)
        quarters = self.keys(p, np.arange(1, 8, 2) / 8)
        at_length = self.catch_selectivity(p) * within(self.classes, settings.catch_lengths.range)
        at_length /= at_length.max(axis=-1, keepdims=True)
        at_age = (quarters * at_length[..., None, :]).sum(axis=-1)
        at_age = jnp.broadcast_to(at_age, (*data.catch.shape, len(self.ages)))
        recruits = jnp.pad(
            jnp.exp(p["log_recruits"]).reshape(len(settings.areas), -1), ((0, 0), (0, 1))
        )
        bycatch = jnp.pad(data.bycatch, ((0, 0),) * 3 + ((0, self.oldest - 1),))
        seasons = project(
            self.initial(p), recruits, mortality, at_age, data.catch, bycatch, self.movement(p)
        )

        times = sorted({1.0, *map(settings.elapsed, settings.surveys)})
        keys = dict(zip(times, jnp.moveaxis(self.keys(p, np.array(times)), 2, 0), strict=True))
        weight, (bias, recruit_bias) = (keys[1] * self.weight).sum(axis=-1), self.biases(p)
        mature = (keys[1] * (self.weight * self.maturity)[:, None]).sum(axis=-1) * (self.ages > 0)
        surveyed = jnp.stack(
            [
                _by_length(at_time(seasons, mortality, t), keys[t])
                for t in map(settings.elapsed, settings.surveys)
            ]
        )
        trawled = surveyed * self.survey_selectivity(p)[:, :, None]
        at_survey, need_before = self._recruits_at_survey(seasons, mortality, at_age, data)
        state = {
            "numbers": seasons.closing,
            "mortality": mortality,
            "weight": weight * data.condition[..., None],
            "unscaled_weight": weight,
            "maturity": (keys[1] * self.maturity[:, None]).sum(axis=-1),
            "spawning_weight": mature * data.condition[..., None],
            "selectivity": at_age,
            "recruits": recruits[:, :-1],
            "recruits_at_survey": at_survey,
            "biomass": (seasons.closing * weight).sum(axis=-1) * data.condition,
            "spawning_biomass": (seasons.closing * mature).sum(axis=-1) * data.condition,
            "survey_bias": bias,
            "recruit_survey_bias": recruit_bias,
            "fitted_biomass": bias[..., None]
            * (surveyed * self.weight).sum(axis=-1)
            * data.condition,
            "fitted_recruits": recruit_bias[:, None] * at_survey,
            "fitted_survey_lengths": self._shares(trawled, settings.survey_lengths),
            "fitted_catch_lengths": self._shares(
                _by_length(seasons.fishable, quarters) * at_length, settings.catch_lengths
            ),
            "need_catch": data.catch / (CAP * (seasons.fishable * at_age).sum(axis=-1)),
            "need_bycatch": data.bycatch / (CAP * seasons.present[..., :2]),
            "need_catch_before": need_before,
            **self._losses(seasons, mortality, weight * data.condition[..., None]),
            **self.more(p, seasons, keys[1]),
        }
        return state | self.curve(p, state)

    def contributions(self, p: Values, state: Values, data: Observations) -> Values:
        """To the negative log posterior, but for the parameters' own priors."""
        settings, terms = self.settings, {}
        extra = (
            p["survey_extra_variance"].reshape(len(settings.surveys), -1, 1)
            + self.acoustic_variance
        )
        for k, name in enumerate(settings.surveys):
            index = jax.tree.map(lambda each, k=k: each[k], data.biomass)
            terms[name] = likelihood.abundance(
                index, state["fitted_biomass"][k], extra[k], self.robust
            )
            terms[f"{name}_lengths"] = self._lengths_cost(
                settings.survey_lengths,
                data.survey_lengths[k],
                state["fitted_survey_lengths"][k],
                self.annual_length_variance,
            )
        if "egg_bias" in p:
            terms["eggs"] = likelihood.abundance(
                data.eggs, p["egg_bias"] * state["spawning_biomass"], 0, False
            )
        extra = p["recruit_extra_variance"].reshape(-1, 1) + self.acoustic_variance
        terms["recruits"] = likelihood.abundance(
            data.recruits, state["fitted_recruits"], extra, self.robust
        )
        terms["catch_lengths"] = self._lengths_cost(
            settings.catch_lengths, data.catch_lengths, state["fitted_catch_lengths"], False
        )
        if (share := state.get("fitted_prevalence")) is not None:
            recent = slice(-share.shape[1], None)
            terms["prevalence"] = likelihood.binomial(
                data.sampled[:, recent], data.infected[:, recent], share
            )
        terms["shortfall"] = sum(
            likelihood.shortfall(v) for name, v in state.items() if name.startswith("need_")
        )
        if "expected_recruits" in state:
            terms["recruitment"] = normal_cost(
                recruitment_residuals(state), state["recruitment_variance"]
            ).sum()
        terms["priors"] = sum(
            normal_cost(p[f"{stage}_mortality_noise"], p[f"{stage}_mortality_sd"] ** 2).sum()
            for stage in settings.varying_mortality
        )
        return terms

    def _recruits_at_survey(
        self, seasons: Seasons, mortality: Tensor, selectivity: Tensor, data: Observations
    ) -> tuple[Tensor, Tensor]:
        """The catch since mid-season is a pulse half-way to the survey (A.15-A.17, D22)."""
        half = data.timing / 24
        numbers = seasons.left[:, :, 1] * jnp.exp(-(1 / 8 + half[..., None]) * mortality)
        supply, young = self.supply_before_survey(numbers, selectivity[:, :, 2])
        need = data.catch_before / (CAP * supply)
        left = numbers[..., 0] - young * CAP * jnp.minimum(need, 1)
        return left * jnp.exp(-half * mortality[:, 0]), need

    def _losses(self, seasons: Seasons, mortality: Tensor, weight: Tensor) -> Values:
        """Biomass lost to predation and to fishing, with the catch at mid-year (Appendix C)."""
        caught, half = (seasons.present - seasons.left).sum(axis=2), jnp.exp(-mortality / 2)
        died = (seasons.opening + jnp.maximum(seasons.opening * half - caught, 0)) * (1 - half)
        before = jnp.concatenate([weight[:, :1], weight[:, :-1]], axis=1)
        mean = (before + weight[..., np.minimum(self.ages + 1, self.oldest)]) / 2
        return {
            "loss_to_predation": (died * mean).sum(axis=-1),
            "catch": (caught * mean).sum(axis=-1),
        }

    def _shares(self, numbers: Tensor, composition: Composition) -> Tensor:
        grouped = numbers @ composition.groups(self.classes)
        return grouped / grouped.sum(axis=-1, keepdims=True)

    def _lengths_cost(
        self, own: Composition, observed: Tensor, fitted: Tensor, annual: bool
    ) -> Tensor:
        spans = (own.variance_from * len(observed))[: len(observed)]
        counted = np.array([within(own.lengths(self.classes), span) for span in spans])
        shape = len(observed), -1, observed.shape[-1]
        return own.weight * likelihood.composition(
            observed.reshape(shape), fitted.reshape(shape), counted, annual
        )


def _by_length(numbers: Tensor, key: Tensor) -> Tensor:
    return sum(numbers[..., age, None] * key[..., age, :] for age in range(numbers.shape[-1]))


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
