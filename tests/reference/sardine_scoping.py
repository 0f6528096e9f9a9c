"""A plain reading of the sardine scoping model, to check the compiled kernel against.

One replicate, scalar arithmetic, and no code shared with the project. Equations are numbered as in
de Moor (2025), the scoping MSE. Units are thousand tonnes, billions, grams and centimetres, so
numbers times weight is tonnage. Year y runs from January to December.

Throughout, `p` is the parameters in force, `z(stream)` and `u(stream)` are the year's normal and
uniform numbers, `q` is a quarter from 1 to 4, and `numbers[stock, area]`, `m[stock, area]` and
`lengths[area]` are lists by age from 0.
"""

from collections import Counter
from itertools import pairwise
from math import erfc, exp, log, sqrt

from tests.reference.sardine_anchovy import (
    AREAS,
    aged,
    dot,
    elements,
    harvest_rate,
    ratio,
    simulated_recruits,
    split,
    surveys,
)

STOCKS = ("cts", "wts")
GROUPS = tuple((stock, area) for stock in STOCKS for area in AREAS)
AGES = range(6)
CLASSES = tuple(2.5 + 0.5 * i for i in range(44))  # each named by its lower edge
JOINT_ONLY = ("sardine_stock_bycatch", "bycatch_with_anchovy")
MIDDLE = 0.25  # from a class's name to its midpoint
SINCE_OCTOBER = {1: 3 / 8, 2: 5 / 8, 3: 7 / 8, 4: 1 / 8}  # years from the birthday to mid-quarter
SEASONS = {
    "sardine_tac[west]": "west_tac_season",
    "sardine_tac[south]": "south_tac_season",
    "large_sardine_allowance": "large_sardine_season",
    "small_sardine_allowance": "small_sardine_season",
    "bycatch_allowance": "bycatch_season",
}


def resampled(p, u, name):
    return p[name][int(u(name) * len(p[name]))]


def logistic(x):
    return 1 / (1 + exp(-x)) if x > 0 else exp(x) / (1 + exp(x))


# Length


def proportions(mean, sd, drop_negative=False):
    """Shares by class (A12, A14). The end classes hold the tails (footnotes 6 and 7)."""

    def below(length):
        return erfc((mean - length) / (sd * sqrt(2))) / 2

    cumulative = [below(0.0) if drop_negative else 0.0, *map(below, CLASSES[1:]), 1.0]
    return [upper - lower for lower, upper in pairwise(cumulative)]


def weights(p, caught_in=None):
    a, b = (
        p.get(f"{caught_in}_catch_weight_{name}", p[f"weight_{name}"])
        for name in ("coefficient", "exponent")
    )
    return [a * (c + MIDDLE) ** b for c in CLASSES]


def maturities(p):  # A8
    return [logistic((c + MIDDLE - p["maturity_length"]) / p["maturity_width"]) for c in CLASSES]


def selectivities(p, area, q):  # A17
    half, width = p[f"{area}_selectivity_length"][q - 1], p["selectivity_width"]
    return [logistic((min(c, 23) + MIDDLE - half) / width) if c > 5.5 else 0.0 for c in CLASSES]


def mean_by_age(p, area, q, lengths, by_class):
    """The mid-quarter mean, at each age, of something that depends on length."""
    sd = p[f"{area}_length_sd"][q - 1]
    return [dot(proportions(lengths[area][a], sd[a]), by_class) for a in AGES]


def curve(p, area, age):
    elapsed = age - p[f"{area}_age_at_zero_length"]
    return p[f"{area}_asymptotic_length"] * (1 - exp(-p[f"{area}_growth_rate"] * elapsed))


def grown(p, length, years):
    """A mean length in the south, some time later."""
    gap = p["south_asymptotic_length"] - length
    return length + gap * (1 - exp(-p["south_growth_rate"] * years))


def lengths_at(p, time, south_before, years):
    """Means at `time` after 1 October (A13, A15, A16). South ages 1+ grow from `south_before`."""
    return {
        "west": [curve(p, "west", a + time) for a in AGES],
        "south": [curve(p, "south", time), *(grown(p, each, years) for each in south_before)],
    }


# The population


def mortality(p):
    """Table A1. CTS in the south are dropped before a rate there could matter."""
    cts = [p["cts_juvenile_mortality"]] + 5 * [p["cts_adult_mortality"]]
    juvenile = cts[0] + p["wts_juvenile_difference"]
    south = [juvenile] + 5 * [juvenile - p["wts_adult_difference"]]
    west = [rate + p["wts_west_difference"] for rate in south]
    return dict(zip(GROUPS, (cts, cts, west, south), strict=True))


def survivors(numbers, m, years=1 / 8):  # A1, A2, A10
    return {g: [numbers[g][a] * exp(-m[g][a] * years) for a in AGES] for g in GROUPS}


def move(p, u, numbers, lengths, wts_biomass):
    """Move fish south (A10) and blend their length with that of the residents (A15), in place."""
    young = resampled(p, u, "past_wts_movement")
    if 0 < young < 1 and wts_biomass > 0:
        shift = p["movement_slope"] * log(wts_biomass / p["movement_reference"])
        young = logistic(log(young / (1 - young)) + shift)
    shares = {
        "cts": (p["cts_movement"], 0, 0, 0, 0, 0),
        "wts": (young, p["older_movement"] * young, 1, 0, 0, 0),
    }
    for a in AGES:
        resident, arrived = sum(numbers[stock, "south"][a] for stock in STOCKS), 0.0
        for stock in STOCKS:
            moving = shares[stock][a] * numbers[stock, "west"][a]
            numbers[stock, "west"][a] -= moving
            numbers[stock, "south"][a] += moving
            arrived += moving
        if arrived > 0:
            total = arrived * lengths["west"][a] + resident * lengths["south"][a]
            lengths["south"][a] = total / (arrived + resident)


def spawning_biomass(p, area, numbers, lengths):  # A7, A12
    mature = [w * f for w, f in zip(weights(p), maturities(p), strict=True)]
    by_age = zip(numbers[1:], lengths[1:], p[f"{area}_october_length_sd"], strict=True)
    return sum(n * dot(proportions(mean, sd, drop_negative=True), mature) for n, mean, sd in by_age)


# Surveys


def november_biomass(p, numbers, lengths, stocks=STOCKS):  # A9
    weight = {area: mean_by_age(p, area, 4, lengths, weights(p)) for area in AREAS}
    return {c: sum(dot(numbers[stock, c], weight[c]) for stock in stocks) for c in AREAS}


def june_recruits(in_april, caught, m):
    """A11: a month's mortality either side of two thirds of quarter 2's catch."""
    recruits = dict.fromkeys(AREAS, 0.0)
    for g in GROUPS:
        month = exp(-m[g][0] / 12)
        recruits[g[1]] += (in_april[g][0] * month - 2 / 3 * caught[g][0]) * month
    return recruits


def observed(p, z, kind, truth):  # A23, A24
    seen = surveys(p | {"sardine_survey_bias_cv": p["survey_bias_cv"]}, z, kind, truth)
    return elements(f"sardine_{kind}", seen)


# The fishery


def quarterly(shares, initial, final):
    """A limit by quarter. The second half of the year gets what the final limit leaves."""
    left = max(final - initial * (shares[0] + shares[1]), 0.0)
    late = [left * ratio(share, shares[2] + shares[3]) for share in shares[2:]]
    return [initial * shares[0], initial * shares[1], *late]


def fished(p, area, tonnage, available):
    """The fished proportion of each stock, from its exploitable biomass (A21, A22)."""
    cts, wts = available["cts"], available["wts"]
    if area == "south":
        f = dict.fromkeys(STOCKS, ratio(tonnage, cts + wts))
    else:
        phi1, phi2 = p["south_west_wts_weighting"], p["north_west_cts_weighting"]
        south_west = ratio(p["south_west_share"] * tonnage, phi1 * wts + cts)
        north_west = ratio((1 - p["south_west_share"]) * tonnage, phi2 * cts + wts)
        f = {"cts": south_west + phi2 * north_west, "wts": phi1 * south_west + north_west}
    return {stock: min(f[stock], p["catch_cap"]) for stock in STOCKS}


def fish(p, q, wanted, numbers, lengths, out):
    """One quarter's pulse (A18-A20). Adds its tonnages to `out`; returns the numbers caught."""
    caught = {g: [0.0] * 6 for g in GROUPS}
    young = 1 if q == 4 else 0  # the age of small sardine
    for area in AREAS:
        w, s = weights(p, area), selectivities(p, area, q)
        weight = mean_by_age(p, area, q, lengths, w)
        selected = mean_by_age(p, area, q, lengths, s)
        selected_weight = mean_by_age(
            p, area, q, lengths, [a * b for a, b in zip(w, s, strict=True)]
        )
        tac, large, small = wanted[f"sardine_tac[{area}]"], 0.0, 0.0
        if area == "west":
            large = wanted["large_sardine_allowance"]
            small = wanted["small_sardine_allowance"] + wanted["bycatch_allowance"]

        # Small sardine first (A19, A21).
        alive = {stock: list(numbers[stock, area]) for stock in STOCKS}
        available = {stock: alive[stock][young] * weight[young] for stock in STOCKS}
        bycatch = {}
        for stock, f in fished(p, area, small, available).items():
            caught[stock, area][young] = f * alive[stock][young]
            alive[stock][young] -= caught[stock, area][young]
            bycatch[stock] = f * available[stock]
            out[f"sardine_stock_bycatch[{stock}]"] += bycatch[stock]
            out["bycatch_with_anchovy"] += bycatch[stock] * ratio(
                wanted["bycatch_allowance"], small
            )

        # Then the directed catch, along with the bycatch of large sardine (A20, A22).
        available = {stock: dot(alive[stock], selected_weight) for stock in STOCKS}
        landed = 0.0
        for stock, f in fished(p, area, tac + large, available).items():
            for a in AGES:
                caught[stock, area][a] += f * selected[a] * alive[stock][a]
            landed += f * available[stock]
            out[f"sardine_stock_catch[{stock}]"] += f * available[stock] + bycatch[stock]

        directed = landed * ratio(tac, tac + large)
        out[f"sardine_catch[{area}]"] += landed + sum(bycatch.values())
        out[f"sardine_directed_catch[{area}]"] += directed
        out[f"sardine_shortfall[{area}]"] += max(0.0, tac - directed)
        out["large_sardine_bycatch"] += landed * ratio(large, tac + large)
        out["small_sardine_bycatch"] += sum(bycatch.values())
    return caught


# The projection


class Sardine:
    """One replicate, quarter by quarter. `out` gathers the outputs of the year."""

    def __init__(self, options, parameters, normal, uniform, start_year):
        self.options, self.parameters, self.start_year = options, parameters, start_year
        self.normal, self.uniform, self.y, self.p = normal, uniform, 0, parameters[0]
        p = self.p
        self.numbers = {
            ("cts", "west"): list(p["cts_numbers"]),
            ("cts", "south"): [0.0] * 6,
            ("wts", "west"): [*p["wts_west_numbers"], 0.0, 0.0, 0.0],
            ("wts", "south"): list(p["wts_south_numbers"]),
        }
        self.residual = {stock: p[f"{stock}_recruitment_residual"] for stock in STOCKS}
        self.lengths = {c: [curve(p, c, a + SINCE_OCTOBER[4]) for a in AGES] for c in AREAS}
        if "south_initial_length" in p:
            self.lengths["south"][1:] = p["south_initial_length"]
        self.pulse_left = 0
        self.poor = options["regimes"] and self.u("regime_switch") < p["other_regime_at_start"]
        self.out = Counter()
        self.november(survivors(self.numbers, mortality(parameters[1]), -1 / 8))  # A1, backwards

    def z(self, stream):
        return self.normal(stream, self.y)

    def u(self, stream):
        return self.uniform(stream, self.y)

    def november(self, numbers):
        self.biomass = november_biomass(self.p, numbers, self.lengths)
        self.wts_biomass = sum(november_biomass(self.p, numbers, self.lengths, ["wts"]).values())
        self.survey = observed(self.p, self.z, "survey", self.biomass)

    def begin_year(self, initial, final):
        """Draw the year's pulse and regime, and plan each limit's tonnage by quarter."""
        self.y += 1
        p = self.p = self.parameters[self.y]
        self.pulse_left = max(0, self.pulse_left - 1)
        if self.options["pulses"]:
            starts = not self.pulse_left and self.u("pulse_start") < p["pulse_probability"]
            if (
                starts
                or self.parameters[0].get("forced_pulse_year") == self.start_year + self.y - 1
            ):
                self.pulse_left = p["pulse_duration"]
        if self.options["regimes"] and self.u("regime_switch") < p["regime_switch_probability"]:
            self.poor = not self.poor
        self.out = Counter(wts_pulse=float(self.pulse_left > 0))

        self.plan = {}
        for name, season in SEASONS.items():
            past = f"past_{name.removesuffix('_allowance')}_share"
            taken = resampled(p, self.u, past) if past in p else 1.0
            taken *= p["sardine_uptake"] if name.startswith("sardine_tac") else 1.0
            self.plan[name] = quarterly(p[season], taken * initial[name], taken * final[name])

    def regime(self, stock):
        return self.p[f"{stock}_regime_multiplier"] if self.poor else 1.0

    def first_of_october(self):
        """Age (A3), spawn and recruit (A4-A6)."""
        p, out = self.p, self.out
        numbers = self.numbers = {g: aged(n) for g, n in self.numbers.items()}
        numbers["cts", "south"] = [0.0] * 6
        west_share = {"cts": 1.0, "wts": resampled(p, self.u, "past_west_recruit_share")}
        for stock in STOCKS:
            spawners = {
                c: spawning_biomass(p, c, numbers[stock, c], self.lengths[c]) for c in AREAS
            }
            parents = sum(spawners.values())
            recruits, self.residual[stock] = simulated_recruits(
                self.options, p, self.z, self.u, stock, parents, self.residual[stock]
            )
            recruits *= self.regime(stock)
            if stock == "wts" and self.pulse_left:
                recruits = p["pulse_recruits"] * exp(p["pulse_sd"] * self.z("pulse_size"))
                recruits *= min(1.0, parents / p["pulse_hinge"]) * p["wts_recruitment_multiplier"]
                west_share[stock] = p["pulse_west_share"]
            for area, own in split(recruits, west_share[stock]).items():
                numbers[stock, area][0] = out[f"sardine_recruits[{stock},{area}]"] = own
                out[f"sardine_spawning_biomass[{stock},{area}]"] = spawners[area]

    def quarter(self, q):
        p, out = self.p, self.out
        m = mortality(self.parameters[self.y + 1] if q == 4 else p)
        if q == 4:  # each age takes the length of the one below, the plus group included
            self.lengths = lengths_at(p, 0, self.lengths["south"][:5], 1 / 8)
            self.first_of_october()
        step = 1 / 8 if q == 4 else 1 / 4
        self.lengths = lengths_at(p, SINCE_OCTOBER[q], self.lengths["south"][1:], step)

        middle = survivors(self.numbers, m)
        if q == 3:
            move(p, self.u, middle, self.lengths, self.wts_biomass)
        wanted = {name: tonnages[q - 1] for name, tonnages in self.plan.items()}
        caught = fish(p, q, wanted, middle, self.lengths, out)
        left = {g: [max(0.0, middle[g][a] - caught[g][a]) for a in AGES] for g in GROUPS}
        if q == 2:
            recruits = june_recruits(self.numbers, caught, m)
            out.update(observed(p, self.z, "recruit_survey", recruits))
        if q == 3:
            out["cts_lost"] = sum(left["cts", "south"])
        if q == 4:
            for c in AREAS:
                rate = harvest_rate(out[f"sardine_catch[{c}]"], self.biomass[c])
                out[f"sardine_area_harvest_rate[{c}]"] = rate
            self.november(left)
        self.numbers = survivors(left, m)

    def outputs(self):
        return {
            **self.out,
            **self.survey,
            **elements("sardine_biomass", self.biomass),
            **{f"south_mean_length[{a}]": self.lengths["south"][a] for a in AGES},
            **{
                f"sardine_numbers[{stock},{area},{a}]": self.numbers[stock, area][a]
                for stock, area in GROUPS
                for a in AGES
            },
        }


def project(options, parameters, normal, uniform, limits, start_year):
    """Project one replicate. Returns the opening survey, then every output of each year.

    `parameters[0]` holds at the start and `parameters[y]` in year y, whose (initial, final) limits
    are `limits[y - 1]`; one more set gives the last quarter's natural mortality. `normal` and
    `uniform` take a stream's name and a year. `start_year` is the calendar year of y = 1.
    """
    sardine = Sardine(options, parameters, normal, uniform, start_year)
    years = [sardine.survey]
    for initial, final in limits:
        sardine.begin_year(initial, final)
        for q in (1, 2, 3, 4):
            sardine.quarter(q)
        years.append({k: v for k, v in sardine.outputs().items() if not k.startswith(JOINT_ONLY)})
    return years
