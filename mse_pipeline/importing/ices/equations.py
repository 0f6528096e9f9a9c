"""What follows from numbers at the start of a year, and from its mortality and weights."""

import numpy as np
import xarray as xr

from operating_models.equations import baranov_catch


def exp(values: xr.DataArray) -> xr.DataArray:
    return values.copy(data=np.exp(values.values))


def log_ratio(top: xr.DataArray, bottom: xr.DataArray) -> xr.DataArray:
    """The logarithm of a ratio. It is NaN unless both terms are above zero."""
    ratio = top.where(top > 0) / bottom.where(bottom > 0)
    return ratio.copy(data=np.log(ratio.where(ratio > 0).values))  # it can underflow


def total(values: xr.DataArray) -> xr.DataArray:
    """The sum in each year. It is NaN where there is nothing to add."""
    return values.sum([dim for dim in values.dims if dim != "year"], min_count=1)


def survivors(data: xr.Dataset, plus_group: bool = True) -> xr.DataArray:
    """Each year's survivors, by the year and age that they reach. The first age is NaN."""
    left = data["numbers"] * exp(-(data["mortality"] + data["fishing"]).sum("season", skipna=False))
    oldest = (data["age"] == data["age"][-1]) & plus_group
    return (left.shift(age=1) + left.where(oldest, 0)).assign_coords(year=data["year"] + 1)


def fitted_catch(data: xr.Dataset) -> xr.DataArray:
    """The catch in numbers, by Baranov's equation in each season."""
    rate = data["mortality"] + data["fishing"]
    present = data["numbers"] * exp(rate - rate.cumsum("season"))
    deaths = present * (1 - exp(-rate))
    caught: xr.DataArray = baranov_catch(deaths, data["fishing"], rate.where(rate > 0, 1))
    return caught


def spawning_biomass(data: xr.Dataset) -> xr.DataArray:
    """The spawning biomass in each year, after the M and F that come before spawning."""
    before = sum(data[name] * data[f"{name}_before_spawning"] for name in ("mortality", "fishing"))
    assert isinstance(before, xr.DataArray)
    return total(data["numbers"] * data["spawning_output"] * exp(-before.sum("season")))


def mean_f(fishing: xr.DataArray, ages: tuple[int, int]) -> xr.DataArray:
    """The yearly F, averaged from the first of these ages to the last."""
    return fishing.sum("season").sel(age=slice(*ages)).mean("age")
