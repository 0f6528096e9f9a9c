"""Supply what a source lacks, from what it has, and say so where that can matter."""

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.errors import InputError
from mse_pipeline.importing.ices.equations import log_ratio
from mse_pipeline.importing.ices.stock import BEFORE_SPAWNING, TABLES, WEIGHTS, SourceStock, place

_STEADY = 0.005
"""How much an M that is implied by rounded numbers and F may seem to change between years."""


def with_catches(stock: SourceStock, data: xr.Dataset, last: int) -> xr.Dataset:
    """The catch, its landed share and both weights, from any mix of catch, landings, discards."""
    blank = xr.full_like(data["fishing"], np.nan)
    caught, landed, discarded, share = (
        data.get(name, blank)
        for name in ("catch_numbers", "landed_numbers", "discard_numbers", "landed_share")
    )
    unrecorded = caught.isnull() & landed.notnull() & discarded.isnull()
    if "discard_numbers" in data and unrecorded.any():
        stock.assumed.append(f"Missing discards count as none, the first at {place(unrecorded)}.")
    caught = caught.fillna(landed + discarded.fillna(0))
    share = share.fillna(landed.fillna(caught - discarded) / caught.where(caught > 0))
    if "landed_numbers" in data and not 0.003 < float(landed.sum() / caught.sum()) < 1.05:
        raise stock.error(
            "landed_numbers",
            f"adds up to {float(landed.sum() / caught.sum()):.3g} times the catch in "
            f"{stock.origin('catch_numbers')}. They must be of one stock, in the same units",
        )
    share = share.clip(0, 1) if share.notnull().any() else xr.ones_like(blank)
    share = share.where(share["year"] <= last, _from_other_years(share))
    of_stock, of_catch, of_landed, of_discards = (data.get(name, blank) for name in WEIGHTS)
    thrown_back = (1 - share) * of_discards.where(share < 1, 0)
    if "catch_weight" not in data:
        of_catch = ((share * of_landed).where(share > 0, 0) + thrown_back).fillna(of_landed)
    if "landed_weight" not in data:
        of_landed = ((of_catch - thrown_back) / share.where(share > 0)).fillna(of_catch)
        if (share < 1).any() and "discard_weight" not in data:
            stock.assumed.append("There are no landed weights, so the catch weights are used.")
    if "weight" not in data:
        of_stock = of_catch
        stock.assumed.append("There are no stock weights, so the catch weights are used.")
    elif of_catch.isnull().all():
        of_catch = of_landed = of_stock
        stock.assumed.append("There are no catch weights, so the stock weights are used.")
    parts = ["landed_numbers", "discard_numbers", "discard_weight"]
    return data.drop_vars(parts, errors="ignore").assign(
        catch_numbers=caught,
        landed_share=share,
        weight=of_stock,
        catch_weight=of_catch,
        landed_weight=of_landed,
    )


def at_start_of_year(numbers: xr.DataArray) -> xr.DataArray:
    """The numbers in the first season. Recruits of a later one count as if they had waited."""
    first = numbers.isel(season=(numbers > 0).argmax("season"), drop=True)
    return numbers.isel(season=0, drop=True).where(numbers["age"] > numbers["age"][0], first)


def with_fit(stock: SourceStock, data: xr.Dataset, last: int) -> xr.Dataset:
    """Numbers at the start of each year, and F and M in each season."""
    entered = (data["numbers"] > 0).any("year").cumsum("season") > 0
    present = entered | (data["age"] > data["age"][0])
    if not entered.isel(season=-1, age=0).all():
        raise stock.error("numbers", f"has no fish of the first age, {int(data['age'][0])}")
    unfished = data["fishing"].isnull().all("year") & (data["age"] < data["age"][-1])
    data = data.assign(
        numbers=at_start_of_year(data["numbers"]),
        fishing=data["fishing"].where(present & ~unfished, 0),
        present=present,
    )
    for name in ("numbers", "fishing"):
        lacking = data[name].sel(year=slice(None, last)).isnull()
        if lacking.any():
            raise stock.error(name, f"{place(lacking)}: found nothing, where a number is needed")
    mortality = data["mortality"] if "mortality" in data else _implied_mortality(stock, data, last)
    return data.assign(mortality=mortality.broadcast_like(data["fishing"]).where(present, 0))


def _implied_mortality(stock: SourceStock, data: xr.Dataset, last: int) -> xr.DataArray:
    data = data.sel(year=slice(None, last))
    rate = log_ratio(data["numbers"], data["numbers"].shift(year=-1, age=-1))
    implied = (rate - data["fishing"]).isel(age=slice(None, -2)).dropna("year", how="all")
    usual = implied.median("year") if implied.size else implied
    if (
        data.sizes["season"] > 1
        or implied.sizes["year"] < 3
        or not (abs(implied - usual).quantile(0.9, "year") < _STEADY).all()
        or not (usual > 0).all()
    ):
        raise InputError(
            f"{stock.source}: has no table of natural mortality, such as natmort.csv or nm.dat, "
            "and the fitted numbers and F do not imply one that is the same in every year"
        )
    usual = usual.round(3).reindex(age=data["age"], method="ffill")
    values = ", ".join(f"{rate:g}" for rate in pd.unique(usual.values.ravel()))
    stock.assumed.append(
        f"No table gives M, so it is what the fitted numbers and F imply: {values}. "
        "The two oldest ages take that of the age before."
    )
    return usual


def filled(stock: SourceStock, data: xr.Dataset, used: slice) -> xr.Dataset:
    """Fill each gap, or weight of zero, from the year before, or else from the next."""
    fished = data["fishing"] > 0
    whole = data.copy()

    def fill(name: str, otherwise: xr.DataArray | float, matters: xr.DataArray) -> None:
        given = data[name].where(data[name] > 0) if name in WEIGHTS else data[name]
        whole[name] = _from_other_years(given).fillna(otherwise)
        lacking = whole[name].isnull()
        if lacking.any():
            raise stock.error(name, f"{place(lacking)}: no year gives the {TABLES[name]}")
        changed = (whole[name] != data[name]) & matters
        changed = changed.sel(year=used)
        count = int(changed.sum())
        if count:
            stock.assumed.append(
                f"{count} missing or zero value(s) of the {TABLES[name]}, the first at "
                f"{place(changed)}, are filled from other years or from the other weights."
            )

    # Many stocks give their youngest fish no weight on purpose, and list no maturity for them.
    immature = (data["maturity"] > 0).any(["year", "season"]).cumsum("age") == 0
    of_catch = _from_other_years(data["catch_weight"].where(data["catch_weight"] > 0))
    known = data["maturity"].notnull().any("year")
    none = xr.zeros_like(data["maturity"])
    fill("mortality", np.nan, data["present"])
    fill("maturity", none.where(immature | known.any("season")), ~immature & known)
    fill("weight", of_catch.where(~immature, 0), data["present"])
    fill("catch_weight", whole["weight"], fished)
    fill("landed_share", 1, fished)
    fill("landed_weight", whole["catch_weight"], fished & (whole["landed_share"] > 0))
    weightless = (whole["catch_weight"] == 0) & fished
    if weightless.sel(year=used).any():
        where = place(weightless.sel(year=used))
        stock.assumed.append(f"Fish are caught at {where}, but no table gives them a weight.")
    for name in BEFORE_SPAWNING:
        if name in data:
            fill(name, 0, whole["maturity"] > 0)
        else:
            whole[name] = xr.zeros_like(data["fishing"]).fillna(0)
    absent = [TABLES[name] for name in BEFORE_SPAWNING if name not in data]
    if absent:
        stock.assumed.append(f"No table gives the {' or the '.join(absent)}, so it is 0.")
    return whole


def _from_other_years(values: xr.DataArray) -> xr.DataArray:
    values = values.transpose("year", ...)
    rows = pd.DataFrame(values.values.reshape(values.sizes["year"], -1))
    return values.copy(data=rows.ffill().bfill().to_numpy().reshape(values.shape))


def spawning_season(stock: SourceStock, data: xr.Dataset) -> int:
    """The season of spawning. In others, FLR has no maturity, or NA for shares before spawning."""
    spawns = data["maturity"] > 0
    if not spawns.any():
        raise stock.error("maturity", "no fish is mature")
    if "mortality_before_spawning" in data:
        timed = spawns & data["mortality_before_spawning"].notnull()
        spawns = timed if timed.any() else spawns
    seasons = data["season"][spawns.any(["year", "group", "age"])].values
    if len(seasons) > 1:
        stock.assumed.append(f"Fish spawn once a year, in season {seasons[0]}.")
    return int(seasons[0])


def with_spawning(stock: SourceStock, data: xr.Dataset, season: int) -> xr.Dataset:
    """Weights and spawning as the model has them."""
    weight = data["weight"].where(data["present"], 0)
    shares = {}
    for name in BEFORE_SPAWNING:
        within = data[name].sel(season=season, drop=True)
        of_spawners = within.where(data["maturity"].sel(season=season, drop=True) > 0)
        if (of_spawners.max("group") - of_spawners.min("group") > 1e-6).any():
            raise stock.error(name, "sexes or areas that spawn at different times are not modelled")
        within = of_spawners.max("group").fillna(within.max("group"))
        shares[name] = within.where(data["season"] == season, 1.0 * (data["season"] < season))
    output = (weight * data["maturity"]).sel(season=season, drop=True)
    changed = shares | {"weight": weight.isel(season=0, drop=True), "spawning_output": output}
    return data.assign(changed).drop_vars(["maturity", "present"])
