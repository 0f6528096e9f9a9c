"""Percentiles by year of what statistics read or the history has, whatever `keep` says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.elements import first_variable, summed
from mse_pipeline.errors import Place
from mse_pipeline.statistics.declared import Declared
from mse_pipeline.statistics.estimate import add_rows
from mse_pipeline.statistics.statistic import Watched
from operating_models import Declaration
from operating_models.declaration import Array

ANNUAL_DRAWS = 1000
PERCENTILES = (5, 25, 50, 75, 95)
SINGLE_DRAWS = 3
SUMMARIES = (*(f"p{p}" for p in PERCENTILES), *(f"draw{d}" for d in range(SINGLE_DRAWS)))


@dataclass(frozen=True)
class Series:
    label: str
    unit: str
    elements: tuple[str, ...]
    divisor: str | None

    def values(
        self, trajectories: Mapping[str, NDArray[Any]], parameters: Mapping[str, Array]
    ) -> Array:
        """By year and draw."""
        values = add_rows(np.array([trajectories[e][:, :ANNUAL_DRAWS] for e in self.elements]))
        if self.divisor:
            divisor = parameters[self.divisor][:ANNUAL_DRAWS]
            values /= np.where(divisor > 0, divisor, np.nan)
        return values


def summaries(values: Array) -> Array:
    """One row for each of `SUMMARIES`, from values by year and draw."""
    singles = np.full((SINGLE_DRAWS, len(values)), np.nan)
    singles[: values.shape[1]] = values.T[:SINGLE_DRAWS]
    return np.vstack([percentiles(np.sort(values), np.array(PERCENTILES)), singles])


def percentiles(ordered: Array, percents: NDArray[Any]) -> Array:
    """NumPy's, bit for bit, without the partition that it makes even of sorted rows."""
    last = ordered.shape[1] - 1
    place = last * (percents / 100)
    below = place.astype(int)
    low, high, share = ordered[:, below], ordered[:, np.minimum(below + 1, last)], place - below
    found = np.where(share < 0.5, low + (high - low) * share, high - (high - low) * (1 - share))
    return np.where(np.isnan(ordered[:, -1:]), np.nan, found).T


def kobe_series(declaration: Declaration) -> list[Watched]:
    kobe = declaration.kobe
    return [Watched(*kobe[:2], 1), Watched(*kobe[2:], 1)] if kobe else []


def watch(
    statistics: Sequence[Declared], declaration: Declaration, past: Sequence[str]
) -> tuple[Series, ...]:
    """Yes-or-no variables are left out: their percentiles say little."""
    series = {}
    for each in (
        *(declared.statistic.watched() for declared in statistics),
        *kobe_series(declaration),
        *(Watched(name, None, None) for name in past),
    ):
        variable = first_variable(declaration.variables, each.variable)
        if variable not in declaration.flags and not variable.yes_or_no:
            series[each.label] = series_of(each, declaration)
    return tuple(series.values())


def series_of(watched: Watched, declaration: Declaration) -> Series:
    unit = "1" if watched.divisor else first_variable(declaration.variables, watched.variable).unit
    elements = summed(declaration.variables, watched.variable, Place(""))
    return Series(watched.label, unit, elements, watched.divisor)
