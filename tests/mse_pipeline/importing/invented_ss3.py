"""A small invented stock, written as Stock Synthesis would report it.

It has two sexes and two fleets. The trawl discards small fish, and half of those survive.
Everything here is in Stock Synthesis's units: tonnes, kilograms and thousands.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

AGES = np.arange(9)
FIRST, START = 2005, 2021
FLEETS = "Trawl-North", "LongLine"
SEXES = 1, 2

WEIGHT = np.outer([3.0, 2.2], (1 - np.exp(-0.3 * (AGES + 0.8))) ** 3)
FECUNDITY = WEIGHT[0] / (1 + np.exp(-2.0 * (AGES - 3))) * (AGES > 0)
# By fleet, sex and age.
SELECTED = 1 / (1 + np.exp(-1.5 * (AGES - np.array([[1.5, 2.0], [4.0, 4.5]])[..., None])))
CAUGHT_WEIGHT = WEIGHT * np.array([1.2, 1.4])[:, None, None]
KEPT = np.ones_like(SELECTED)
KEPT[0] = 1 / (1 + np.exp(-2.0 * (AGES - 2)))
DISCARD_WEIGHT = 0.8 * CAUGHT_WEIGHT * (1 - KEPT)
FATES = {
    "sel_nums": SELECTED,
    "dead_nums": SELECTED * (1 + KEPT) / 2,
    "sel*ret_nums": SELECTED * KEPT,
    "sel*wt": SELECTED * CAUGHT_WEIGHT,
    "dead*wt": SELECTED * (CAUGHT_WEIGHT - DISCARD_WEIGHT / 2),
    "sel*ret*wt": SELECTED * (CAUGHT_WEIGHT - DISCARD_WEIGHT),
}


@dataclass(frozen=True)
class Stock:
    version: str = "3.30"
    forecast_years: int = 5
    curve: int = 3
    """Stock Synthesis's option: 2 is Ricker, 3 Beverton-Holt, 4 none and 5 a hockey stick."""
    steepness: float = 0.75
    unfished_recruits: float = 50_000
    mortality: float = 0.25
    """Of females. That of males is a fifth more."""
    forecast_f: tuple[float, float] = (0.15, 0.1)
    first_f: tuple[tuple[float, float], ...] = ()
    """That of the forecast's first years, if they differ from the rest."""
    held_recruits: float | None = None
    regime: float = 1
    seasons: int = 1
    spawning_time: float = 0
    """In years, within the first season. Not in 3.24."""
    settling_season: int = 1
    settling_wait: float = 0
    """In years, from the start of that season. Not in 3.24."""
    hessian: bool = True
    faulty_fecundity: bool = False
    """As 3.30.16 prints it with empirical weights. wtatage.ss_new is then written too."""

    @property
    def years(self):
        return range(FIRST, START + self.forecast_years)

    @property
    def natural(self):
        return self.mortality * np.outer([1, 1.2], np.ones(len(AGES)))

    @cached_property
    def virgin(self):
        unsettled = (self.settling_season - 1) / self.seasons + self.settling_wait
        lived = np.maximum(AGES - unsettled, 0)
        numbers = self.unfished_recruits / 2 * np.exp(-self.natural * lived)
        numbers[:, -1] /= 1 - np.exp(-self.natural[:, -1])
        return numbers

    @cached_property
    def virgin_spawners(self):
        return self.virgin[0] @ FECUNDITY * np.exp(-self.mortality * self.spawning_time)

    def expected(self, spawners):
        h, size = self.steepness, spawners / self.virgin_spawners
        shapes = {2: size * np.exp(h * (1 - size)), 4: 1, 5: min(size / h, 1)}
        return self.unfished_recruits * shapes.get(
            self.curve, 4 * h * size / (1 - h + (5 * h - 1) * size)
        )

    @cached_property
    def course(self):
        """What happens in each year and season."""
        numbers, course = self.virgin * (AGES > 0), {}
        for year, season in itertools.product(self.years, range(1, self.seasons + 1)):
            past = np.array([0.03, 0.01]) * (year - FIRST + 1) * 0.7
            ahead = (*self.first_f, self.forecast_f)
            f = past if year < START else np.array(ahead[min(year - START, len(ahead) - 1)])
            total = self.natural + np.tensordot(f, FATES["dead_nums"], 1)
            if season == 1:
                spawners = numbers[0] * np.exp(-total[0] * self.spawning_time) @ FECUNDITY
                level = expected = self.expected(spawners)
                if year >= START:
                    level = self.held_recruits or expected * self.regime
                recruits = level * np.exp(0.5 * np.sin(2.3 * year) * (year < START))
            if settles := season == self.settling_season:
                numbers[:, 0] = recruits / 2 * np.exp(self.natural[:, 0] * self.settling_wait)
            mean = numbers * -np.expm1(-total / self.seasons) / total
            course[year, season] = {
                "numbers": numbers,
                "f": f,
                "spawners": spawners,
                "recruitment": (expected, level, level, recruits),
                "settled": recruits * settles,
                **{name: f * (mean * each).sum(axis=(1, 2)) for name, each in FATES.items()},
            }
            numbers = numbers * np.exp(-total / self.seasons)
            if season == self.seasons:
                older = np.column_stack([[0, 0], numbers[:, :-1]])
                older[:, -1] += numbers[:, -1]
                numbers = older
        return course

    @property
    def is_old(self):
        return self.version.startswith("3.24")

    @property
    def parameters(self):
        """Each label's value and coefficient of variation."""
        return {
            "NatM_p_1_Fem_GP_1": (self.mortality, 0.08),
            "NatM_p_1_Mal_GP_1": (np.log(1.2), 0),
            "SR_LN(R0)": (np.log(self.unfished_recruits), 0.01),
            "SR_BH_steep": (self.steepness, 0.1),
            **({"SR_hockey_Rmin": (0, 0)} if self.curve == 5 else {}),
            "SR_sigmaR": (0.5, 0),
            "SR_autocorr": (0.2, 0),
        }

    @property
    def derived(self):
        name = "SPB" if self.is_old else "SSB"
        return {
            f"{name}_Virgin": (self.virgin_spawners, 0.09),
            **{f"{name}_{y}": (self.course[y, 1]["spawners"], 0.15) for y in self.years},
            "Recr_Virgin": (self.unfished_recruits, 0.11),
            **{f"Recr_{y}": (self.course[y, 1]["recruitment"][-1], 0.2) for y in self.years},
        }


def write_run(folder, *, covar=True, draws=0, vectors=True, **settings):
    """Write Report.sso and its companions, and return the folder. `settings` are `Stock`'s.

    With `draws`, mcmc/ holds an MCMC, and with `vectors` that has numbers at age.
    """
    stock, folder = Stock(**settings), Path(folder)
    tables = _opening, _estimates, _time_series, _spawn_recruit, _age_selex, _at_age
    _write(folder / "Report.sso", [line for table in tables for line in table(stock)])
    if covar and stock.hessian:
        _write(folder / "covar.sso", _covar(stock))
    if stock.faulty_fecundity:
        rows = [_row(year, 1, 1, 1, 1, -2, *FECUNDITY, "#fecundity") for year in stock.years]
        _write(folder / "wtatage.ss_new", ["8 # maxage", *rows, _row(-9999, *[1] * 14)])
    if draws:
        _write_mcmc(folder / "mcmc", stock, draws, vectors)
    return folder


def _write(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")


def _row(*cells):
    return " ".join(cell if isinstance(cell, str) else f"{cell:.6g}" for cell in cells)


def _title(stock, name, rest=""):
    return f"\n{name} {rest}" if stock.is_old else f"\n {name} report:1 {rest}"


def _era(year):
    return "TIME" if year < START else "FORE"


def _opening(stock):
    yield "#V3.24Z" if stock.is_old else f"#V{stock.version}.21.00;_safe;_invented"
    for name in ("DEFINITIONS", "TIME_SERIES", "NUMBERS_AT_AGE", "AGE_SELEX", "Dynamic_Bzero"):
        yield f"X {name}" if stock.is_old else f"Y {name} report:1"
    yield _title(stock, "DEFINITIONS")
    durations = [1 / stock.seasons] * stock.seasons
    if stock.is_old:
        yield _row("Season_Durations", *durations)
        yield _row("fleet_names:", *FLEETS, "Survey")
    else:
        yield _row("Season_Durations:", *durations)
        yield _row("Spawn_timing_in_season:", stock.spawning_time)
        yield f"Empirical_wt_at_age(0,1): {stock.faulty_fecundity:d}"
        yield "Fleet fleet_type timing area Fleet_name"
        yield from (_row(k, 1, -1, 1, name) for k, name in enumerate(FLEETS, 1))
        yield "3 3 1 1 Survey"
        yield _title(stock, "RECRUITMENT_DIST")
        yield "Settle# settle_timing# G_pattern Area Seas Age Time_w/in_seas"
        yield _row(1, 1, 1, 1, stock.settling_season, 0, stock.settling_wait)
    yield "\nMG_parms_Using_offset_approach_#:_2"


def _estimates(stock):
    yield _title(stock, "PARAMETERS")
    yield "Num Label Value Status Parm_StDev Pr_type"
    for k, (label, (value, cv)) in enumerate(stock.parameters.items(), 1):
        error = value * cv * stock.hessian if cv else "_"
        yield _row(k, label, value, "OK" if cv else "NA", error, "No_prior")
    yield _title(stock, "DERIVED_QUANTITIES")
    yield "F_report_basis: _abs_F;_with_F=Z-M;_for_ages_unweighted_3_6"
    yield " LABEL Value StdDev" if stock.is_old else "Label Value StdDev"
    for label, (value, cv) in stock.derived.items():
        yield _row(label, value, value * cv * stock.hessian)


def _time_series(stock):
    yield _title(stock, "TIME_SERIES", "BioSmry_age:_1 Continuous_F")
    kinds = {"sel(B)": "sel*wt", "dead(B)": "dead*wt", "retain(B)": "sel*ret*wt", "F": "f"}
    columns = [f"{kind}:_{k}" for k in (1, 2) for kind in kinds]
    yield _row("Area Yr Era Seas Bio_all SpawnBio Recruit_0", *columns)
    for (year, season), now in stock.course.items():
        biomass = (now["numbers"] * WEIGHT).sum()
        spawners = now["spawners"] if season == 1 else "_"
        catches = [now[name][k] for k in (0, 1) for name in kinds.values()]
        yield _row(1, year, _era(year), season, biomass, spawners, now["settled"], *catches)


def _spawn_recruit(stock):
    yield _title(stock, "SPAWN_RECRUIT", f"Function: {stock.curve}")
    yield _row(stock.steepness, "steep" if stock.is_old else "steepness")
    if stock.is_old:
        yield "year spawn_bio exp_recr with_env adjusted pred_recr"
    else:
        yield "Yr SpawnBio exp_recr with_regime bias_adjusted pred_recr"
    yield _row("Virg", stock.virgin_spawners, *[stock.unfished_recruits] * 4)
    for year in stock.years:
        yield _row(year, stock.course[year, 1]["spawners"], *stock.course[year, 1]["recruitment"])


def _age_selex(stock):
    yield _title(stock, "AGE_SELEX")
    names = "factor fleet year seas gender" if stock.is_old else "Factor Fleet Yr Seas Sex"
    yield _row(names, "Morph Label", *AGES)
    years = [year for year in stock.years if year <= START or not stock.is_old]
    for year in years:
        unfilled = stock.faulty_fecundity and year >= START
        yield _row("Fecund NA", year, 1, 1, 1, "x", *FECUNDITY * (not unfilled))
    for fleet, season, sex in itertools.product((1, 2), range(1, stock.seasons + 1), SEXES):
        rows = [
            (k, y, x) for y in years for k, x in (("Asel2", SELECTED), ("bodywt", CAUGHT_WEIGHT))
        ]
        for factor, year, values in rows + [(k, START, x) for k, x in FATES.items()]:
            yield _row(factor, fleet, year, season, sex, sex, "x", *values[fleet - 1, sex - 1])


def _at_age(stock):
    group = "Gender BirthSeas SubMorph" if stock.is_old else "Sex Settlement Platoon"
    yield _title(stock, "NUMBERS_AT_AGE")
    yield _row("Area Bio_Pattern", group, "Morph Yr Seas Beg/Mid Era", *AGES)
    for sex, ((year, season), now) in itertools.product(SEXES, stock.course.items()):
        yield _row(1, 1, sex, 1, 1, sex, year, season, "B", _era(year), *now["numbers"][sex - 1])
    yield _title(stock, "Natural_Mortality")
    yield _row("Bio_Pattern", *group.split()[:2], "Seas", *AGES)
    for sex, season in itertools.product(SEXES, range(1, stock.seasons + 1)):
        yield _row(1, sex, 1, season, *stock.natural[sex - 1])
    yield _title(stock, "MEAN_BODY_WT(begin)")
    yield _row("Morph Yr Seas", *AGES)
    yield from (_row(sex, FIRST, 1, *WEIGHT[sex - 1]) for sex in SEXES)
    yield _title(stock, "Dynamic_Bzero")
    yield "Z_AT_AGE_Annual_1 No_fishery"


def _covar(stock):
    """Every correlation is 0.3."""
    errors = {k: x * cv for k, (x, cv) in (stock.parameters | stock.derived).items() if cv}
    lines = [
        _row(4, len(errors)),
        "active-i active-j all-i all-j Par?-i Par?-j label-i label-j corr",
    ]
    for i, (label, error) in enumerate(errors.items(), 1):
        lines.append(_row(i, 0, i, i, "Par Std", label, "_", error))
        others = enumerate(list(errors)[: i - 1], 1)
        lines += [_row(i, j, i, j, "Par Par", label, other, 0.3) for j, other in others]
    return lines


def _write_mcmc(folder, stock, draws, vectors):
    varied = "mortality", "steepness", "unfished_recruits"
    factors = np.exp(np.random.default_rng(1).normal(0, 0.07, (draws, len(varied))))
    chain = {
        100 + 2 * k: replace(
            stock, **{n: getattr(stock, n) * x for n, x in zip(varied, row, strict=True)}
        )
        for k, row in enumerate(factors)
    }
    for name, kind in (("posteriors", "parameters"), ("derived_posteriors", "derived")):
        labels = [label for label, (_, cv) in getattr(stock, kind).items() if cv]
        tables = {k: getattr(draw, kind) for k, draw in chain.items()}
        rows = [_row(k, 50, *(each[label][0] for label in labels)) for k, each in tables.items()]
        _write(folder / f"{name}.sso", [_row("Iter Objective_function", *labels), *rows])
    if vectors:
        rows = [
            _row(1, k, 50, "N_at_Age", 1, sex, *draw.course[START, 1]["numbers"][sex - 1])
            for k, draw in chain.items()
            for sex in SEXES
        ]
        _write(folder / "posterior_vectors.sso", [f"Endyr+1= {START}", *rows])
