"""Put every table on the years and ages of the fit, or say why it does not belong there."""

from pathlib import Path

import numpy as np
import xarray as xr

from mse_pipeline.importing.ices.equations import total
from mse_pipeline.importing.ices.stock import DIMS, TABLES, WEIGHTS, SourceStock, place, span

_MISMATCH = "It is cut short, or the files are of two different runs"
_COUNTS = ("catch_numbers", "landed_numbers", "discard_numbers")
_MAY_BEGIN_LATE = (*_COUNTS, "landed_share", "landed_weight", "discard_weight")


def last_fitted_year(stock: SourceStock) -> int:
    """The last year with a catch. F may run on, as in a forecast or in SAM's survey year."""
    _require_one_fit(stock)
    fishing = total(stock.tables["fishing"]).dropna("year")
    last = int(fishing["year"][-1])
    ends = _last_catches(stock, fishing)
    first, end = next(iter(ends.items()), ("fishing", last))
    if end > last:
        cause = f"ends in {last}, but {stock.origin(first)} has a catch in {end}"
        raise stock.error("fishing", f"{cause}. {_MISMATCH}")
    for name, later in ends.items():
        if min(later, last) > end:
            raise stock.error(
                first,
                f"ends in {end}, but {stock.origin(name)} has a catch in {later}. "
                f"{_MISMATCH}. If the later catches are a forecast, make them NA",
            )
    # Totals that are cut short must not turn the years after them into a forecast.
    weighed = stock.tables.get("catch_weight", fishing).coords.get("year", fishing["year"])
    needed = end if first in _COUNTS else min(last, int(weighed.max()))
    for name, values in stock.totals.items():
        if not values["year"].min() <= needed <= values["year"].max():
            cause = f"has years {span(values['year'])}, but the fit runs to {needed}"
            raise stock.error(name, f"{cause}. {_MISMATCH}")
    reported = stock.totals.get("recruits", fishing[:0]).dropna("year")["year"]
    if stock.tables["numbers"]["year"][-1] == end and end + 1 in reported:
        stock.assumed.append(
            f"{Path(stock.origin('numbers')).name} ends in {end}, though the summary goes on. "
            "Is it cut short? The starting numbers are that year's survivors."
        )
    return end


def _last_catches(stock: SourceStock, fishing: xr.DataArray) -> dict[str, int]:
    """The last year of catch in each table, by age and then in total. A closed year counts."""
    held = stock.tables | stock.totals
    ends = {}
    for name in (*_COUNTS[:2], "catch", "landings"):
        if name in held:
            catch = total(held[name])
            caught = (catch > 0) | (catch.notnull() & (fishing.reindex_like(catch) < 0.01))
            if caught.any():
                ends[name] = int(catch["year"][caught].max())
    return ends


def aligned(stock: SourceStock, last: int) -> xr.Dataset:
    """The tables on common years and ages, up to the start year or a later one with numbers."""
    numbers = stock.tables["numbers"]
    labels = {"season": np.array([1]), "group": np.array(["all"])}
    labels |= {str(dim): numbers[dim].values for dim in numbers.dims}
    end = max(int(numbers["year"][-1]), last + 1)
    labels["year"] = np.arange(int(numbers["year"][0]), end + 1)
    tables = {}
    for name in stock.tables:
        table = _covering(stock, name, labels, last)
        tables[name] = table.expand_dims({d: labels[d] for d in DIMS[:3] if d not in table.dims})
    oldest = max(int(table["age"].max()) for table in tables.values() if "age" in table.dims)
    ages = np.arange(int(numbers["age"][0]), oldest + 1)
    data = xr.Dataset(coords={**labels, "age": ages})
    for name, table in tables.items():
        table = table if "age" in table.dims else table.expand_dims(age=ages)
        data[name] = table.reindex_like(data).transpose(*DIMS)
    return data


def _require_one_fit(stock: SourceStock) -> None:
    numbers = stock.tables["numbers"]
    fishing = stock.tables["fishing"]
    for name in ("numbers", "fishing"):
        table = stock.tables[name]
        if table.sizes.get("year", 0) < 2 or table.sizes.get("age", 0) < 2 or not table.max() > 0:
            raise stock.error(name, f"needs the {TABLES[name]} for several years and ages")
    for dim, end in (("year", 0), ("age", -1)):
        if numbers[dim][end].item() != fishing[dim][end].item():
            raise stock.error(
                "fishing",
                f"has {dim}s {span(fishing[dim])}, but {stock.origin('numbers')} has "
                f"{span(numbers[dim])}. They must be of one run",
            )


def _covering(stock: SourceStock, name: str, fit: dict[str, np.ndarray], last: int) -> xr.DataArray:
    table = stock.tables[name]
    seasons = len(fit["season"])
    needs = {"age": (fit["age"][-1],) * 2, "year": (fit["year"][0], last)}
    if name in _MAY_BEGIN_LATE:
        needs["year"] = (last, last)
    for dim, (low, high) in needs.items():
        if dim in table.dims and (table[dim].min() > low or table[dim].max() < high):
            wanted = f"{fit[dim][0]}-{high}"
            cause = f"has {dim}s {span(table[dim])}, but the fit has {wanted}. {_MISMATCH}"
            raise stock.error(name, cause)
    adds_up = name in ("fishing", "mortality", *_COUNTS)
    held = table.sizes.get("season", 1 if adds_up else seasons)
    if held != seasons:
        cause = f"has {held} step(s) in a year, but {stock.origin('numbers')} has {seasons}"
        raise stock.error(name, cause)
    if "season" in table.dims and name != "numbers" and last > table.attrs.get("whole", last):
        raise stock.error(name, f"lacks the last step of {last}. {_MISMATCH}")
    if name not in WEIGHTS and not adds_up and name != "numbers" and (table > 1.001).any():
        cause = f"the {TABLES[name]} is {table.max().item():g}, and must be from 0 to 1"
        raise stock.error(name, f"{place(table == table.max()) or 'its value'}: {cause}")
    return table


def with_plus_group(stock: SourceStock, data: xr.Dataset) -> xr.Dataset:
    """Merge the older ages into the fit's plus group, weighting by catch as FLR and SAM do."""
    plus = int(stock.tables["numbers"]["age"][-1])
    older = data.sel(age=slice(plus, None))
    if older.sizes["age"] == 1:
        return data
    data = data.sel(age=slice(None, plus)).copy(deep=True)
    caught = older.get("catch_numbers", xr.zeros_like(older["fishing"])).fillna(0)
    counted = caught.sum("age") > 0
    # A year without a catch, such as the survey's last, takes the ages of the mean catch.
    caught = caught.where(counted, caught.mean("year"))
    for name in set(map(str, data)) - {"numbers", "fishing"}:
        values = older[name].where(older[name] > 0) if name in WEIGHTS else older[name]
        weights = caught * older["landed_share"].fillna(1) if name == "landed_weight" else caught
        merged = values.weighted(weights).mean("age").fillna(older[name].sel(age=plus, drop=True))
        data[name].loc[{"age": plus}] = (
            values.sum("age", min_count=1) if name == "catch_numbers" else merged
        )
    how = "weighted by the catch numbers" if counted.any() else f"with the values of age {plus}"
    stock.assumed.append(f"Ages {span(older['age'])} form the fit's plus group, {how}.")
    return data
