"""What the two papers' assessments share: fish that are weighed and selected by their length."""

import itertools
from abc import abstractmethod
from typing import Any

import numpy as np

from mse_pipeline.conditioning.equations import likelihood
from mse_pipeline.conditioning.equations.assessment import (
    AssessmentModel,
    Fitted,
    correlated,
    random_effects_cost,
    shares,
)
from mse_pipeline.conditioning.equations.likelihood import Samples
from mse_pipeline.conditioning.equations.numerics import Tensor, jnp, normal_cdf
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Values, positive
from mse_pipeline.conditioning.equations.pulses import CAP, Seasons, project
from mse_pipeline.conditioning.equations.settings import Composition, LengthSettings, within
from operating_models.declaration import Array

_GRAMS_CAUGHT = 2
"""The weight of a caught fish over the biomass per recruit. It sets only a starting value."""
MID_QUARTERS = np.arange(1, 8, 2) / 8


class ByLength(AssessmentModel):
    """An assessment in which growth gives the lengths, and they give weight and selectivity."""

    settings: LengthSettings
    annual_length_variance = False
    edges: Array
    """The lower edge of each class."""

    def __init__(self, settings: LengthSettings, years: range, data: Observations) -> None:
        super().__init__(settings, years, data)
        self.cohorts = years if settings.last_recruits else years[:-1]
        self.classes = settings.classes
        self.middles = self.classes + settings.lengths[2] / 2
        self.weight = settings.weight[0] * self.middles ** settings.weight[1]
        half, width = self.by_year(settings.maturity).T[..., None]
        self.maturity = 1 / (1 + np.exp(-(self.middles - half) / width))
        self.medians = {
            "juvenile": self.by_year(settings.juvenile_mortality),
            "adult": self.by_year(settings.adult_mortality),
        }

    @abstractmethod
    def own_parameters(self) -> dict[str, Estimated]:
        """The species' parameters, without those of varying mortality."""

    @abstractmethod
    def lengths(self, p: Values, elapsed: Array) -> tuple[Tensor, Tensor]:
        """Mean length and its deviation by area, year, time and age; the first two may be 1 long.

        At an `elapsed` of 1, ages are those of the new season.
        """

    @abstractmethod
    def catch_selectivity(self, p: Values) -> Tensor:
        """The catch's selectivity by area, year, quarter and length."""

    @abstractmethod
    def survey_selectivity(self, p: Values) -> Tensor:
        """The surveys' selectivity by survey, area and length."""

    @abstractmethod
    def biases(self, p: Values) -> tuple[Tensor, Tensor]:
        """The biomass surveys' bias by survey and area, and the recruit survey's by area."""

    @abstractmethod
    def initial(self, p: Values) -> Tensor:
        """The numbers at the start, by area and age."""

    @abstractmethod
    def supply_before_survey(self, numbers: Tensor, selectivity: Tensor) -> tuple[Tensor, Tensor]:
        """The fish that supply the catch before the recruit survey, and the age 0 among them."""

    @abstractmethod
    def curve(self, p: Values, state: Values) -> Values:
        """Mean `expected_recruits` and `recruitment_variance` by area and cohort, and the curve."""

    def movement(self, p: Values) -> Tensor | None:
        """The share that moves south by year and age, or None if there is one area."""
        return None

    def extra_state(self, p: Values, seasons: Seasons, key: Tensor) -> Values:
        """The model's own additions to the state."""
        return {}

    def by_year(self, setting: Any) -> Array:
        """A setting's value in each year. It may be a table of values by their first year."""
        table = setting if isinstance(setting, dict) else {0: setting}
        return np.array([table[max(y for y in table if y <= year)] for year in self.years])

    def parameters(self) -> dict[str, Estimated]:
        """The species' parameters, and those of any varying mortality."""
        parameters = self.own_parameters()
        by_year = {"year": tuple(self.years)}
        noise = Estimated("eta of A.5, A.6", "hierarchical", start=0, dims=by_year)
        correlation = Estimated("Serial, of both", "uniform", 0, 1, low=-1, high=1)
        for group in self.settings.varying_mortality:
            parameters[f"{group}_mortality_sd"] = positive("Of log M", "uniform", 0.2, 0.5)
            parameters[f"{group}_mortality_noise"] = noise
            parameters["mortality_correlation"] = correlation
        return parameters

    def typical_recruits(self, grams_per_recruit: float) -> Array:
        """A starting value by area, on the high side so that every catch can be taken."""
        seen = self.data.biomass.cv > 0
        surveys = self.settings.indices.values()
        grams = [1 if survey.counts == "numbers" else grams_per_recruit for survey in surveys]
        numbers = self.data.biomass.estimate * seen / np.reshape(grams, (-1, 1, 1))
        surveyed = numbers.sum(axis=(0, 2)) / seen.sum(axis=(0, 2)).clip(1)
        caught = self.data.catch.sum(axis=2).mean(axis=1)
        if self.by_weight:
            caught = caught / (_GRAMS_CAUGHT * grams_per_recruit)
        return np.maximum(1.5 * surveyed, 4 * caught)

    def per_recruit(self, weight: Tensor) -> Tensor:
        """X of Table 1: unfished biomass of ages 1+ for each recruit. Ages are the last axis."""
        juvenile = self.medians["juvenile"][0]
        adult = self.medians["adult"][0]
        alive = np.exp(-juvenile - adult * self.ages[:-1])
        alive[-1] /= 1 - np.exp(-adult)
        return (weight[..., 1:] * alive).sum(axis=-1)

    def mortality(self, p: Values) -> Tensor:
        """Natural mortality by year and age."""
        rates = dict(self.medians)
        for group in self.settings.varying_mortality:
            deviation = correlated(p[f"{group}_mortality_noise"], p["mortality_correlation"])
            rates[group] = rates[group] * jnp.exp(deviation)
        return jnp.where(self.ages == 0, rates["juvenile"][:, None], rates["adult"][:, None])

    def keys(self, p: Values, elapsed: Array) -> Tensor:
        """The age-length keys: the share of each age in each class, which is the last axis."""
        mean, sd = self.lengths(p, elapsed)
        below = normal_cdf((self.edges - mean[..., None]) / sd[..., None])
        return jnp.concatenate([below[..., 1:], jnp.ones_like(below[..., :1])], axis=-1) - below

    def state(self, p: Values, data: Observations) -> Values:
        """The population, and what each kind of data should show of it."""
        settings = self.settings
        mortality = self.mortality(p)
        condition = data.condition[..., None]

        # What the catch selects, and what a caught fish weighs, by quarter and age.
        quarters = self.keys(p, MID_QUARTERS)
        at_length = self.catch_selectivity(p) * within(self.classes, settings.catch_lengths.range)
        at_length /= at_length.max(axis=-1, keepdims=True)
        selected = quarters * at_length[..., None, :]
        shape = (*data.catch.shape, len(self.ages))
        at_age = jnp.broadcast_to(selected.sum(axis=-1), shape)
        grams = (selected * self.weight).sum(axis=-1) * condition[..., None]
        unselected = (quarters * self.weight).sum(axis=-1) * condition[..., None]
        worth = jnp.broadcast_to(grams, shape) if self.by_weight else at_age
        young = data.bycatch / unselected[..., :2] if self.by_weight else data.bycatch

        # The numbers through the years.
        recruits = jnp.exp(p["log_recruits"]).reshape(len(settings.areas), -1)
        born = jnp.pad(recruits, ((0, 0), (0, len(self.years) - len(self.cohorts))))
        bycatch = jnp.pad(young, ((0, 0),) * 3 + ((0, self.oldest - 1),))
        seasons = project(
            self.initial(p), born, mortality, at_age, worth, data.catch, bycatch, self.movement(p)
        )

        # Lengths and weights on each survey's date, and at the season's end, which is 1.
        dates = {name: settings.elapsed(name) for name in settings.surveys}
        times = sorted({1.0, *dates.values()})
        keys = dict(zip(times, jnp.moveaxis(self.keys(p, np.array(times)), 2, 0), strict=True))
        ripe = (self.weight * self.maturity)[:, None] * (self.ages > 0)[:, None]
        weights = {t: (key * self.weight).sum(axis=-1) * condition for t, key in keys.items()}
        mature = {t: (key * ripe).sum(axis=-1) * condition for t, key in keys.items()}

        # What the surveys see, and what is landed.
        per_fish = jnp.stack([self.measured(weights[t], mature[t], s) for s, t in dates.items()])
        surveyed = self.surveyed(seasons, mortality)
        bias, recruit_bias = self.biases(p)
        surveys = zip(surveyed, dates.values(), self.survey_selectivity(p), strict=True)
        trawled = [(numbers, keys[t], selectivity[:, None]) for numbers, t, selectivity in surveys]
        at_survey, need_before = self._recruits_at_survey(seasons, mortality, at_age, data)
        directed = (seasons.fishable - seasons.left) * grams / (at_age + 1e-100)
        landed = (directed + (seasons.present - seasons.fishable) * unselected).sum(axis=2)
        state = {
            "opening": seasons.opening,
            "numbers": seasons.closing,
            "mortality": mortality,
            "weight": weights[1],
            "unscaled_weight": (keys[1] * self.weight).sum(axis=-1),
            "maturity": (keys[1] * self.maturity[:, None]).sum(axis=-1),
            "spawning_weight": mature[1],
            "catch_weight": grams.sum(axis=2) / at_age.sum(axis=2),
            "landings_by_age": landed,
            "landings": landed.sum(axis=-1),
            "selectivity": at_age,
            "recruits": recruits,
            "recruits_at_survey": at_survey,
            "biomass": (seasons.closing * weights[1]).sum(axis=-1),
            "spawning_biomass": (seasons.closing * mature[1]).sum(axis=-1),
            "survey_bias": bias,
            "recruit_survey_bias": recruit_bias,
            "survey_by_age": bias[0, :, None, None] * surveyed[0] * per_fish[0],
            "fitted_biomass": bias[..., None] * (surveyed * per_fish).sum(axis=-1),
            "fitted_recruits": recruit_bias[:, None] * at_survey,
            "fitted_survey_ages": jnp.stack(
                [shares(n * (key * s[:, :, None]).sum(axis=-1) + 1e-100) for n, key, s in trawled]
            ),
            "fitted_survey_lengths": self._shares(
                jnp.stack([_by_length(n, key) * s + 1e-100 for n, key, s in trawled]),
                settings.survey_lengths,
            ),
            "fitted_catch_lengths": self._shares(
                _by_length(seasons.fishable, quarters) * at_length, settings.catch_lengths
            ),
            **self.catch_state(seasons, worth, data),
            "need_bycatch": young / (CAP * seasons.present[..., :2]),
            "need_catch_before": need_before,
            **self._losses(seasons, mortality, weights[1]),
            **self.extra_state(p, seasons, keys[1]),
        }
        if self.by_weight:  # then the catch in kt is known, and need not be estimated
            state["catch"] = data.catch.sum(axis=2) + data.bycatch.sum(axis=(2, 3))
        return state | self.curve(p, state)

    def series(self, p: Values, state: Values, data: Observations) -> dict[str, Fitted]:
        """The biomass surveys, with the surveys of eggs and of recruits."""
        series = super().series(p, state, data)
        if "egg_bias" in p:
            eggs = p["egg_bias"] * state["spawning_biomass"]
            series["eggs"] = Fitted(data.eggs, eggs, np.zeros((1, 1)), "kt", "eggs")
        extra = p["recruit_extra_variance"].reshape(-1, 1) + self.acoustic_variance
        recruits = Fitted(data.recruits, state["fitted_recruits"], extra, "billion", "recruits")
        return series | {"recruits": recruits}

    def samples(self, state: Values, data: Observations) -> dict[str, Samples]:
        """The sets of lengths, and then those of ages."""
        settings = self.settings
        sets = {}
        for k, name in enumerate(settings.surveys):
            pair = data.survey_lengths[k], state["fitted_survey_lengths"][k]
            samples = self._of_lengths(settings.survey_lengths, *pair)
            sets[f"{name}_lengths"] = samples._replace(annual=self.annual_length_variance)
        pair = data.catch_lengths, state["fitted_catch_lengths"]
        sets["catch_lengths"] = self._of_lengths(settings.catch_lengths, *pair)
        return sets | super().samples(state, data)

    def contributions(self, p: Values, state: Values, data: Observations) -> Values:
        """The shared terms, with those of prevalence and of varying mortality."""
        terms = super().contributions(p, state, data)
        if "fitted_prevalence" in state:
            share = state["fitted_prevalence"]
            recent = slice(-share.shape[1], None)
            counts = data.sampled[:, recent], data.infected[:, recent]
            terms["prevalence"] = likelihood.binomial(*counts, share)
        for group in self.settings.varying_mortality:
            variance = p[f"{group}_mortality_sd"] ** 2
            noise = p[f"{group}_mortality_noise"]
            terms["priors"] += random_effects_cost(noise, variance, data.current)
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
        caught = (seasons.present - seasons.left).sum(axis=2)
        half = jnp.exp(-mortality / 2)
        died = (seasons.opening + jnp.maximum(seasons.opening * half - caught, 0)) * (1 - half)
        before = jnp.concatenate([weight[:, :1], weight[:, :-1]], axis=1)
        mean = (before + weight[..., np.minimum(self.ages + 1, self.oldest)]) / 2
        return {
            "loss_to_predation": (died * mean).sum(axis=-1),
            "catch": (caught * mean).sum(axis=-1),
        }

    def _shares(self, numbers: Tensor, composition: Composition) -> Tensor:
        return shares(numbers @ composition.groups(self.classes))

    def _of_lengths(self, composition: Composition, observed: Tensor, fitted: Tensor) -> Samples:
        areas = len(observed)
        spans = itertools.islice(itertools.cycle(composition.variance_from), areas)
        counted = np.array([within(composition.lengths(self.classes), span) for span in spans])
        mean_lengths = self.middles @ shares(composition.groups(self.classes).T).T
        shape = areas, -1, observed.shape[-1]
        return Samples(observed.reshape(shape), fitted.reshape(shape), mean_lengths, counted)


def _by_length(numbers: Tensor, key: Tensor) -> Tensor:
    return sum(numbers[..., age, None] * key[..., age, :] for age in range(numbers.shape[-1]))
