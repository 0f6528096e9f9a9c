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
_HISTORY = ("biomass", "spawning_biomass", "effective_spawning_biomass", "recruits")
_BY_AREA = (
    *("opening", "numbers", "weight", "unscaled_weight", "spawning_weight", "maturity"),
    *("selectivity", "logistic_selectivity", "fishing_mortality", "catch_weight"),
    *("landings_by_age", "survey_by_age", "effective_spawning_biomass"),
    *("recruits", "expected_recruits", "recruitment_variance", "curve"),
)


def is_general(model: AssessmentModel, choices: Projection) -> bool:
    """Whether the fit is handed over to `single_stock`."""
    return bool(choices.model) or not isinstance(model, ByLength)


def hand_over(
    model: AssessmentModel, choices: Projection, p: Arrays, state: Arrays
) -> dict[str, Array]:
    """The columns of `posterior.csv`, from the draws' parameters and states."""
    if isinstance(model, ByLength) and not is_general(model, choices):
        columns = _to_south_africa(model, choices, p, state)
    else:
        columns = _to_single_stock(model, choices, p, state)
    for name, threshold in choices.thresholds.items():
        columns[name] = _threshold(model, threshold, state)
    return columns


def _of_area(state: Arrays, area: int) -> Arrays:
    """One area's part of the state."""
    return {name: state[name][:, area] for name in _BY_AREA if name in state}


def _indexed(name: str, values: Array, first: int, before: str = "") -> dict[str, Array]:
    """A column for each element, named as in `weight[3]`. They are counted from `first`."""
    return {f"{name}[{before}{k}]": column for k, column in enumerate(values.T, first)}


def _to_single_stock(
    model: AssessmentModel, choices: Projection, p: Arrays, state: Arrays
) -> dict[str, Array]:
    """Pulses become a continuous F, and the first survey one at the start of a year."""
    stock = _of_area(state, 0)
    last = slice(-choices.average_years, None)
    recent = {name: stock[name][:, last].mean(axis=1) for name in _PER_FISH.values()}
    weight = recent["weight"]
    maturity = _over(recent["spawning_weight"], weight)

    mortality = state["mortality"]
    if isinstance(model, ByLength):  # without the years' random effects
        juvenile, adult = (model.medians[group][:, None] for group in ("juvenile", "adult"))
        mortality = np.broadcast_to(np.where(model.ages == 0, juvenile, adult), mortality.shape)

    # A fishery that has been closed of late gets the selectivity of all its years.
    fished = last if stock["fishing_mortality"][:, last].any() else slice(None)
    fishing = stock["fishing_mortality"][:, fished].mean(axis=1)

    survey = model.settings.first_survey
    counted = stock["numbers" if model.settings.elapsed(survey) == 1 else "opening"]
    years = slice(-choices.average_years - 1, -1)  # the last may have no age 0
    seen = stock["survey_by_age"][:, years] / counted[:, years]
    per_fish = _PER_FISH.get(model.settings.indices[survey].counts)
    if per_fish:
        # Each year's own weights come out, or a trend in them would pass for a bias.
        seen = _over(seen, stock[per_fish][:, years]) * _over(recent[per_fish], weight)[:, None]
    seen = seen.mean(axis=1)
    cv = model.data.biomass.cv[0, 0]
    extra = p["survey_extra_variance"].reshape(len(weight), -1)[:, 0] + model.acoustic_variance

    columns = {
        **_indexed("numbers", stock["numbers"][:, -1, 1:], 1),
        **_indexed("weight", weight, 0),
        **_indexed("maturity", maturity[:, 1:].clip(0, 1), 1),
        **_indexed("mortality", mortality[:, last].mean(axis=1), 0),
        **_indexed("catch_weight", _catch_weight(stock, state["mortality"], fished), 0, "all,"),
        **_indexed("selectivity", fishing / fishing.max(axis=1, keepdims=True), 0, "all,"),
        **_indexed("survey_selectivity", seen / seen.max(axis=1, keepdims=True), 0),
        "survey_bias": seen.max(axis=1),
        "survey_sd": np.sqrt((cv[cv > 0] ** 2).mean() + extra),
    }
    spread = p.get("adult_mortality_sd", p.get("juvenile_mortality_sd"))
    if spread is not None:
        columns |= {"mortality_sd": spread, "mortality_correlation": p["mortality_correlation"]}
    return columns | _recruitment(model, choices, stock, model.settings.areas[0])


def _catch_weight(stock: Arrays, mortality: Array, years: slice) -> Array:
    """The weight at which Baranov's equation gives each age's fitted tonnes, at the fitted F.

    A catch late in the year is taken from fewer fish. With their real weights, a continuous F
    would yield too much for the harm that it does.
    """
    fishing = stock["fishing_mortality"]
    total = fishing + mortality
    caught = baranov_catch(share_dying(total), fishing, total)[:, years]
    landed = _over(stock["landings_by_age"], stock["opening"])[:, years].sum(axis=1)
    unfished = caught.sum(axis=1) < 1e-9
    real = stock["catch_weight"][:, years].mean(axis=1)
    return np.where(unfished, real, _over(landed, caught.sum(axis=1)))


def _over(values: Array, weights: Array) -> Array:
    """The ratio, or 0 where the weight is 0."""
    return np.divide(values, weights, out=np.zeros_like(values), where=weights > 0)


def _to_south_africa(
    model: ByLength, choices: Projection, p: Arrays, state: Arrays
) -> dict[str, Array]:
    settings = model.settings
    columns: dict[str, Array] = {}
    for k, area in enumerate(settings.areas):
        stock = _of_area(state, k)
        parts = _biology(model, choices, stock)
        parts |= _recruitment(model, choices, stock, area)
        parts |= _surveys(model, p, state, k)
        columns |= {f"{area}_{name}": values for name, values in parts.items()}
    ones = np.ones(len(state["biomass"]))
    for group, medians in model.medians.items():
        name = f"{group}_mortality"
        columns[f"{model.species}_{name}"] = medians[-1] * ones
        columns[f"{model.species}_{name}_sd"] = p.get(f"{name}_sd", 0 * ones)
    columns[f"{model.species}_mortality_correlation"] = p.get("mortality_correlation", 0 * ones)
    if isinstance(settings, SardineSettings):
        columns["sardine_survey_bias_cv"] = settings.acoustic_cv * ones
        columns["south_spawners_to_west"] = settings.south_spawners_to_west * ones
        if settings.components == 2:
            columns["older_movement"] = p["older_movement"]
            columns |= _indexed("past_movement", p["movement"][:, -choices.movement_years :], 1)
    return columns


def _biology(model: AssessmentModel, choices: Projection, stock: Arrays) -> dict[str, Array]:
    def recent(name: str) -> Array:
        return stock[name][:, -choices.average_years :].mean(axis=1)

    weight = recent("unscaled_weight" if model.species == "anchovy" else "weight")
    # The projection has one weight for each age, so numbers make up for the last year's own.
    numbers = stock["numbers"][:, -1, 1:] * stock["weight"][:, -1, 1:] / weight[:, 1:]
    maturity = recent("maturity")[:, 1:]
    if choices.maturity == "by_weight":
        maturity = recent("spawning_weight")[:, 1:] / recent("weight")[:, 1:]
    columns = _indexed("numbers", numbers, 1)
    columns |= _indexed("weight", weight, 0)
    columns |= _indexed("maturity", maturity.clip(0, 1), 1)
    if model.species == "sardine":
        selected = recent("selectivity")[:, 1:3].mean(axis=1)
        columns |= _indexed("selectivity", selected / selected[:, 1:].max(axis=1, keepdims=True), 0)
        # Cohorts differ in timing, so an older one can be a little the shorter.
        rising = np.maximum.accumulate(stock["logistic_selectivity"], axis=1)
        columns |= _indexed("logistic_selectivity", rising, 0)
    return columns


def _recruitment(
    model: AssessmentModel, choices: Projection, stock: Arrays, area: str
) -> dict[str, Array]:
    used = ~np.isin(model.cohorts, choices.exclude_years.get(area, ()))
    recruits = stock["recruits"]
    spawners = stock["effective_spawning_biomass"][:, : len(used)]
    columns = _indexed("recent_recruits", recruits[:, -choices.recent_years :], 1)
    columns |= _indexed("recent_spawners", spawners[:, -choices.recent_years :], 1)
    if choices.binned:
        columns |= _indexed("binned_spawners", spawners[:, used], 1)
        columns |= _indexed("binned_recruits", recruits[:, used], 1)
    if getattr(model.settings, "last_recruits", False):
        columns["initial_recruits"] = recruits[:, -1]
    if area == "south":
        columns |= curves.two_step(recruits[:, used], choices.two_step_split)
    if "curve" not in stock:
        return columns | curves.hockey_stick(spawners, recruits, used)
    # The assessment's curve gives the mean, and the projection's the median.
    form = getattr(model.settings, "recruitment")  # noqa: B009
    variance = stock["recruitment_variance"]
    a, b, c = stock["curve"].T
    columns |= {f"{form}_a": a * np.exp(-variance[:, -1] / 2), f"{form}_b": b}
    if form == "modified_ricker":
        columns["modified_ricker_c"] = c
    residuals = np.log(recruits / stock["expected_recruits"]) + variance / 2
    return columns | curves.variation(residuals, np.sqrt(variance[:, -1]), np.ones_like(used))


def _surveys(model: AssessmentModel, p: Arrays, state: Arrays, area: int) -> dict[str, Array]:
    columns = {}

    def add(name: str, cv: Array, abundance: Array, bias: Array, extra_variance: Array) -> None:
        if not cv.any():
            return
        columns[f"{name}_bias"] = bias[:, area]
        columns[f"{name}_extra_variance"] = extra_variance.reshape(len(bias), -1)[:, area]
        for part, values in variance_regression(cv[cv > 0], abundance[:, area, cv > 0]).items():
            columns[f"{name}_variance_{part}"] = values

    cv = model.data.biomass.cv[0, area]
    add("survey", cv, state["biomass"], state["survey_bias"][:, 0], p["survey_extra_variance"])
    cv = model.data.recruits.cv[area]
    bias = state["recruit_survey_bias"]
    add("recruit_survey", cv, state["recruits_at_survey"], bias, p["recruit_extra_variance"])
    return columns


def variance_regression(cv: Array, abundance: Array) -> dict[str, Array]:
    """Fit CV^2 = intercept + slope / abundance, by least squares with neither negative.

    A negative slope would leave a depleted stock's survey with no sampling error.
    """
    x = 1 / abundance
    y = cv**2
    centred = x - x.mean(axis=-1, keepdims=True)
    slope = (centred @ y).clip(0) / np.maximum((centred**2).sum(axis=-1), 1e-300)
    intercept = y.mean() - slope * x.mean(axis=-1)
    slope = np.where(intercept < 0, x @ y / (x**2).sum(axis=-1), slope)
    return {"cap": np.full_like(slope, y.max()), "intercept": intercept.clip(0), "slope": slope}


def _threshold(model: AssessmentModel, threshold: Threshold, state: Arrays) -> Array:
    first, last = map(model.years.index, threshold.years)
    areas = model.settings.areas
    chosen = [k for k, area in enumerate(areas) if threshold.component in (None, area)]
    by_year = state[threshold.series][:, chosen, first : last + 1].sum(axis=1)
    return threshold.factor * by_year.mean(axis=-1)


def survey_residuals(index: Index, fitted: Array) -> Array:
    """A survey's log residuals (A.35, A.38), with NaN where there is no estimate."""
    return np.where(index.cv > 0, np.log(index.estimate / fitted), np.nan)


def between_species(
    sardine: Arrays, anchovy: Arrays, years: range, landings: Landings
) -> dict[str, Array]:
    """The correlations of the species' surveys (A.37, A.40), and the bycatch (A.41-A.47)."""
    columns = {}
    for name in ("survey", "recruit_survey"):
        pair = sardine[f"{name}_residual"], anchovy[f"{name}_residual"]
        both = np.isfinite(pair[0][0] + pair[1][0])
        if both.any():
            columns[f"{name}_correlation"] = curves.cosine(pair[0][:, both], pair[1][:, both])
    if not landings:
        return columns
    residuals = {}
    for period, ratios in landings.items():
        # Until the survey, the ratio in the sea is that of the recruits of the November before.
        series, lag = ("recruits", 1) if period == PERIODS[0] else ("recruits_at_survey", 0)
        at = [years.index(year) - lag for year in ratios]
        landed = np.array([*ratios.values()])
        logs = np.log(landed * anchovy[series][:, at] / sardine[series][:, at])
        columns[f"bycatch_constant[{period}]"] = np.exp(logs.mean(axis=1))
        columns[f"bycatch_sd[{period}]"] = logs.std(axis=1)
        centred = logs - logs.mean(axis=1, keepdims=True)
        residuals[period] = dict(zip(ratios, centred.T, strict=True))
    for before, period in itertools.pairwise(PERIODS):
        shared = sorted(residuals[before].keys() & residuals[period].keys())
        first = np.transpose([residuals[before][year] for year in shared])
        second = np.transpose([residuals[period][year] for year in shared])
        columns[f"bycatch_correlation[{period}]"] = curves.cosine(first, second)
    return columns


def history(
    model: AssessmentModel, choices: Projection, series: Arrays
) -> dict[str, dict[int, float]]:
    """The medians of `series`, and the first survey, under the names that the projection has."""
    settings = model.settings
    general = is_general(model, choices)
    prefix = "" if general else f"{model.species}_"
    estimates = np.where(model.data.biomass.cv[0] > 0, model.data.biomass.estimate[0], np.nan)
    past = {}
    for k, area in enumerate(settings.areas):
        medians = {name: np.median(series[name][:, k], axis=0) for name in _HISTORY}
        medians["catch"] = np.median(series["landings"][:, k], axis=0)
        if general or settings.elapsed(settings.first_survey) == 1:
            medians["survey"] = estimates[k]
        suffix = f"[{area}]" if len(settings.areas) > 1 else ""
        for name, values in medians.items():
            first_year = model.years[0]
            if general and not settings.counts_at_start and name in _HISTORY:
                first_year += 1  # that model counts the stock between two years as the later one's
            past[f"{prefix}{name}{suffix}"] = {
                year: float(f"{value:.6g}")
                for year, value in enumerate(values, first_year)
                if year in model.years and np.isfinite(value)
            }
    return past
