"""A plain reading of the anchovy assessment of de Moor (2016b), to test the package against.

Equation and table numbers are the paper's. Where it is unclear, docs/models/assessments.md is
followed. Numbers are in billions, weights in grams, biomass in kilotonnes and lengths in cm.
Season `y` runs from 1 November of `y - 1` to 31 October of `y`.
"""

import numpy as np
from scipy.special import expit, ndtr
from scipy.stats import norm

DEFAULTS = {
    "surveys": {"november": 11},
    "recruitment": "beverton_holt",
    "second_curve_from": None,
    "juvenile_mortality": 1.2,
    "adult_mortality": 1.2,
    "varying_mortality": [],
    "survey_selectivity": "logistic",
    "step_length": 7,
    "catch_selectivity": "dome",
    "annual_weight": True,
}
SEASON_START = 11
AGES = range(5)
LENGTHS = np.linspace(2, 16, 29)
WEIGHT = 0.0079 * (LENGTHS + 0.25) ** 3.0979
MATURITY = expit((LENGTHS + 0.25 - 10.61) / 0.66)
PULSES = {1: 1 / 8, 2: 3 / 8, 3: 5 / 8, 4: 7 / 8}
BREAKS = {1: 8.5, 2: 9.0, 3: 8.0, 4: 8.0}
CAP = 0.95


def between(low, high):
    return (low <= LENGTHS) & (high >= LENGTHS)


SURVEY_RANGE, SURVEY_VARIANCE_FROM = between(2.5, 15.5), between(7, 13)
CATCH_RANGE, CATCH_VARIANCE_FROM = between(3.5, 14.5), between(5, 12)


def normal(x, mean, sd):
    """The negative log density, with its constant, summed over the elements."""
    return -float(np.sum(norm.logpdf(x, mean, sd)))


def length_key(p, elapsed):
    """The share of each age in each class, `elapsed` years into a season (A.4, A.21)."""
    rate = p["growth_slope"] / p["asymptotic_length"]
    key = np.zeros((len(AGES), len(LENGTHS)))
    for age in AGES:
        mean = p["asymptotic_length"] * (1 - np.exp(-rate * (age + elapsed - p["age_at_zero"])))
        sd = p["length_sd"][min(age, 2)]
        for i, length in enumerate(LENGTHS):
            lower = 0.0 if i == 0 else ndtr((length - 0.25 - mean) / sd)
            upper = 1.0 if i == len(LENGTHS) - 1 else ndtr((length + 0.25 - mean) / sd)
            key[age, i] = upper - lower
    return key


def survey_selectivity(settings, p, index):
    """Trawl selectivity at length (Table A.1, or the step of the robustness tests)."""
    if settings["survey_selectivity"] == "step":
        curve = np.where(settings["step_length"] > LENGTHS, p["small_fish_selectivity"][index], 1)
    else:
        curve = expit((LENGTHS - p["survey_l50"][index]) / p["survey_width"][index])
    return curve * SURVEY_RANGE


def catch_selectivity(settings, p, quarter):
    """Commercial selectivity at length, with a maximum of 1 (A.10 and its footnote)."""
    form = settings["catch_selectivity"]
    slope = p["catch_slope"][0 if quarter == 1 else 1]
    l50 = p["catch_l50"][min(quarter, 3) - 1]
    half = 0 if quarter <= 2 else 1
    curve = np.zeros(len(LENGTHS))
    for i, length in enumerate(LENGTHS):
        if not CATCH_RANGE[i]:
            continue
        ascent = expit(-slope * (length - l50))
        if form == "double_logistic":
            curve[i] = ascent * expit(-p["descent_slope"][half] * (length - p["descent_l50"][half]))
        elif length <= BREAKS[quarter]:
            curve[i] = ascent
        elif form == "dome":
            curve[i] = curve[i - 1] * np.exp(p["catch_decline"][half])
        else:  # The robustness test sets the decline to zero, so the curve is level from the break.
            curve[i] = curve[i - 1]
    return curve / curve.max()


def median_mortality(settings, stage, year):
    value = settings[f"{stage}_mortality"]
    if isinstance(value, dict):
        return value[max(start for start in value if start <= year)]
    return value


def natural_mortality(settings, p, years):
    """The rate at each age, by season (A.5, A.6)."""
    rates = {year: np.zeros(len(AGES)) for year in years}
    for stage, ages in (("juvenile", slice(0, 1)), ("adult", slice(1, None))):
        deviation = 0.0
        for i, year in enumerate(years):
            if stage in settings["varying_mortality"]:
                noise, rho = p[f"{stage}_mortality_noise"][i], p["mortality_correlation"]
                deviation = noise if i == 0 else rho * deviation + np.sqrt(1 - rho**2) * noise
            rates[year][ages] = median_mortality(settings, stage, year) * np.exp(deviation)
    return rates


def initial_numbers(settings, p):
    """Numbers at age at the start of the first season (Table A.1)."""
    survival = np.exp(-median_mortality(settings, "adult", settings["first_year"]))
    age_3 = p["initial_numbers"][2] * survival
    return np.array([*p["initial_numbers"], age_3, age_3 * survival / (1 - survival)])


def biomass_per_recruit(settings, p):
    """X of Table 1: ages 1 and older, unfished, with no maturity and unscaled weights."""
    juvenile = median_mortality(settings, "juvenile", settings["first_year"])
    adult = median_mortality(settings, "adult", settings["first_year"])
    weight = length_key(p, 0) @ WEIGHT
    total = weight[4] * np.exp(-juvenile - 3 * adult) / (1 - np.exp(-adult))
    for age in (1, 2, 3):
        total += weight[age] * np.exp(-juvenile - (age - 1) * adult)
    return total


def mean_recruits(form, p, curve, spawners, x):
    """The stock-recruitment curves of Table 1."""
    if form == "hockey_stick":
        most = np.exp(p["log_max_recruits"][curve])
        hinge = p["hinge_share"][curve] * most * x
        return most * min(1, spawners / hinge)
    h, capacity = p["steepness"][curve], p["capacity"][curve]
    if form == "beverton_holt":
        alpha = 4 * h / (5 * h - 1) * capacity / x
        beta = capacity * (1 - h) / (5 * h - 1)
        return alpha * spawners / (beta + spawners)
    power = p["ricker_power"][curve] if form == "modified_ricker" else 1
    alpha = (h / 0.2) ** (1 / (1 - 0.2**power)) / x
    beta = np.log(h / 0.2) / (capacity**power * (1 - 0.2**power))
    return alpha * spawners * np.exp(-beta * spawners**power)


def fish(numbers, selectivity, catch):
    """The numbers left by one pulse (A.12, A.13), and the penalty if it needs more than the cap."""
    fished = catch / np.sum(numbers * selectivity)
    penalty = (np.log(fished / CAP) / 0.05) ** 2 / 2 if fished > CAP else 0.0
    return numbers * (1 - selectivity * min(fished, CAP)), penalty


def survey_date(year, month):
    """The season of a survey, and the part of it gone by. 1 November counts as a season's end."""
    if month > SEASON_START:
        return year + 1, (month - SEASON_START) / 12
    return year, (month + 12 - SEASON_START) / 12


def rows_of(tables, table, **wanted):
    rows = tables.get(table, [])
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]


def frequency(rows):
    """One sample's numbers in each length class."""
    numbers = np.zeros(len(LENGTHS))
    for row in rows:
        numbers[list(LENGTHS).index(row["length"])] += row["number"]
    return numbers


def weights_at_length(settings, tables, years):
    """Each season's weights, scaled to the first survey's mean weight where it has one (A.8)."""
    weights = dict.fromkeys(years, WEIGHT)
    if settings["annual_weight"]:
        name, month = next(iter(settings["surveys"].items()))
        for row in rows_of(tables, "surveys", survey=name):
            seen = frequency(rows_of(tables, "survey_lengths", survey=name, year=row["year"]))
            if row.get("mean_weight") is not None and seen.sum() > 0:
                season, _ = survey_date(row["year"], month)
                weights[season] = WEIGHT * row["mean_weight"] / (seen @ WEIGHT / seen.sum())
    return weights


def index_misfit(row, predicted, extra_variance):
    """One term of A.23, A.24 or A.25."""
    sd = np.sqrt(row["cv"] ** 2 + extra_variance)
    return normal(np.log(row["estimate"]), np.log(predicted), sd)


def length_misfit(samples, fitted, variance_from):
    """A.26 or A.27 before weighting, from pairs of observed and predicted numbers at length."""
    residuals = []
    for observed, predicted in samples:
        if observed[fitted].sum() > 0:
            observed_share = observed / observed[fitted].sum()
            predicted_share = predicted / predicted[fitted].sum()
            residuals.append(np.sqrt(observed_share) - np.sqrt(predicted_share + 1e-12))
    if not residuals:
        return 0.0
    residuals = np.array(residuals)
    sd = np.sqrt(np.mean(residuals[:, variance_from] ** 2))
    return float(np.sum(residuals[:, fitted] ** 2 / (2 * sd**2) + np.log(sd)))


def priors(settings, p):
    """The normal priors of Table A.1, apart from that of recruitment."""
    total = normal(p["initial_numbers"], [51, 143, 349.6], [30, 20, 5])
    total += normal(p["asymptotic_length"], 11.05, 1.105)
    total += normal(p["growth_slope"], 29.15, 2.92)
    total += normal(p["age_at_zero"], 0.112, 0.1)
    total += normal(p["length_sd"], [2.0, 1.2, 1.0], [0.15, 0.18, 0.1])
    if settings["catch_selectivity"] == "dome":
        total += normal(p["catch_decline"], [-0.38, -0.75], [0.5, 0.04])
    for stage in settings["varying_mortality"]:
        total += normal(p[f"{stage}_mortality_noise"], 0, p[f"{stage}_mortality_sd"])
    return total


def evaluate(settings: dict, tables: dict[str, list[dict]], p: dict[str, np.ndarray]) -> dict:
    """The negative log contributions to the posterior, and the biomass at each season's end."""
    settings = DEFAULTS | settings
    years = range(settings["first_year"], settings["last_year"] + 1)
    mortality = natural_mortality(settings, p, years)
    weights = weights_at_length(settings, tables, years)
    november_key = length_key(p, 0)
    catch_key = {q: length_key(p, time) for q, time in PULSES.items()}
    by_length = {q: catch_selectivity(settings, p, q) for q in PULSES}
    by_age = {q: catch_key[q] @ by_length[q] for q in PULSES}  # A.11
    out = {"eggs": 0.0, "recruits": 0.0, "shortfall": 0.0, "recruitment": 0.0}

    # A.1. `within` holds the numbers at age at a season's start and just after each pulse.
    within, at_end, catch_samples = {}, {}, []
    numbers = initial_numbers(settings, p)
    for i, year in enumerate(years):
        within[year] = {0: numbers}
        for quarter, time in PULSES.items():
            numbers = numbers * np.exp(-mortality[year] / (8 if quarter == 1 else 4))
            # A.19, less the fished proportion, which cancels in A.20.
            selected = numbers @ catch_key[quarter] * by_length[quarter]
            seen = frequency(rows_of(tables, "catch_lengths", year=year, quarter=quarter))
            catch_samples.append((seen, selected))
            catches = rows_of(tables, "catches", year=year, quarter=quarter)
            numbers, penalty = fish(numbers, by_age[quarter], sum(row["catch"] for row in catches))
            out["shortfall"] += penalty
            within[year][time] = numbers
        left = numbers * np.exp(-mortality[year] / 8)
        recruits = np.exp(p["log_recruits"][i]) if year < years[-1] else 0.0
        numbers = np.array([recruits, left[0], left[1], left[2], left[3] + left[4]])
        at_end[year] = numbers
    out["catch_lengths"] = 0.05 * length_misfit(catch_samples, CATCH_RANGE, CATCH_VARIANCE_FROM)

    # A.2, A.3, A.7 and A.9.
    biomass, spawners = {}, {}
    for year in years:
        biomass[year] = at_end[year] @ november_key @ weights[year]
        spawners[year] = at_end[year][1:] @ november_key[1:] @ (MATURITY * weights[year])

    # A.14, solved for the deviation.
    x = biomass_per_recruit(settings, p)
    second = settings["second_curve_from"]
    for i, year in enumerate(years[:-1]):
        curve = 1 if second is not None and year >= second else 0
        variance = p["recruitment_variance"][curve]
        mean = mean_recruits(settings["recruitment"], p, curve, spawners[year], x)
        deviation = p["log_recruits"][i] - np.log(mean) + variance / 2
        out["recruitment"] += normal(deviation, 0, np.sqrt(variance))

    # The biomass surveys (A.23) and their lengths (A.18, A.26).
    for index, (name, month) in enumerate(settings["surveys"].items()):
        bias = np.exp(p["log_survey_bias"][index])
        selectivity = survey_selectivity(settings, p, index)
        offset, elapsed = survey_date(0, month)
        key = november_key if month == SEASON_START else length_key(p, elapsed)
        out[name], samples = 0.0, []
        for year in years:
            if month == SEASON_START:
                numbers = at_end[year]
            else:
                last = max(time for time in within[year] if time <= elapsed)
                numbers = within[year][last] * np.exp(-mortality[year] * (elapsed - last))
            for row in rows_of(tables, "surveys", survey=name, year=year - offset):
                predicted = bias * numbers @ key @ weights[year]
                out[name] += index_misfit(row, predicted, p["survey_extra_variance"][index])
            seen = frequency(rows_of(tables, "survey_lengths", survey=name, year=year - offset))
            samples.append((seen, numbers @ key * selectivity))
        out[f"{name}_lengths"] = 0.2 * length_misfit(samples, SURVEY_RANGE, SURVEY_VARIANCE_FROM)

    # The egg survey (A.24) and the recruit survey (A.15-A.17, A.25).
    recruit_bias = p["recruit_coverage"] * np.exp(p["log_survey_bias"][0])
    for year in years:
        for row in rows_of(tables, "surveys", survey="eggs", year=year):
            out["eggs"] += index_misfit(row, p["egg_bias"] * spawners[year], 0)
        for row in rows_of(tables, "surveys", survey="recruits", year=year):
            half_wait = row["timing"] / 24
            numbers = within[year][PULSES[2]] * np.exp(-mortality[year] * (1 / 8 + half_wait))
            numbers, penalty = fish(numbers, by_age[3], row["catch_before"])
            out["shortfall"] += penalty
            predicted = recruit_bias * numbers[0] * np.exp(-mortality[year][0] * half_wait)
            out["recruits"] += index_misfit(row, predicted, p["recruit_extra_variance"])

    out["priors"] = priors(settings, p)
    out["biomass"] = np.array([biomass[year] for year in years])
    out["spawning_biomass"] = np.array([spawners[year] for year in years])
    return out
