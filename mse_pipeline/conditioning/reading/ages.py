"""An assessment's tables by age: its samples, and the biology of a stock with no growth curve."""

from collections.abc import Mapping

import numpy as np

from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.settings import StockSettings
from mse_pipeline.conditioning.reading.seasons import Calendar
from mse_pipeline.errors import InputError
from mse_pipeline.inputs import Table, once, records

_GRAMS = {"g": 1, "kg": 1000}
_LEAST_GRAMS = 1
_MOST_HEAVIER = 30


def read_ages(calendar: Calendar, tables: Mapping[str, Table], data: Observations) -> None:
    """Into `data`. Fish beyond the oldest age join it."""
    settings = calendar.settings
    if (table := tables.get("survey_ages")) is not None:
        for row in records(table, "year age number", "survey component"):
            name, age = row.choice("survey", settings.surveys), row.whole("age", high=200)
            season, number = (
                calendar.season_of(row, settings.indices[name].month),
                row.number("number"),
            )
            if place := calendar.place(row, season):
                row.once("age", name, place, age)
                if (age := min(age, settings.oldest)) in range(201)[settings.ages_of(name)]:
                    data.survey_ages[list(settings.surveys).index(name), *place, age] += number
                elif number:
                    once(
                        f"{table.path}: age {age} is not among the ages of {name}, and is left out"
                    )
        for name, counts in zip(settings.surveys, data.survey_ages, strict=True):
            if counts[..., settings.ages_of(name)].shape[-1] == 1 and counts.any():
                once(f"{table.path}: {name} sees one age, so its samples are left out")
                counts[:] = 0
    if (table := tables.get("catch_ages")) is not None:
        for row in records(table, "year age number", "quarter month component"):
            (season, *part), age = calendar.quarter(row), row.whole("age", high=200)
            if place := calendar.place(row, season):
                row.once("age", place, *part, age)
                data.catch_ages[*place, min(age, settings.oldest)] += row.number("number")
    for counts in (data.survey_ages, data.catch_ages):
        counts /= np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)


def read_biology(settings: StockSettings, years: range, table: Table, data: Observations) -> None:
    """Into `data`. A value holds until a later year's."""
    rows, biology = [], data.biology
    for row in records(table, "age weight maturity mortality", "year catch_weight"):
        year = row.whole("year") if "year" in table.header else 0
        row.once("age", year, age := row.whole("age", high=settings.oldest))
        rows.append((year, age, row))
    most = {"weight": np.inf, "catch_weight": np.inf, "maturity": 1, "mortality": 10}
    for name, values in biology._asdict().items():
        column, values[:] = name if name in table.header else "weight", np.nan
        for year, age, row in sorted(rows, key=lambda each: each[0]):
            if row.has(column):
                values[max(year - years[0], 0) :, age] = row.number(column, high=most[name])
                if name == "maturity" and not age and row.number(column):
                    raise row.error(column, "must be 0 at age 0, as those fish are only just born")
        if np.isnan(values[0]).any():
            age = int(np.isnan(values[0]).argmax())
            raise InputError(f"{table.path}: has no {column} for age {age} in {years[0]}")
        values *= _GRAMS[settings.weight_unit] if name.endswith("weight") else 1
    for what, values in (
        ("mortality in the plus group", biology.mortality[:, -1]),
        ("spawning weight at some age", (biology.weight * biology.maturity).max(axis=1)),
    ):
        if not values.all():
            raise InputError(f"{table.path}: needs {what} above 0, in {years[values.argmin()]}")
    if (weightless := (biology.weight == 0) & (biology.maturity > 0)).any():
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
        each = biology.weight * (biology.maturity if survey.counts == "spawners" else 1)
        if survey.counts != "numbers" and not each[:, settings.ages_of(name)].any(axis=1).all():
            raise InputError(
                f"{table.path}: gives the ages of the survey {name} no {survey.counts}"
            )
