"""From an assessment's draws to the projection's parameters (de Moor 2016a, Table A1, A.35-A.47).

Every array has the draw as its first axis.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from mse_pipeline.conditioning.equations import curves
from mse_pipeline.conditioning.equations.assessment import AssessmentModel
from mse_pipeline.conditioning.equations.by_length import ByLength
from mse_pipeline.conditioning.equations.observations import Index
from mse_pipeline.conditioning.equations.settings import Projection, SardineSettings, Threshold
from operating_models.declaration import Array
from operating_models.equations import baranov_catch, share_dying
from operating_models.south_africa.sardine_anchovy.parameters import PERIODS

Arrays = Mapping[str, Array]
Landings = Mapping[str, Mapping[int, float]]
"""The ratio of sardine to anchovy in the catch, by period and year."""
_PER_FISH = {"biomass": "weight", "spawners": "spawning_weight"}


def is_general(model: AssessmentModel, choices: Projection) -> bool:
    """Whether it is handed over to `single_stock`."""
    return bool(choices.model) or not isinstance(model, ByLength)


def hand_over(
    model: AssessmentModel, choices: Projection, p: Arrays, state: Arrays
) -> dict[str, Array]:
    thresholds = {name: _threshold(model, each, state) for name, each in choices.thresholds.items()}
    if isinstance(model, ByLength) and not is_general(model, choices):
        return _to_south_africa(model, choices, p, state) | thresholds
    return _to_single_stock(model, choices, p, state) | thresholds


def _to_single_stock(
    model: AssessmentModel, choices: Projection, p: Arrays, state: Arrays
) -> dict[str, Array]:
    """Pulses become a continuous F, and the first survey one at the start of a year."""
    own = {name: each[:, 0] for name, each in state.items() if name in _BY_AREA}
    usual = state["mortality"]
    if isinstance(model, ByLength):  # without the years' random effects
        juvenile, adult = (model.medians[stage][:, None] for stage in ("juvenile", "adult"))
        usual = np.broadcast_to(np.where(model.ages == 0, juvenile, adult), usual.shape)
    fished = last = slice(-choices.average_years, None)
    recent = {
        name: each[:, last].mean(axis=1)
        for name, each in (own | {"mortality": usual}).items()
        if name in ("weight", "spawning_weight", "mortality")
    }
    if not own["fishing_mortality"][:, last].any():  # a fishery that has been closed of late
        fished = slice(None)
    weight, fishing = recent["weight"], own["fishing_mortality"][:, fished].mean(axis=1)
    name = next(iter(model.settings.surveys))
    counted = own["numbers" if model.settings.elapsed(name) == 1 else "opening"]
    years = slice(-choices.average_years - 1, -1)  # the last may have no age 0
    seen = own["survey_by_age"][:, years] / counted[:, years]
    if per_fish := _PER_FISH.get(model.settings.indices[name].counts):
        # Each year's own weights come out, or a trend in them would pass for a bias.
        seen = _over(seen, own[per_fish][:, years]) * _over(recent[per_fish], weight)[:, None]
    seen = seen.mean(axis=1)
    cv = model.data.biomass.cv[0, 0]
    other = p["survey_extra_variance"].reshape(len(weight), -1)[:, 0] + model.acoustic_variance
    ripe = _over(recent["spawning_weight"], weight)
    found = {
        **_indexed("numbers", own["numbers"][:, -1, 1:], 1),
        **_indexed("weight", weight, 0),
        **_indexed("maturity", ripe[:, 1:].clip(0, 1), 1),
        **_indexed("mortality", recent["mortality"], 0),
        **_indexed("catch_weight", _catch_weight(own, state["mortality"], fished), 0, "all,"),
        **_indexed("selectivity", fishing / fishing.max(axis=1, keepdims=True), 0, "all,"),
        **_indexed("survey_selectivity", seen / seen.max(axis=1, keepdims=True), 0),
        "survey_bias": seen.max(axis=1),
        "survey_sd": np.sqrt((cv[cv > 0] ** 2).mean() + other),
    }
    if (spread := p.get("adult_mortality_sd", p.get("juvenile_mortality_sd"))) is not None:
        found |= {"mortality_sd": spread, "mortality_correlation": p["mortality_correlation"]}
    return found | _recruitment(model, choices, own, model.settings.areas[0])


def _catch_weight(own: Arrays, mortality: Array, years: slice) -> Array:
    """That at which Baranov's equation gives the fitted tonnes of each age, at the fitted F.

    A catch late in the year is taken from fewer fish. With their real weights, a continuous F
    would yield too much for the harm that it does.
    """
    fishing = own["fishing_mortality"]
    total = fishing + mortality
    caught = baranov_catch(share_dying(total), fishing, total)[:, years]
    landed = _over(own["landings_by_age"], own["opening"])[:, years].sum(axis=1)
    unfished = caught.sum(axis=1) < 1e-9
    real = own["catch_weight"][:, years].mean(axis=1)
    return np.where(unfished, real, _over(landed, caught.sum(axis=1)))


def _over(values: Array, weights: Array) -> Array:
    return np.divide(values, weights, out=np.zeros_like(values), where=weights > 0)


def _to_south_africa(
    model: ByLength, choices: Projection, p: Arrays, state: Arrays
) -> dict[str, Array]:
    settings, one = model.settings, np.ones(len(state["biomass"]))
    columns: dict[str, Array] = {}
    for k, area in enumerate(settings.areas):
        own = {name: each[:, k] for name, each in state.items() if name in _BY_AREA}
        parts = (
            _biology(model, choices, own)
            | _recruitment(model, choices, own, area)
            | _surveys(model, p, state, k)
        )
        columns |= {f"{area}_{name}": each for name, each in parts.items()}
    for stage, medians in model.medians.items():
        columns[f"{model.species}_{stage}_mortality"] = medians[-1] * one
        columns[f"{model.species}_{stage}_mortality_sd"] = p.get(f"{stage}_mortality_sd", 0 * one)
    columns[f"{model.species}_mortality_correlation"] = p.get("mortality_correlation", 0 * one)
    if isinstance(settings, SardineSettings):
        columns["sardine_survey_bias_cv"] = settings.acoustic_cv * one
        columns["south_spawners_to_west"] = settings.south_spawners_to_west * one
        if settings.components == 2:
            columns["older_movement"] = p["older_movement"]
            columns |= _indexed("past_movement", p["movement"][:, -choices.movement_years :], 1)
    return columns


_HISTORY = ("biomass", "spawning_biomass", "effective_spawning_biomass", "recruits")
_BY_AREA = (
    *("numbers", "weight", "unscaled_weight", "maturity", "spawning_weight", "selectivity"),
    *(
        "recruits",
        "effective_spawning_biomass",
        "expected_recruits",
        "recruitment_variance",
        "curve",
        "logistic_selectivity",
        "opening",
        "catch_weight",
        "landings_by_age",
        "fishing_mortality",
        "survey_by_age",
    ),
)


def _indexed(name: str, values: Array, first: int, before: str = "") -> dict[str, Array]:
    return {f"{name}[{before}{k}]": column for k, column in enumerate(values.T, first)}


def _biology(model: AssessmentModel, choices: Projection, own: Arrays) -> dict[str, Array]:
    def recent(name: str) -> Array:
        return np.asarray(own[name][:, -choices.average_years :].mean(axis=1))

    weight = recent("unscaled_weight" if model.species == "anchovy" else "weight")
    by_weight = recent("spawning_weight")[:, 1:] / recent("weight")[:, 1:]
    # The projection has one weight for each age, so numbers make up for the last year's own.
    numbers = own["numbers"][:, -1, 1:] * own["weight"][:, -1, 1:] / weight[:, 1:]
    found = {
        **_indexed("numbers", numbers, 1),
        **_indexed("weight", weight, 0),
        **_indexed(
            "maturity",
            (by_weight if choices.maturity == "by_weight" else recent("maturity")[:, 1:]).clip(
                0, 1
            ),
            1,
        ),
    }
    if model.species == "sardine":
        selected = recent("selectivity")[:, 1:3].mean(axis=1)
        found |= _indexed("selectivity", selected / selected[:, 1:].max(axis=1, keepdims=True), 0)
        # Cohorts differ in timing, so an older one can be a little the shorter.
        rising = np.maximum.accumulate(own["logistic_selectivity"], axis=1)
        found |= _indexed("logistic_selectivity", rising, 0)
    return found


def _recruitment(
    model: AssessmentModel, choices: Projection, own: Arrays, area: str
) -> dict[str, Array]:
    recruits, used = (
        own["recruits"],
        ~np.isin(model.cohorts, choices.exclude_years.get(area, ())),
    )
    spawners = own["effective_spawning_biomass"][:, : len(used)]
    found = {
        **_indexed("recent_recruits", recruits[:, -choices.recent_years :], 1),
        **_indexed("recent_spawners", spawners[:, -choices.recent_years :], 1),
    }
    if choices.binned:
        found |= _indexed("binned_spawners", spawners[:, used], 1)
        found |= _indexed("binned_recruits", recruits[:, used], 1)
    if getattr(model.settings, "last_recruits", False):
        found["initial_recruits"] = recruits[:, -1]
    if area == "south":
        found |= curves.two_step(recruits[:, used], choices.two_step_split)
    if "curve" not in own:
        return found | curves.hockey_stick(spawners, recruits, used)
    # The assessment's curve gives the mean, and the projection's the median.
    form, variance = getattr(model.settings, "recruitment"), own["recruitment_variance"]  # noqa: B009
    a, b, c = own["curve"].T
    found |= {f"{form}_a": a * np.exp(-variance[:, -1] / 2), f"{form}_b": b}
    if form == "modified_ricker":
        found["modified_ricker_c"] = c
    residuals = np.log(recruits / own["expected_recruits"]) + variance / 2
    return found | curves.variation(residuals, np.sqrt(variance[:, -1]), np.ones_like(used))


def _surveys(model: AssessmentModel, p: Arrays, state: Arrays, area: int) -> dict[str, Array]:
    data, draws, found = model.data, len(state["biomass"]), {}
    for name, cv, abundance, bias, extra in (
        ("survey", data.biomass.cv[0, area], "biomass", state["survey_bias"][:, 0], "survey"),
        (
            "recruit_survey",
            data.recruits.cv[area],
            "recruits_at_survey",
            state["recruit_survey_bias"],
            "recruit",
        ),
    ):
        if cv.any():
            found[f"{name}_bias"] = bias[:, area]
            found[f"{name}_extra_variance"] = p[f"{extra}_extra_variance"].reshape(draws, -1)[
                :, area
            ]
            regression = variance_regression(cv[cv > 0], state[abundance][:, area, cv > 0])
            found |= {f"{name}_variance_{part}": each for part, each in regression.items()}
    return found


def variance_regression(cv: Array, abundance: Array) -> dict[str, Array]:
    """CV^2 = intercept + slope / abundance, by least squares with neither negative.

    A negative slope would leave a depleted stock's survey with no sampling error.
    """
    x, y = 1 / abundance, cv**2
    centred = x - x.mean(axis=-1, keepdims=True)
    slope = (centred @ y).clip(0) / np.maximum((centred**2).sum(axis=-1), 1e-300)
    intercept = y.mean() - slope * x.mean(axis=-1)
    slope = np.where(intercept < 0, x @ y / (x**2).sum(axis=-1), slope)
    return {"cap": np.full_like(slope, y.max()), "intercept": intercept.clip(0), "slope": slope}


def _threshold(model: AssessmentModel, threshold: Threshold, state: Arrays) -> Array:
    first, last = map(model.years.index, threshold.years)
    areas = [
        k for k, area in enumerate(model.settings.areas) if threshold.component in (None, area)
    ]
    return threshold.factor * state[threshold.series][:, areas, first : last + 1].sum(axis=1).mean(
        axis=-1
    )


def survey_residuals(index: Index, fitted: Array) -> Array:
    """A.35 and A.38. NaN where there is no survey."""
    return np.where(index.cv > 0, np.log(index.estimate / fitted), np.nan)


def between_species(
    sardine: Arrays, anchovy: Arrays, years: range, landings: Landings
) -> dict[str, Array]:
    """From each species' series by draw and year: A.37, A.40 and A.41-A.47."""
    found = {}
    for name in ("survey", "recruit_survey"):
        pair = sardine[f"{name}_residual"], anchovy[f"{name}_residual"]
        if (both := np.isfinite(pair[0][0] + pair[1][0])).any():
            found[f"{name}_correlation"] = curves.cosine(pair[0][:, both], pair[1][:, both])
    residuals = {}
    for period, ratios in landings.items():
        # Until the survey, the ratio in the sea is that of the recruits of the November before.
        series, lag = ("recruits", 1) if period == PERIODS[0] else ("recruits_at_survey", 0)
        at = [years.index(year) - lag for year in ratios]
        logs = np.log(
            np.array([*ratios.values()]) * anchovy[series][:, at] / sardine[series][:, at]
        )
        found[f"bycatch_constant[{period}]"] = np.exp(logs.mean(axis=1))
        found[f"bycatch_sd[{period}]"] = logs.std(axis=1)
        residuals[period] = dict(
            zip(ratios, (logs - logs.mean(axis=1, keepdims=True)).T, strict=True)
        )
    for before, period in itertools.pairwise(PERIODS if landings else ()):
        shared = sorted(residuals[before].keys() & residuals[period].keys())
        first, second = (
            np.transpose([residuals[each][y] for y in shared]) for each in (before, period)
        )
        found[f"bycatch_correlation[{period}]"] = curves.cosine(first, second)
    return found


def history(
    model: AssessmentModel, choices: Projection, series: Arrays
) -> dict[str, dict[int, float]]:
    """The medians of `series`, and the first survey, under the names that the projection has."""
    settings, general, found = model.settings, is_general(model, choices), {}
    name = next(iter(settings.surveys))
    estimates = np.where(model.data.biomass.cv[0] > 0, model.data.biomass.estimate[0], np.nan)
    as_projected = general or settings.elapsed(name) == 1
    for k, area in enumerate(settings.areas):
        prefix, part = (
            "" if general else f"{model.species}_",
            f"[{area}]" * (len(settings.areas) > 1),
        )
        own = {key: np.median(series[key][:, k], axis=0) for key in _HISTORY}
        own["catch"] = np.median(series["landings"][:, k], axis=0)
        for key, values in (own | ({"survey": estimates[k]} if as_projected else {})).items():
            # The general model counts the stock between two years as the later one's.
            late = general and not settings.counts_at_start and key not in ("catch", "survey")
            found[f"{prefix}{key}{part}"] = {
                year: float(f"{value:.6g}")
                for year, value in enumerate(values, model.years[0] + late)
                if year in model.years and np.isfinite(value)
            }
    return found
