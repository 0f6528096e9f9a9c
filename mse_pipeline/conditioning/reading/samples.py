"""An assessment's samples by age and by length, and the biology of a stock with no growth curve."""

from collections.abc import Mapping

import numpy as np

from mse_pipeline.conditioning.equations.observations import BiologyTable, Observations
from mse_pipeline.conditioning.equations.settings import (
    Composition,
    LengthSettings,
    SardineSettings,
    StockSettings,
    within,
)
from mse_pipeline.conditioning.reading.seasons import Calendar
from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs import Record, Table, once, records
from operating_models.declaration import Array

_GRAMS = {"g": 1, "kg": 1000}
_LEAST_GRAMS = 1
_MOST_HEAVIER = 30


def read_survey_ages(calendar: Calendar, table: Table, data: Observations) -> None:
    """Fill in the surveys' shares at age. Fish beyond the oldest age join it."""
    settings = calendar.settings
    by_survey = dict(zip(settings.surveys, data.survey_ages, strict=True))
    ages = {name: range(settings.oldest + 1)[settings.ages_of(name)] for name in by_survey}
    for row in records(table, "year age number", "survey component"):
        name = row.choice("survey", settings.surveys)
        age = row.whole("age", high=200)
        season = calendar.season_of(row, settings.indices[name].month)
        number = row.number("number")
        place = calendar.place(row, season)
        if place is None:
            continue
        row.once("age", name, place, age)
        age = min(age, settings.oldest)
        if age in ages[name]:
            by_survey[name][*place, age] += number
        elif number:
            once(f"{table.path}: age {age} is not among the ages of {name}, and is left out")
    for name, counts in by_survey.items():
        if len(ages[name]) == 1 and counts.any():
            once(f"{table.path}: {name} sees one age, so its samples are left out")
            counts[:] = 0
    data.survey_ages[:] = _as_shares(data.survey_ages)


def read_catch_ages(calendar: Calendar, table: Table, data: Observations) -> None:
    """Fill in the catch's shares at age. Fish beyond the oldest age join it."""
    for row in records(table, "year age number", "quarter month component"):
        season, quarter, month = calendar.quarter(row)
        age = row.whole("age", high=200)
        place = calendar.place(row, season)
        if place:
            row.once("age", place, quarter, month, age)
            data.catch_ages[*place, min(age, calendar.settings.oldest)] += row.number("number")
    data.catch_ages[:] = _as_shares(data.catch_ages)


def _as_shares(counts: Array) -> Array:
    """Each sample's counts as shares. Where there is no sample, they stay 0."""
    return np.asarray(counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300))


def read_biology(settings: StockSettings, years: range, table: Table, data: Observations) -> None:
    """Fill in the weights, maturity and mortality. A value holds until a later year's."""
    rows = {}
    for row in records(table, "age weight maturity mortality", "year catch_weight"):
        year = row.whole("year") if "year" in table.header else 0
        age = row.whole("age", high=settings.oldest)
        row.once("age", year, age)
        rows[year, age] = row
    most = {"weight": np.inf, "catch_weight": np.inf, "maturity": 1, "mortality": 10}
    for name, values in data.biology._asdict().items():
        column = name if name in table.header else "weight"
        values[:] = np.nan
        for (year, age), row in sorted(rows.items()):
            if row.has(column):
                values[max(year - years[0], 0) :, age] = row.number(column, high=most[name])
                if name == "maturity" and age == 0 and row.number(column):
                    raise row.error(column, "must be 0 at age 0, as those fish are only just born")
        if np.isnan(values[0]).any():
            age = int(np.isnan(values[0]).argmax())
            raise InputError(f"{table.path}: has no {column} for age {age} in {years[0]}")
        if name.endswith("weight"):
            values *= _GRAMS[settings.weight_unit]
    _check_biology(settings, years, table, data.biology)


def _check_biology(
    settings: StockSettings, years: range, table: Table, biology: BiologyTable
) -> None:
    for what, values in (
        ("mortality in the plus group", biology.mortality[:, -1]),
        ("spawning weight at some age", (biology.weight * biology.maturity).max(axis=1)),
    ):
        if not values.all():
            raise InputError(f"{table.path}: needs {what} above 0, in {years[values.argmin()]}")
    weightless = (biology.weight == 0) & (biology.maturity > 0)
    if weightless.any():
        year, age = np.argwhere(weightless)[0]
        raise InputError(f"{table.path}: age {age} is mature in {years[year]}, but its weight is 0")
    heaviest = biology.weight.max(), biology.catch_weight.max()
    if max(heaviest) > _MOST_HEAVIER * min(heaviest):
        raise InputError(
            f"{table.path}: weight reaches {heaviest[0]:g} g, and catch_weight {heaviest[1]:g} g. "
            "Give both in the same unit"
        )
    if biology.weight.max() < _LEAST_GRAMS:
        once(
            f'{table.path}: no fish weighs a gram. If the weights are in kg, set weight_unit = "kg"'
        )
    for name, survey in settings.indices.items():
        weight = biology.weight * (biology.maturity if survey.counts == "spawners" else 1)
        if survey.counts != "numbers" and not weight[:, settings.ages_of(name)].any(axis=1).all():
            raise InputError(
                f"{table.path}: gives the ages of the survey {name} no {survey.counts}"
            )


class LengthReader:
    """Fills in the samples at length, and the weights that they imply."""

    def __init__(self, settings: LengthSettings, calendar: Calendar, data: Observations) -> None:
        self.settings = settings
        self.calendar = calendar
        self.data = data
        self.classes = settings.classes

    def read(self, tables: Mapping[str, Table], mean_weight: Array) -> None:
        """Read those tables that there are. `mean_weight` is the first survey's."""
        if "survey_lengths" in tables:
            counts = self._survey_lengths(tables["survey_lengths"])
            if self.settings.annual_weight:
                self._condition(tables["surveys"], mean_weight, counts[0])
        if "catch_lengths" in tables:
            self._catch_lengths(tables["catch_lengths"])
        if "prevalence" in tables:
            self._prevalence(tables["prevalence"])
        unused = (mean_weight > 0) & ~self.data.survey_lengths[0].any(axis=-1)
        if self.settings.annual_weight and unused.any():
            years = abridged(self.calendar.years[k] for k in np.flatnonzero(unused.any(axis=0)))
            once(f"{tables['surveys'].path}: no lengths, so mean_weight is unused, in {years}")

    def _class(self, row: Record) -> int:
        length = row.number("length")
        matches = np.flatnonzero(np.abs(self.classes - length) < 1e-6)
        if not matches.size:
            first, last, width = self.settings.lengths
            grid = f"{first:g} to {last:g} by {width:g}"
            raise row.error("length", f"{length:g} is off the grid: {grid}")
        return int(matches[0])

    def _survey_lengths(self, table: Table) -> Array:
        """Fill in the shares, and return the counts by survey, area, year and class."""
        settings = self.settings
        counts = np.zeros((*self.data.survey_lengths.shape[:-1], len(self.classes)))
        for row in records(table, "year length number", "survey component"):
            name = row.choice("survey", settings.surveys)
            length = self._class(row)
            number = row.number("number")
            season = self.calendar.season_of(row, settings.indices[name].month)
            place = self.calendar.place(row, season)
            if place:
                row.once("length", name, place, length)
                counts[list(settings.surveys).index(name), *place, length] = number
        self.data.survey_lengths[:] = self._shares(table, counts, settings.survey_lengths)
        return counts

    def _condition(self, surveys: Table, mean_weight: Array, counts: Array) -> None:
        """Fill in the ratio of the survey's mean weight to that which its lengths imply (A.8)."""
        a, b = self.settings.weight
        weights = a * (self.classes + self.settings.lengths[2] / 2) ** b
        known = (mean_weight > 0) & counts.any(axis=-1)
        ratio = mean_weight[known] * counts[known].sum(axis=-1) / (counts[known] @ weights)
        odd = (ratio < 0.2) | (ratio > 5)
        if odd.any():
            year = self.calendar.years[np.argwhere(known)[odd.argmax()][1]]
            raise InputError(
                f"{surveys.path}: mean_weight in {year} is {ratio[odd][0]:.3g} "
                "times what its lengths imply. Is it in grams?"
            )
        self.data.condition[known] = ratio

    def _catch_lengths(self, table: Table) -> None:
        counts = np.zeros((*self.data.catch.shape, len(self.classes)))
        for row in records(table, "year length number", "quarter month component"):
            season, quarter, month = self.calendar.quarter(row)
            length = self._class(row)
            number = row.number("number")
            if quarter is None:
                if "quarter" in table.header:
                    raise row.error("quarter", "found nothing, but lengths need their quarter")
                raise InputError(f"{table.path}: header: needs a column `quarter` or `month`")
            place = self.calendar.place(row, season)
            if place:
                row.once("length", place, quarter, month, length)
                counts[*place, quarter, length] += number
        self.data.catch_lengths[:] = self._shares(table, counts, self.settings.catch_lengths)

    def _shares(self, table: Table, counts: Array, composition: Composition) -> Array:
        outside = counts[..., ~within(self.classes, composition.range)].sum()
        if outside > 0:
            once(
                f"{table.path}: {outside / counts.sum():.2%} of the fish are outside "
                f"{list(composition.range)} cm, and are left out"
            )
        return _as_shares(counts @ composition.groups(self.classes))

    def _prevalence(self, table: Table) -> None:
        settings = self.settings
        if not isinstance(settings, SardineSettings):
            raise InputError(f"{table.path}: only the sardine model takes prevalence")
        if settings.components == 1:
            return
        for row in records(table, "year component length sampled infected"):
            length = self._class(row)
            sampled = row.whole("sampled", high=10**9)
            infected = row.whole("infected", high=10**9)
            if infected > sampled:
                raise row.error("infected", f"found {infected}, but only {sampled} were sampled")
            season = self.calendar.season_of(row, settings.season_start)
            if season < settings.infection_from:
                cause = f"{season} is out of range: infection_from is {settings.infection_from}"
                raise row.error("year", cause)
            place = self.calendar.place(row, season)
            if place is None or not settings.prevalence:
                continue
            row.once("length", place, length)
            if within(self.classes, settings.prevalence_lengths)[length]:
                self.data.sampled[*place, length] = sampled
                self.data.infected[*place, length] = infected
            else:
                once(f"{table.path}: lengths outside prevalence_lengths are left out")
