"""Beside an assessment: recruitment curves, acoustic biomass, and the prior on bias."""

import math
from collections import defaultdict
from collections.abc import Iterable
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
    source, reading = InputFile.of(file), inputs.validated(Reading, settings, Place("settings"))
    table = inputs.read_table(source, reading)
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
    """A projection's parameters, from a table of `year`, `spawners` (kt) and `recruits` (billions).

    A year's recruits are those of that year's spawners. `split` is the least of a good year.
    """
    if form not in ("hockey_stick", "two_step") or not split > 0:
        raise InputError("the form must be hockey_stick or two_step, and the split above 0")
    table, found, excluded = _table(file, settings), {}, set(exclude)
    needed = "year recruits" + " spawners" * (form == "hockey_stick")
    for row in inputs.records(table, needed, "spawners"):
        row.once("year", year := row.whole("year"))
        if year in excluded and not row.has("recruits"):
            excluded.remove(year)
            continue
        spawned = row.positive("spawners") if form == "hockey_stick" else 1
        found[year] = spawned, row.positive("recruits")
    if absent := sorted(excluded - set(found)):
        raise InputError(f"{file}: has no {abridged(absent)} to exclude")
    years = range(min(found, default=0), max(found, default=0) + 1)
    spawners, recruits = np.array([found.get(year, (1, 1)) for year in years]).T
    if (used := np.array([year in found and year not in excluded for year in years])).sum() < 3:
        raise InputError(f"{file}: needs at least three years that are not excluded")
    if np.median(recruits[used]) > 1e4:
        raise InputError(f"{file}: recruits must be in billions, and spawners in kilotonnes")
    if form == "hockey_stick":
        fitted = curves.hockey_stick(spawners, recruits, used)
    elif len(set(recruits[used] > split)) == 1:
        raise InputError(f"{file}: every year is on one side of {split:g}. Choose another split")
    else:
        fitted = curves.two_step(recruits[used], split)
    return {name: float(each) for name, each in fitted.items()}


def survey_biomass(
    intervals: str | Path, trawls: str | Path, strata: str | Path, **settings: Any
) -> pd.DataFrame:
    """Each species' biomass (kt) and its CV, by stratum and in total, from an acoustic survey."""
    areas, per_echo = {}, _per_echo(_table(trawls, settings))
    for row in inputs.records(_table(strata, settings), "stratum area"):
        row.once("stratum", name := row.label("stratum"))
        areas[name] = row.positive("area")
    species = sorted({name for each in per_echo.values() for name in each})
    transects: dict[str, dict[str, Any]] = {name: defaultdict(float) for name in areas}
    for row in inputs.records(_table(intervals, settings), "stratum transect distance nasc trawl"):
        distance, echo = row.positive("distance"), row.number("nasc")
        shares = per_echo[row.choice("trawl", per_echo)] if echo else {}
        sums = distance * np.array([1, *(echo * shares.get(name, 0) for name in species)])
        transects[row.choice("stratum", areas)][row.label("transect")] += sums
    rows = []
    for k, name in enumerate(species, 1):
        parts = {}
        for stratum, own in transects.items():
            if len(own) < 2:
                raise InputError(
                    f"{intervals}: stratum {stratum} needs two transects for its variance"
                )
            sums = np.array(list(own.values()))
            density, distances = sums[:, k] / sums[:, 0], sums[:, 0]
            parts[stratum] = acoustics.stratum_biomass(density, distances, areas[stratum])
        total = np.sum([*parts.values()], axis=0)
        for stratum, (biomass, variance) in (*parts.items(), ("total", total)):
            cv = math.sqrt(variance) / biomass if biomass else math.nan
            rows.append((name, stratum, biomass, cv))
    return pd.DataFrame(rows, columns=["species", "stratum", "biomass", "cv"])


def _per_echo(table: Table) -> dict[str, dict[str, float]]:
    """By trawl and species. A row's weight is that of its own fish."""
    fish: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in inputs.records(table, "trawl species length number weight", "ts_a ts_b"):
        if row.has("ts_a") or row.has("ts_b"):
            species = row.label("species")
            a, b = row.number("ts_a", -_STRONGEST, 0), row.number("ts_b", -_STRONGEST, _STRONGEST)
        else:
            species = row.choice("species", acoustics.TARGET_STRENGTH)
            a, b = acoustics.TARGET_STRENGTH[species]
        trawl, length = row.label("trawl"), row.positive("length", _LONGEST)
        row.once("length", trawl, species, length)
        if row.number("number") or row.number("weight"):
            number, weight = row.positive("number"), row.number("weight")
            fish[trawl][species].append((weight, length, number, a, b))
    found = {}
    for trawl, catch in fish.items():
        columns = [np.array(each).T for each in catch.values()]
        sections = np.array([acoustics.cross_section(*each[1:]) for each in columns])
        if not (weights := np.array([each[0].sum() for each in columns])).all():
            raise table.path.error(f"in trawl {trawl}, a species has no weight")
        found[trawl] = dict(zip(catch, acoustics.density_per_echo(weights, sections), strict=True))
    return found


def survey_bias(factors: str | Path | None = None, **settings: Any) -> dict[str, float]:
    """The prior on log acoustic bias, and its annual deviation, from trapezia of error factors.

    The default factors are sardine's (de Moor et al. 2017, Table S3).
    """
    chosen = []
    needed = "factor minimum lower upper maximum nature"
    for row in inputs.records(_table(factors, settings), needed) if factors else ():
        row.once("factor", row.label("factor"))
        corners = [row.positive(name) for name in needed.split()[1:5]]
        if corners != sorted(corners) or corners[0] == corners[3]:
            raise row.error("minimum", "minimum, lower, upper and maximum must rise")
        constant = row.choice("nature", ("constant", "variable")) == "constant"
        chosen.append(acoustics.ErrorFactor(*corners, constant))  # type: ignore[call-arg,arg-type]
    values = acoustics.bias_prior(chosen or acoustics.SARDINE_FACTORS)
    return dict(zip(("log_bias", "log_bias_sd", "acoustic_cv"), values, strict=True))
