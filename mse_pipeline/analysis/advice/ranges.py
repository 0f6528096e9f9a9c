"""Exceptional circumstances: real observations against those that an evaluation simulated.

Of twenty sound observations, one is outside its 95% range. So the newest are judged together, by
the most extreme of them, against the most extreme in each simulated future.
"""

import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.analysis.advice.replay import stored_series
from mse_pipeline.analysis.advice.tested import require_tested
from mse_pipeline.elements import whole_name
from mse_pipeline.errors import InputError, RunError
from mse_pipeline.loop import fishery_of
from mse_pipeline.statistics import Sample, percentile
from mse_pipeline.store import Store, open_results
from mse_pipeline.study import Plan, PlannedProcedure
from operating_models.declaration import Array

_ROUNDING = 1e-6
_CONFIDENCE = 0.95
"""How surely a store's own draws keep false alarms as rare as the level says."""

Cell = tuple[int, str]
"""A year and a series."""


def compare_with_store(
    plan: Plan,
    planned: PlannedProcedure,
    seen: list[tuple[int, str, float]],
    store: Store,
    level: float,
) -> pd.DataFrame:
    """Each observation since the start, against the central `level` percent of those simulated.

    The state is in capitals for those that make the circumstances exceptional.
    """
    results = open_results(store)
    require_tested(plan, planned, results, store)
    known = json.loads(results.attrs["identity"])["known"]
    results = results.sel(procedure=planned.name).isel(scenario=results["weight"].values > 0)
    years = results["year"].values.tolist()
    declaration = plan.scenarios[0].declaration
    observed = {}
    simulated = {}
    rows: dict[Cell, list[Any]] = {}
    for year, name, value in _with_totals(plan, seen):
        if year < years[0]:
            continue
        variable = declaration.variables[whole_name(name)]
        if variable.name not in results:
            if variable.on_request:
                continue
            raise InputError(
                f"{store}: does not keep {variable.name}. Add it to `keep`, and run the study "
                "into another store"
            )
        if year > years[-1]:
            raise InputError(f"{store}: ends in {years[-1]}, so it cannot judge {name} for {year}")
        if results[variable.name].isel(year=0).isnull().any():
            raise RunError(f"{store}: procedure {planned.name} failed there, so it has no ranges")
        values = stored_series(results.sel(year=[year]), name, store)[..., 0]
        made = ~np.isnan(values).any(axis=1)  # a scenario may miss a recruit survey
        if not made.any():
            continue
        sample = Sample(values[made], results["weight"].values[made])
        low, high = (percentile(sample, 50 + side * level / 2).value for side in (-1, 1))
        if np.ptp(values[made]) <= _ROUNDING * high and _is_input(results, known, name, year):
            state = "fixed in the evaluation"
        else:
            simulated[year, name] = values
            state = _side(value, low, high)
        if state in ("below", "above"):
            observed[year, name] = value
        rows[year, name] = [year, name, value, low, high, state]

    mid_season = fishery_of(declaration).mid_season
    newest = _newest(rows, mid_season)
    judged = {cell: simulated[cell] for cell in newest if cell in simulated}
    outside = {cell: value for cell, value in observed.items() if cell in judged}
    for year, name in _other_advice(newest, mid_season):
        if outside and year in years:
            judged[year, name] = stored_series(results.sel(year=[year]), name, store)[..., 0]
    for cell in exceptional_cells(outside, judged, 1 - level / 100):
        rows[cell][-1] = rows[cell][-1].upper()
    columns = ["year", "series", "observed", "low", "high", "state"]
    return pd.DataFrame(rows.values(), columns=columns)


def _side(value: float, low: float, high: float) -> str:
    if value < low * (1 - _ROUNDING):
        return "below"
    return "above" if value > high * (1 + _ROUNDING) else "within"


def _newest(cells: Collection[Cell], mid_season: Collection[str]) -> list[Cell]:
    """Each series' last value, unless the series has ended. A catch may come a year late."""
    last = {name: year for year, name in sorted(cells)}
    oldest = _last_season(cells, mid_season) - 1
    return [(year, name) for name, year in last.items() if year >= oldest]


def _other_advice(newest: Collection[Cell], mid_season: Collection[str]) -> list[Cell]:
    """What a year's initial and final advice do not both judge. They share the year's chance."""
    before = _last_season(newest, mid_season)
    names = [name for _, name in newest if name in mid_season]
    return [(year, name) for name in names for year in (before, before + 1)]


def _last_season(cells: Collection[Cell], mid_season: Collection[str]) -> int:
    """The last year that is over."""
    return max((year - 1 if name in mid_season else year for year, name in cells), default=0)


def exceptional_cells(
    observed: Mapping[Cell, float], simulated: Mapping[Cell, Array], chance: float
) -> set[Cell]:
    """The observations that are too extreme, if every scenario has one. Otherwise none.

    `simulated` has all that is judged together, by scenario and draw. In each scenario, at most
    the share `chance` of new futures have a value that is too extreme.
    """
    exceptional: set[Cell] = set()
    if not observed:
        return exceptional
    for scenario in range(len(next(iter(simulated.values())))):
        own = {cell: values[scenario] for cell, values in simulated.items()}
        own = {cell: values for cell, values in own.items() if not np.isnan(values).any()}
        if not observed.keys() <= own.keys():  # it missed a survey that was really made
            continue
        scores = {
            cell: _extremity(values, observed.get(cell, values[0])) for cell, values in own.items()
        }
        threshold = _threshold(np.array([score[:-1] for score in scores.values()]), chance)
        beyond = {cell for cell in observed if scores[cell][-1] > threshold}
        if not beyond:
            return set()
        exceptional |= beyond
    return exceptional


def _extremity(simulated: Array, observed: float) -> Array:
    """How extreme each simulated value is, and last the observed one, on one scale for all series.

    It is minus the number of values that are as extreme. To break ties, a fraction is added that
    rises with the distance from the mean, in standard deviations of the logarithms.
    """
    values = np.append(simulated, observed)
    ordered = np.sort(simulated)
    slack = _ROUNDING * np.abs(values)
    at_most = np.searchsorted(ordered, values + slack, "right")
    at_least = len(ordered) - np.searchsorted(ordered, values - slack)
    as_extreme = np.minimum(at_most, at_least)
    as_extreme[-1] += 1  # the observation counts itself, as each simulated value does
    small = 0.01 * np.abs(simulated).mean() or _ROUNDING  # below this, the scale is linear
    logs = np.arcsinh(values / small)
    distance = np.abs(logs - logs[:-1].mean()) / max(logs[:-1].std(), _ROUNDING)
    return np.asarray(_as_fraction(distance) - as_extreme)


def _as_fraction(distance: Any) -> Any:
    return distance / (1 + distance)


def _threshold(scores: Array, chance: float) -> float:
    """The score that a new future passes with at most this chance. `scores` are by series and draw.

    It is a tolerance limit: a simulated future's highest score, of a rank that the binomial gives.
    """
    from scipy.special import bdtr, stdtrit  # slow to import

    series, draws = scores.shape
    highest = np.sort(scores.max(axis=0))
    rank = np.count_nonzero(bdtr(np.arange(draws), draws, chance) < 1 - _CONFIDENCE)
    if rank:
        return float(highest[-rank])
    # Too few draws to tell. So a value must also pass Bonferroni's bound for lognormal series.
    freedom = max(draws - 1, 1)
    distance = stdtrit(freedom, 1 - chance / (2 * series)) * math.sqrt((draws + 1) / freedom)
    return float(max(highest[-1], _as_fraction(distance) - 1))


def _with_totals(plan: Plan, seen: list[tuple[int, str, float]]) -> list[tuple[int, str, float]]:
    """Add the totals, since one can be outside its range while its parts are within theirs."""
    series = fishery_of(plan.scenarios[0].declaration).series
    values = {(year, name): value for year, name, value in seen}
    for year in {year for year, _ in values}:
        for name, parts in series.items():
            if len(parts) > 1 and all((year, part) in values for part in parts):
                values.setdefault((year, name), sum(values[year, part] for part in parts))
    return sorted((*key, value) for key, value in values.items())


def _is_input(results: xr.Dataset, known: dict[str, Any], name: str, year: int) -> bool:
    """Whether a value was given or never varies, and was not merely alike in every replicate."""
    if whole_name(name) in map(whole_name, known.get(str(year), ())):
        return True
    variable = results[whole_name(name)]
    later = variable.isel(year=slice(min(1, variable.sizes["year"] - 1), None))
    return bool(later.min() == later.max())
