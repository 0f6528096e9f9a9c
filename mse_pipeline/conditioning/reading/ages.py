"""An assessment's tables by age: its samples, and the biology of a stock with no growth curve."""

import numpy as np

from mse_pipeline.conditioning.equations.observations import BiologyTable, Observations
from mse_pipeline.conditioning.equations.settings import StockSettings
from mse_pipeline.conditioning.reading.seasons import Calendar
from mse_pipeline.errors import InputError
from mse_pipeline.inputs import Table, once, records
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
    data.survey_ages[:] = as_shares(data.survey_ages)


def read_catch_ages(calendar: Calendar, table: Table, data: Observations) -> None:
    """Fill in the catch's shares at age. Fish beyond the oldest age join it."""
    for row in records(table, "year age number", "quarter month component"):
        season, quarter, month = calendar.quarter(row)
        age = row.whole("age", high=200)
        place = calendar.place(row, season)
        if place:
            row.once("age", place, quarter, month, age)
            data.catch_ages[*place, min(age, calendar.settings.oldest)] += row.number("number")
    data.catch_ages[:] = as_shares(data.catch_ages)


def as_shares(counts: Array) -> Array:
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
