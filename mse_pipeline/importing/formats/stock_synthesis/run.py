"""The shape of a run: its years, seasons, fleets and groups of fish, and their time series."""

import itertools
import re
import unicodedata
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse_pipeline.importing.description import NUMBERS_IN
from mse_pipeline.importing.formats.stock_synthesis.report import Report, ReportTable
from operating_models.declaration import Array

KILOGRAMS = 1e3
"""In grams."""
_TABLE_OF_FLEETS = r"^\s*Fleet\s+fleet_type\s.*Fleet_name"


class Group(NamedTuple):
    """One of Stock Synthesis's morphs in one area. Without movement or sex change, none mix."""

    sex: int
    area: int
    pattern: int
    settlement: int
    platoon: int
    morph: int


class SynthesisRun:
    """The layout of one run. `assumed` gathers what its readers have had to assume."""

    def __init__(self, report: Report, numbers_in: str = "thousands") -> None:
        self.report = report
        self.number_scale = 1000.0 ** NUMBERS_IN[numbers_in]
        """What turns the run's numbers into billions."""
        self.biomass_scale = 1000.0 ** (NUMBERS_IN[numbers_in] + 1)
        """What turns its biomass into thousand tonnes, and its spawning output into our unit."""
        self.assumed: list[str] = []
        _refuse_what_we_lack(report)
        self.durations = np.array(report.numbers("Season_Durations"))
        if not (self.durations > 0).all() or abs(self.durations.sum() - 1) > 1e-3:
            raise report.error(
                "DEFINITIONS: Season_Durations must add up to one year. A run whose years stand "
                "for seasons cannot be imported: fit it with whole years"
            )
        self.seasons = list(range(1, len(self.durations) + 1))

        table = report.table("TIME_SERIES", "yr", ["area", "era", "seas", "bio_all", "spawnbio"])
        self.is_pope = any(name.startswith("hrate:_") for name in table.header)
        self.series = _time_series(table, self.seasons)
        self.fleets = _fleets(report, table)
        self.fitted = sorted({year for (year,) in table.where("era", "TIME").by("yr")})
        if not self.fitted:
            raise table.error("has no row of the era TIME")
        self.start = self.fitted[-1] + 1

        self._numbers = report.table("NUMBERS_AT_AGE", "yr", ["beg/mid"]).where("beg/mid", "B")
        self._rows = self._numbers.by("area", "morph", "yr", "seas")
        self.oldest = len(self._numbers.ages) - 1
        arrivals = self._arrivals()
        self.groups = list(arrivals)
        self.first_age = min(age for age, _ in arrivals.values())
        self.settling_season = [season for _, season in arrivals.values()]
        if any(age != self.first_age for age, _ in arrivals.values()):
            raise report.error(
                "recruits settle at more than one age, which single_stock cannot represent. "
                "Fit the run with one age of settlement"
            )
        self.ages = list(range(self.first_age, self.oldest + 1))

    def _arrivals(self) -> dict[Group, tuple[int, int]]:
        """The age and season at which each group first holds fish, if it ever does."""
        table = self._numbers
        settlement = "settlement" if "settlement" in table.header else "birthseas"
        arrivals = {}
        for key in sorted(table.by("sex", "area", "bio_pattern", settlement, "platoon", "morph")):
            group = Group(*key)
            held = [self._at_age(group, self.fitted[-1], season) > 0 for season in self.seasons]
            with_fish = np.argwhere(np.transpose(held))
            if len(with_fish):
                arrivals[group] = int(with_fish[0, 0]), self.seasons[with_fish[0, 1]]
        if not arrivals:
            raise table.error(f"has no fish in {self.fitted[-1]}")
        return arrivals

    def _at_age(self, group: Group, year: int, season: int) -> Array:
        row = self._rows.get((group.area, group.morph, year, season))
        if row is None:
            raise self._numbers.error(
                f"has no row for area {group.area}, morph {group.morph} in season {season} "
                f"of {year}, which TIME_SERIES has. Is the file whole, and of one run?"
            )
        return self._numbers.at_age(row)

    def numbers(self, year: int) -> Array:
        """Numbers by group and age at the start of a year. The first age is as it settles."""
        numbers = np.array([self._at_age(group, year, 1) for group in self.groups])
        for g, (group, season) in enumerate(zip(self.groups, self.settling_season, strict=True)):
            numbers[g, self.first_age] = self._at_age(group, year, season)[self.first_age]
        return numbers[:, self.first_age :] * self.number_scale

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Biomass, recruits and catch by year, under our names and in our units."""

        def total(pattern: str, rows: pd.DataFrame = self.series) -> "pd.Series[float]":
            return rows.filter(regex=pattern).sum(axis=1, skipna=False).groupby("year").sum()

        return pd.DataFrame(
            {
                "spawning_biomass": total("spawnbio") * self.biomass_scale,
                "biomass": total("bio_all", self.series.query("season == 1")) * self.biomass_scale,
                "recruits": total("recruit_0") * self.number_scale,
                "catch": total(r"dead\(b\)") * self.biomass_scale,
                "landings": total(r"retain\(b\)") * self.biomass_scale,
            }
        )

    @cached_property
    def ahead(self) -> list[int]:
        """The forecast's years. A run that made none may still print rows of zeros."""
        whole = self.series.notna().all(axis=1).groupby("year").all()
        usable = whole & (self.totals[["spawning_biomass", "biomass"]] > 0).all(axis=1)
        listed = [int(year) for year in usable.index if year >= self.start]
        years = list(itertools.takewhile(lambda year: usable[year], listed))
        if years and years != listed:
            self.assumed.append(f"The forecast has no results after {years[-1]}, so it ends there.")
        return years

    @cached_property
    def bycatch_only(self) -> list[int]:
        """The numbers of the fleets that the run declares to take only bycatch."""
        errors = self.report.numbers("Catch_error(-1_for_bycatch_only)")
        numbers = [number for number, error in enumerate(errors, 1) if error < 0]
        numbers += map(int, re.findall(r"(?m)^ *2 .*# Fleet:_(\d+)_", self.report.text))
        if self.report.search(_TABLE_OF_FLEETS):
            table = self.report.table("DEFINITIONS", "fleet_type", ["fleet", "fleet_name"])
            numbers += [number for (number,) in table.where("fleet_type", "2").by("fleet")]
        return numbers

    @property
    def base_year(self) -> int:
        """The year whose biology a projection keeps."""
        return self.start if self.ahead else self.fitted[-1]

    @cached_property
    def before_spawning(self) -> Array:
        """The share of each season that comes before spawning."""
        spawners = self.series["spawnbio"].groupby("season").sum()
        within = self.report.numbers("Spawn_timing_in_season", "spawntiming as frac. of year")
        spawning = int(np.argmax(spawners))
        shares = (np.arange(len(self.seasons)) < spawning).astype(float)
        shares[spawning] = sum(within) / self.durations[spawning]
        return shares

    @cached_property
    def labels(self) -> list[str]:
        """The name of each group, from whatever tells the groups apart."""
        varying = [
            name
            for name in Group._fields[:-1]
            if len({getattr(group, name) for group in self.groups}) > 1
        ]

        def part(name: str, value: int) -> str:
            return ("female" if value == 1 else "male") if name == "sex" else f"{name}_{value}"

        return [
            "_".join(part(name, getattr(group, name)) for name in varying) or "all"
            for group in self.groups
        ]


def _refuse_what_we_lack(report: Report) -> None:
    for present, feature, remedy in (
        (_fish_move(report), "movement between areas", "with one area, or without movement"),
        (report.labels("Herm"), "hermaphroditism", "with the sexes combined"),
        (report.labels("M2_"), "predators (M2)", "with their mortality as part of M"),
    ):
        if present:
            raise report.error(
                f"the run has {feature}, which single_stock cannot represent. "
                f"Fit it {remedy}, and import that run"
            )


def _fish_move(report: Report) -> bool:
    if not report.has("MOVEMENT"):
        return bool(report.labels("MoveParm"))
    table = report.table("MOVEMENT", "source_area", ["dest_area"])
    return any(
        table.text(row, "source_area") != table.text(row, "dest_area")
        and table.at_age(row).max() > 1e-6  # its logistic form never gives quite zero
        for row in table.rows
    )


def _time_series(table: ReportTable, seasons: list[int]) -> pd.DataFrame:
    """TIME_SERIES by year, season and area. `_` is zero, and only a forecast may have a gap."""
    table = table.where("era", "TIME", "FORE")
    wanted = r"bio_all|spawnbio|recruit_0|(sel\(b\)|dead\(b\)|retain\(b\)|f|hrate):_[0-9]+"
    columns = [name for name in table.header if re.fullmatch(wanted, name)]
    widths: dict[tuple[str, str], int] = {}
    values = {}
    for key, row in table.by("yr", "seas", "area").items():
        era = table.text(row, "era")
        if len(row.cells) != widths.setdefault((era, table.text(row, "seas")), len(row.cells)):
            raise table.error("has more or fewer values than the rows before it", row)
        values[key] = [
            0.0 if table.text(row, name) == "_" else table.number(row, name, gaps=era == "FORE")
            for name in columns
        ]
    if not values:
        raise table.error("has no rows")
    years, _, areas = (sorted(set(labels)) for labels in zip(*values, strict=True))
    unbroken = range(years[0], years[0] + len(years))
    for year, season, area in itertools.product(unbroken, seasons, areas):
        if (year, season, area) not in values:
            raise table.error(f"has no row for area {area} in season {season} of {year}")
    index = pd.MultiIndex.from_tuples(list(values), names=["year", "season", "area"])
    series = pd.DataFrame(list(values.values()), index, columns).sort_index()
    return series.rename(columns=lambda name: name.replace("hrate:", "f:"))


def _fleets(report: Report, series: ReportTable) -> dict[int, str]:
    """The names of the fleets that can catch, by their numbers in the run."""
    rates = [name for name in series.header if re.fullmatch(r"(f|hrate):_[0-9]+", name)]
    numbers = [int(name.partition("_")[2]) for name in rates]
    needed = [f"{kind}(b):_{number}" for number in numbers for kind in ("sel", "dead", "retain")]
    for column in ("recruit_0", *(needed or ["f:_1"])):
        if column not in series.header:
            raise series.error(f"has no column {column}")
    names = dict(enumerate(report.setting("fleet_names", "Fleet_name"), 1))
    if not names and report.search(_TABLE_OF_FLEETS):
        table = report.table("DEFINITIONS", "fleet_type", ["fleet", "fleet_name"])
        names = {number: row.cells[-1] for (number,), row in table.by("fleet").items()}
    fleets: dict[int, str] = {}
    for number in numbers:
        name = _safe(names.get(number, "")) or f"fleet_{number}"
        while name in fleets.values():
            name += f"_{number}"
        fleets[number] = name
    return fleets


def _safe(name: str) -> str:
    """A name in lower-case letters, digits and `_`.

    >>> _safe("Pêche-SD22&24")
    'peche_sd22_24'
    """
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")
