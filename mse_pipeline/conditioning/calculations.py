"""Beside an assessment: recruitment curves, acoustic biomass, and the prior on bias."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mse_pipeline import inputs
from mse_pipeline.conditioning.equations import acoustics, curves
from mse_pipeline.errors import InputError, Place, abridged
from mse_pipeline.inputs import InputFile, Reading, Table

_LONGEST = 60  # cm: beyond any small pelagic fish, so that millimetres are caught
_STRONGEST = 98  # dB: short of -99 and 99, which stand for a missing target strength
_MEASURED = "spawners recruits area distance nasc number weight minimum lower upper maximum"


def _table(file: str | Path, settings: dict[str, Any]) -> Table:
    reading = inputs.validated(Reading, settings, Place("settings"))
    table = inputs.read_table(InputFile.of(file), reading)
    inputs.query_codes(table, _MEASURED)
    return table


def fit_recruitment(
    file: str | Path,
    form: Literal["hockey_stick", "two_step"] = "hockey_stick",
    *,
    exclude: Iterable[int] = (),
    split: float = 10,
    **settings: Any,
) -> dict[str, float]:
    """Fit recruitment to a table of `year`, `spawners` (kt) and `recruits` (billions).

    A year's recruits are those of that year's spawners. Above `split`, a year is a good one.
    """
    if form not in ("hockey_stick", "two_step") or not split > 0:
        raise InputError("the form must be hockey_stick or two_step, and the split above 0")
    excluded = set(exclude)
    by_year = {}
    needed = "year recruits spawners" if form == "hockey_stick" else "year recruits"
    for row in inputs.records(_table(file, settings), needed, "spawners"):
        year = row.whole("year")
        row.once("year", year)
        if year in excluded and not row.has("recruits"):
            excluded.remove(year)
            continue
        spawned = row.positive("spawners") if form == "hockey_stick" else 1
        by_year[year] = spawned, row.positive("recruits")
    absent = sorted(excluded - set(by_year))
    if absent:
        raise InputError(f"{file}: has no {abridged(absent)} to exclude")
    years = range(min(by_year, default=0), max(by_year, default=0) + 1)
    spawners, recruits = np.array([by_year.get(year, (1, 1)) for year in years]).T
    used = np.array([year in by_year and year not in excluded for year in years])
    if used.sum() < 3:
        raise InputError(f"{file}: needs at least three years that are not excluded")
    if np.median(recruits[used]) > 1e4:
        raise InputError(f"{file}: recruits must be in billions, and spawners in kilotonnes")
    if form == "hockey_stick":
        fitted = curves.hockey_stick(spawners, recruits, used)
    elif len(set(recruits[used] > split)) == 1:
        raise InputError(f"{file}: every year is on one side of {split:g}. Choose another split")
    else:
        fitted = curves.two_step(recruits[used], split)
    return {name: float(value) for name, value in fitted.items()}


def survey_biomass(
    intervals: str | Path, trawls: str | Path, strata: str | Path, **settings: Any
) -> pd.DataFrame:
    """Each species' biomass (kt) and its CV, by stratum and in total, from an acoustic survey."""
    per_echo = _per_echo(_table(trawls, settings))
    areas = {}
    for row in inputs.records(_table(strata, settings), "stratum area"):
        name = row.label("stratum")
        row.once("stratum", name)
        areas[name] = row.positive("area")
    species = sorted({name for catch in per_echo.values() for name in catch})
    # For each transect: its distance, and then the sum of distance times density for each species.
    transects: dict[str, dict[str, Any]] = {name: defaultdict(float) for name in areas}
    for row in inputs.records(_table(intervals, settings), "stratum transect distance nasc trawl"):
        distance = row.positive("distance")
        echo = row.number("nasc")
        shares = per_echo[row.choice("trawl", per_echo)] if echo else {}
        sums = distance * np.array([1, *(echo * shares.get(name, 0) for name in species)])
        transects[row.choice("stratum", areas)][row.label("transect")] += sums
    rows = []
    for k, name in enumerate(species, 1):
        parts = {}
        for stratum, area in areas.items():
            sums = np.array(list(transects[stratum].values()))
            if len(sums) < 2:
                cause = f"stratum {stratum} needs two transects for its variance"
                raise InputError(f"{intervals}: {cause}")
            distances = sums[:, 0]
            parts[stratum] = acoustics.stratum_biomass(sums[:, k] / distances, distances, area)
        total = np.sum([*parts.values()], axis=0)
        for stratum, (biomass, variance) in (*parts.items(), ("total", total)):
            cv = math.sqrt(variance) / biomass if biomass else math.nan
            rows.append((name, stratum, biomass, cv))
    return pd.DataFrame(rows, columns=["species", "stratum", "biomass", "cv"])


def _per_echo(table: Table) -> dict[str, dict[str, float]]:
    """The density that a unit of echo stands for, by trawl and species."""
    fish: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in inputs.records(table, "trawl species length number weight", "ts_a ts_b"):
        if row.has("ts_a") or row.has("ts_b"):
            species = row.label("species")
            a = row.number("ts_a", -_STRONGEST, 0)
            b = row.number("ts_b", -_STRONGEST, _STRONGEST)
        else:
            species = row.choice("species", acoustics.TARGET_STRENGTH)
            a, b = acoustics.TARGET_STRENGTH[species]
        trawl = row.label("trawl")
        length = row.positive("length", _LONGEST)
        row.once("length", trawl, species, length)
        if row.number("number") or row.number("weight"):
            number = row.positive("number")
            fish[trawl][species].append((row.number("weight"), length, number, a, b))
    densities = {}
    for trawl, catch in fish.items():
        by_species = [np.array(rows).T for rows in catch.values()]
        sections = np.array([acoustics.cross_section(*columns) for _, *columns in by_species])
        weights = np.array([weight.sum() for weight, *_ in by_species])
        if not weights.all():
            raise table.path.error(f"in trawl {trawl}, a species has no weight")
        per_echo = acoustics.density_per_echo(weights, sections)
        densities[trawl] = dict(zip(catch, per_echo, strict=True))
    return densities


def survey_bias(factors: str | Path | None = None, **settings: Any) -> dict[str, float]:
    """The prior on log acoustic bias, and its annual deviation, from trapezia of error factors.

    The default factors are sardine's (de Moor et al. 2017, Table S3).
    """
    chosen = list(_error_factors(_table(factors, settings))) if factors else []
    values = acoustics.bias_prior(chosen or acoustics.SARDINE_FACTORS)
    return dict(zip(("log_bias", "log_bias_sd", "acoustic_cv"), values, strict=True))


def _error_factors(table: Table) -> Iterator[acoustics.ErrorFactor]:
    for row in inputs.records(table, "factor minimum lower upper maximum nature"):
        row.once("factor", row.label("factor"))
        least, lower, upper, most = map(row.positive, ("minimum", "lower", "upper", "maximum"))
        if not least <= lower <= upper <= most or least == most:
            raise row.error("minimum", "minimum, lower, upper and maximum must rise")
        constant = row.choice("nature", ("constant", "variable")) == "constant"
        yield acoustics.ErrorFactor(least, lower, upper, most, constant)
