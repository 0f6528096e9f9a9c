"""Exceptional circumstances: real observations against those that an evaluation simulated."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.analysis.advice.tested import require_tested
from mse_pipeline.elements import labels_of, whole_name
from mse_pipeline.errors import InputError, RunError, unknown
from mse_pipeline.loop import fishery_of
from mse_pipeline.statistics import Sample, percentile
from mse_pipeline.store import Store, open_results
from mse_pipeline.study import Plan, PlannedProcedure
from operating_models import Output
from operating_models.declaration import Array


def _series(stored: xr.DataArray, variable: Output, name: str, store: Store) -> Array:
    """A part or the total, by scenario and draw. The store has its own order of labels."""
    wanted = labels_of(name) if "[" in name else ()
    for dim, label in zip(variable.dims, wanted, strict=False):
        labels = list(map(str, stored[dim.name].values))
        if label not in labels:
            raise InputError(f"{store}: {unknown(dim.name, label, labels)}")
        stored = stored.isel({dim.name: labels.index(label)})
    values = stored.transpose("scenario", "draw", ...).values
    return np.asarray(values.reshape(*values.shape[:2], -1).sum(axis=-1, dtype=np.float64))


def compare_with_store(
    plan: Plan,
    planned: PlannedProcedure,
    seen: list[tuple[int, str, float]],
    store: Store,
    level: float,
) -> pd.DataFrame:
    """Each observation since the start, against the central `level` percent of those simulated."""
    results = open_results(store)
    require_tested(plan, planned, results, store)
    known = json.loads(results.attrs["identity"])["known"]
    results = results.sel(procedure=planned.name).isel(scenario=results["weight"].values > 0)
    years = results["year"].values.tolist()
    rows = []
    for year, name, value in _with_totals(plan, seen):
        if year < years[0]:
            continue
        variable = plan.scenarios[0].declaration.variables[whole_name(name)]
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
        simulated = _series(results[variable.name].sel(year=year), variable, name, store)
        was_made = ~np.isnan(simulated).any(axis=1)  # a scenario may miss a recruit survey
        if not was_made.any():
            continue
        simulated = simulated[was_made]
        sample = Sample(simulated, results["weight"].values[was_made])
        low, high = (percentile(sample, 50 + side * level / 2).value for side in (-1, 1))
        if np.ptp(simulated) <= 1e-6 * high and _is_input(results, known, name, year):
            state = "fixed in the evaluation"
        elif value < low * (1 - 1e-6):
            state = "BELOW"
        elif value > high * (1 + 1e-6):
            state = "ABOVE"
        else:
            state = "within"
        rows.append((year, name, value, low, high, state))
    return pd.DataFrame(rows, columns=["year", "series", "observed", "low", "high", "state"])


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
