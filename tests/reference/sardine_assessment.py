"""The sardine assessment's negative log posterior, in plain loops.

D numbers are equations of de Moor, Coetzee and Butterworth (2019), and S numbers those of de Moor,
Butterworth and van der Lingen (2017). Numbers of fish are indexed [component, state, age].
"""

import math
from itertools import product

import numpy as np
from scipy import special, stats

DEFAULTS = {
    "components": 2,
    "recruitment": "free",
    "prevalence": True,
    "infection_from": 2008,
    "fast_growth_until": None,
    "length_variance": "pooled",
    "annual_weight": False,
    "juvenile_mortality": 1.0,
    "adult_mortality": 0.8,
    "varying_mortality": [],
    "selectivity_changes": [[1994], [1998]],
    "south_spawners_to_west": 0.08,
}
WEST, SOUTH = 0, 1
CLEAN, INFECTED = 0, 1
STATES = (CLEAN, INFECTED)
AGES = range(6)
QUARTERS = (1, 2, 3, 4)
CAP = 0.95

LENGTHS = np.arange(2.5, 24.25, 0.5)
MIDDLES = LENGTHS + 0.25
EDGES = np.array([0, *LENGTHS[1:], np.inf])
WEIGHTS = 1.1639e-5 * (10 * MIDDLES) ** 3.03155
# Last year, length at 50% and width (Table D1).
MATURITY = [(1987, 17.2, 1.17), (1995, 18.6, 1.26), (2003, 19.4, 1.40), (math.inf, 17.4, 0.95)]
# First and last class of each group (D27, D30).
SURVEY_GROUPS = [(3, 6), *((x, x) for x in LENGTHS if 6 < x < 21), (21, 23.5), (24, 24)]
CATCH_GROUPS = [*((x, x) for x in LENGTHS if 6 <= x < 23), (23, 24)]


def seasons(s):
    return range(s["first_year"], s["last_year"] + 1)


def rows(tables, name, j, **wanted):
    """The rows of a table for component j that have the wanted values."""
    return [
        row
        for row in tables.get(name, [])
        if (row.get("component") or "west") == ("west", "south")[j]
        and all(row[key] == value for key, value in wanted.items())
    ]


def total(found, column):
    return sum(row.get(column) or 0.0 for row in found)


def by_length(found, column="number"):
    return np.array([total([r for r in found if r["length"] == x], column) for x in LENGTHS])


def normal(x, mean, sd):
    return -np.sum(stats.norm.logpdf(x, mean, sd))


def correlated(noise, rho):
    """The deviations of D8-D10."""
    series = []
    for eta in noise:
        series.append(rho * series[-1] + math.sqrt(1 - rho**2) * eta if series else eta)
    return series


def mortality(s, p, year, age):
    """D9 and D10."""
    stage = "juvenile" if age == 0 else "adult"
    median = s[f"{stage}_mortality"]
    if stage not in s["varying_mortality"]:
        return median
    deviations = correlated(p[f"{stage}_mortality_noise"], p["mortality_correlation"])
    return median * math.exp(deviations[year - s["first_year"]])


def mean_length(s, p, j, age, cohort):
    """The growth curve of the fish born at the end of season `cohort` (D7, D8, Table D1)."""
    rate, at_1 = p["growth_rate"][j], p["length_at_1"][j]
    at_3 = at_1 + p["growth_to_3"][j]
    decay = math.exp(-2 * rate)
    longest = (at_1 * decay - at_3) / (decay - 1)
    t0 = math.log(math.exp(rate) * (at_1 - at_3) / (at_1 * decay - at_3)) / rate
    if s["first_year"] <= cohort < s["last_year"]:
        t0 += correlated(p["timing_noise"], p["timing_correlation"])[cohort - s["first_year"]]

    join = s["fast_growth_until"]
    if join is None or age >= join:
        return longest * (1 - math.exp(-rate * (age - t0)))
    at_join = longest * (1 - math.exp(-rate * (join - t0)))
    slope = rate * (longest - at_join)
    return at_join + slope / (1.2 * rate) * (1 - math.exp(-1.2 * rate * (age - join)))


def length_shares(s, p, j, age, cohort, elapsed=0.0):
    """The share of an age in each class, `elapsed` years after 1 November (D7, D16)."""
    sd = (1 - elapsed) * p["length_sd"][min(age, 2)] + elapsed * p["length_sd"][min(age + 1, 2)]
    return np.diff(special.ndtr((EDGES - mean_length(s, p, j, age + elapsed, cohort)) / sd))


def november_lengths(s, p, j, year, fish, youngest=0):
    """Numbers at length when a season ends, from one component's `fish[state, age]` (D5, D6)."""
    result = np.zeros((2, len(LENGTHS)))
    for state, age in product(STATES, AGES[youngest:]):
        result[state] += fish[state, age] * length_shares(s, p, j, age, year - age)
    return result


def maturity(year):
    half, width = next((half, width) for last, half, width in MATURITY if year <= last)
    return special.expit((MIDDLES - half) / width)


def weights(s, tables, j, year):
    """Weight at length, scaled to the survey's mean weight where that is wanted and known."""
    mean = total(rows(tables, "surveys", j, year=year, survey="november"), "mean_weight")
    seen = by_length(rows(tables, "survey_lengths", j, year=year, survey="november"))
    if s["annual_weight"] and mean > 0 and seen.sum() > 0:
        return WEIGHTS * mean / np.average(WEIGHTS, weights=seen)
    return WEIGHTS


def catch_selectivity(s, p, j, year, quarter):
    """D14, with a maximum of 1."""
    period = sum(year >= change for change in s["selectivity_changes"][j])
    half = 0 if quarter in (1, 4) else 1
    length = np.minimum(LENGTHS, 23) + 0.25
    l50 = p["catch_l50" if j == WEST else "south_catch_l50"][period, half]
    curve = special.expit((length - l50) / p["catch_width"])
    if j == WEST:
        centre = p["small_fish_length"][year - s["first_year"]]
        hump = np.exp(-((length - centre) ** 2) / p["small_fish_variance"])
        curve += p["small_fish_height"][period, half] * hump
    curve[LENGTHS < 6] = 0
    return curve / curve.max()


def fished_share(catch, available, out):
    """The share that a catch takes, up to the cap. Any excess adds to the shortfall."""
    if catch == 0:
        return 0.0
    share = catch / available if available > 0 else math.inf
    if share > CAP:
        out["shortfall"] += (math.log(share / CAP) / 0.05) ** 2 / 2
    return min(share, CAP)


def take_catches(s, tables, p, j, year, quarter, fish, out):
    """Remove one pulse from `fish[state, age]` (D17-D21). Returns D29 without its factor F."""
    landed = rows(tables, "catches", j, year=year, quarter=quarter)
    for age in (0, 1):
        share = fished_share(total(landed, f"bycatch_age_{age}"), fish[:, age].sum(), out)
        for state in STATES:
            fish[state, age] *= 1 - share

    curve = catch_selectivity(s, p, j, year, quarter)
    elapsed = (2 * quarter - 1) / 8
    selected = [length_shares(s, p, j, age, year - 1 - age, elapsed) * curve for age in AGES]
    available = sum(fish[state, age] * selected[age] for state, age in product(STATES, AGES))
    share = fished_share(total(landed, "catch"), available.sum(), out)
    for state, age in product(STATES, AGES):
        fish[state, age] *= 1 - share * selected[age].sum()
    return available


def survey_term(row, predicted, extra_variance):
    """One estimate's part of S32 or S33."""
    variance = row["cv"] ** 2 + 0.227**2 + extra_variance
    z = abs(math.log(row["estimate"] / predicted)) / math.sqrt(variance)
    return ((5**5 * z**5 / (5**5 + z**5)) ** (2 / 5) + math.log(2 * math.pi * variance)) / 2


def recruit_survey(s, tables, p, j, year, juveniles, out):
    """Compare the survey with the juveniles that the second quarter's pulse left (D22-D25)."""
    bias = math.exp(p["log_acoustic_bias"]) * p["recruit_coverage"]
    if j == SOUTH:
        bias *= p["south_coverage"]
    m = mortality(s, p, year, 0)
    for row in rows(tables, "surveys", j, year=year, survey="recruits"):
        half_wait = 0.5 * row["timing"] / 12
        alive = juveniles * math.exp(-(1 / 8 + half_wait) * m)
        alive *= 1 - fished_share(row.get("catch_before") or 0.0, alive, out)
        alive *= math.exp(-half_wait * m)
        out["recruits"] += survey_term(row, bias * alive, p["recruit_extra_variance"][j])


def run_season(s, tables, p, j, year, start, out):
    """One component's aged survivors (D1, D4), and the lengths of its catch by quarter."""
    fish, caught = start.copy(), {}

    def die(years):
        for state, age in product(STATES, AGES):
            fish[state, age] *= math.exp(-years * mortality(s, p, year, age))

    for quarter in QUARTERS:
        die(1 / 8 if quarter == 1 else 1 / 4)
        caught[quarter] = take_catches(s, tables, p, j, year, quarter, fish, out)
        if quarter == 2:
            recruit_survey(s, tables, p, j, year, fish[CLEAN, 0], out)
    die(1 / 8)

    aged = np.zeros_like(fish)
    for state, age in product(STATES, AGES):
        aged[state, min(age + 1, 5)] += fish[state, age]
    return aged, caught


def infect_and_move(s, p, year, numbers):
    """D2, then D3."""
    first = max(s["infection_from"], s["first_year"])
    infection = p["infection"][year - first] if s["prevalence"] and year >= first else 0.0
    for age in AGES[1:]:
        newly = infection * numbers[WEST, CLEAN, age]
        numbers[WEST, CLEAN, age] -= newly
        numbers[WEST, INFECTED, age] += newly
        share = p["movement"][year - s["first_year"]] * (1 if age == 1 else p["older_movement"])
        for state in STATES:
            moving = share * numbers[WEST, state, age]
            numbers[WEST, state, age] -= moving
            numbers[SOUTH, state, age] += moving


def length_residuals(samples, groups):
    """Differences of root shares, [sample, group], for the samples that have any fish."""

    def shares(numbers):
        pooled = np.array(
            [numbers[(low <= LENGTHS) & (high >= LENGTHS)].sum() for low, high in groups]
        )
        return pooled / pooled.sum()

    result = []
    for observed, predicted in samples:
        if observed[groups[0][0] <= LENGTHS].sum() > 0:
            result.append(np.sqrt(shares(observed)) - np.sqrt(shares(predicted) + 1e-12))
    return np.array(result)


def length_term(samples, groups, variance_from, annual=False):
    """D34 or D35 before weighting, with the closed-form deviation of Table D1."""
    residuals = length_residuals(samples, groups)
    used = [variance_from[0] <= low and high <= variance_from[1] for low, high in groups]
    result = 0.0
    for sample in residuals:
        if annual:
            sd = np.clip(math.sqrt(np.mean(sample[used] ** 2)), 0.04, 0.1)
        else:
            sd = math.sqrt(np.mean(residuals[:, used] ** 2))
        result += np.sum(sample**2 / (2 * sd**2) + math.log(sd))
    return result


def prevalence_term(found, at_length):
    """D28 and D36, for one year and component."""
    share = 1e-9 + (1 - 2e-9) * at_length[INFECTED] / (at_length.sum(axis=0) + 1e-12)
    sampled, infected = by_length(found, "sampled"), by_length(found, "infected")
    terms = -infected * np.log(share) - (sampled - infected) * np.log(1 - share)
    return terms[(LENGTHS >= 10) & (LENGTHS <= 23)].sum()


def carrying_capacity(s, p, j):
    """S21."""
    per_recruit = 0.0
    for age in AGES[1:]:
        weight = np.mean([length_shares(s, p, j, age, year - age) @ WEIGHTS for year in seasons(s)])
        alive = math.exp(-s["juvenile_mortality"] - (age - 1) * s["adult_mortality"])
        if age == 5:
            alive /= 1 - math.exp(-s["adult_mortality"])
        per_recruit += weight * alive
    return math.exp(p["log_max_recruits"][j] - p["recruitment_variance"][j] / 2) * per_recruit


def recruitment_term(s, p, spawners):
    """The prior on the deviations of S20, about effective spawning biomass (D12)."""
    effective = spawners.copy()
    if s["components"] == 2:
        effective[WEST] += s["south_spawners_to_west"] * spawners[SOUTH]
        effective[SOUTH] -= s["south_spawners_to_west"] * spawners[SOUTH]
    result = 0.0
    for j in range(s["components"]):
        hinge = (p["hinge_share"] if j == WEST else 0.001) * carrying_capacity(s, p, j)
        variance = p["recruitment_variance"][j]
        for y, log_recruits in enumerate(p["log_recruits"][j]):
            log_curve = p["log_max_recruits"][j] + math.log(min(1, effective[j, y] / hinge))
            result += normal(log_recruits - log_curve + variance / 2, 0, math.sqrt(variance))
    return result


def other_priors(s, p):
    """The priors of Table D1 that are not uniform."""
    result = normal(p["log_acoustic_bias"], -0.310, 0.094)
    result += normal(p["timing_noise"], 0, 0.2)
    result += normal(p["small_fish_length"], 10, 1)
    if s["components"] == 2:
        result -= np.sum(stats.beta.logpdf(p["movement"], 1.05, 1.05))
    for stage in s["varying_mortality"]:
        result += normal(p[f"{stage}_mortality_noise"], 0, p[f"{stage}_mortality_sd"])
    return result


def evaluate(settings: dict, tables: dict[str, list[dict]], p: dict[str, np.ndarray]) -> dict:
    """Each negative log contribution, and both biomasses by [component, year]."""
    s = DEFAULTS | settings
    components = range(s["components"])
    terms = ["november", "recruits", "november_lengths", "catch_lengths", "prevalence", "shortfall"]
    out = dict.fromkeys([*terms, "recruitment"], 0.0)
    biomass = np.zeros((len(components), len(seasons(s))))
    spawners = np.zeros_like(biomass)
    survey_samples = [[] for _ in components]
    catch_samples = [[] for _ in components]

    numbers = np.zeros((len(components), len(STATES), len(AGES)))
    numbers[:, CLEAN, :2] = p["initial_numbers"]
    for y, year in enumerate(seasons(s)):
        for j in components:
            numbers[j], caught = run_season(s, tables, p, j, year, numbers[j], out)
            for quarter in QUARTERS:
                seen = by_length(rows(tables, "catch_lengths", j, year=year, quarter=quarter))
                catch_samples[j].append((seen, caught[quarter]))
        if s["components"] == 2:
            infect_and_move(s, p, year, numbers)

        for j in components:
            if year < s["last_year"]:
                numbers[j, CLEAN, 0] = math.exp(p["log_recruits"][j, y])
            at_length = november_lengths(s, p, j, year, numbers[j])
            adults = november_lengths(s, p, j, year, numbers[j], youngest=1)
            weight = weights(s, tables, j, year)
            spawners[j, y] = np.sum(adults * maturity(year) * weight)  # D11
            biomass[j, y] = np.sum(at_length * weight)  # D13, without its bias

            for row in rows(tables, "surveys", j, year=year, survey="november"):
                predicted = math.exp(p["log_acoustic_bias"]) * biomass[j, y]
                out["november"] += survey_term(row, predicted, p["survey_extra_variance"][j])
            trawl = special.expit((MIDDLES - p["survey_l50"][j]) / p["survey_width"][j])  # D26
            seen = by_length(rows(tables, "survey_lengths", j, year=year, survey="november"))
            survey_samples[j].append((seen, at_length.sum(axis=0) * trawl))
            if s["components"] == 2 and s["prevalence"]:
                found = rows(tables, "prevalence", j, year=year)
                out["prevalence"] += prevalence_term(found, at_length)

    annual = s["length_variance"] == "annual"
    for j in components:
        survey = length_term(survey_samples[j], SURVEY_GROUPS, (3, 23.5), annual)
        catch = length_term(catch_samples[j], CATCH_GROUPS, (6 if j == WEST else 13, 24))
        out["november_lengths"] += 0.5 * 0.167 * survey
        out["catch_lengths"] += 0.5 * 0.04 * catch
    if s["recruitment"] == "hockey_stick":
        out["recruitment"] = recruitment_term(s, p, spawners)
    out["priors"] = other_priors(s, p)
    contributions = {name: float(value) for name, value in out.items()}
    return contributions | {"biomass": biomass, "spawning_biomass": spawners}
