"""What every report shows of a fishery, whatever the study's statistics are and whatever it keeps.

Like the percentiles by year, it is of the first draws.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse_pipeline.statistics.annual import (
    SUMMARIES,
    Series,
    kobe_series,
    percentiles,
    series_of,
    summaries,
)
from mse_pipeline.statistics.statistic import Watched
from operating_models import Declaration
from operating_models.declaration import Array

QUADRANTS = ("healthy", "overfishing", "overfished", "both")
SCARCITY = ("share", "below", "is_given")
RESPONSE = ("survey", "p5", "p50", "p95")
_TAIL = np.array([0, 0.2, 0.5, 1, 2, 3.5, 5, 7.5])
_EDGES = np.concatenate([_TAIL, np.arange(10, 91, 4), [93, 96, 98, 99]]) / 100
"""Of the groups of surveys. They are closest where surveys are low, since rules bend there."""


@dataclass(frozen=True)
class Quota:
    limit: Series
    catch: Series
    survey: Series | None


@dataclass(frozen=True)
class Overview:
    quotas: tuple[Quota, ...] = ()
    kobe: tuple[Series, ...] = ()
    first: int = 0
    """The index of the first year in which procedures decide for themselves."""
    unchecked: tuple[Series, ...] = ()
    """Spawners whose recruits do not depend on them, in some scenario."""

    @classmethod
    def of(cls, scenarios: Sequence[Declaration], first: int) -> "Overview":
        declaration = scenarios[0]

        def plain(name: str) -> Series:
            return series_of(Watched(name, None, None), declaration)

        quotas = [
            Quota(plain(each.name), plain(each.catch), plain(each.survey) if each.survey else None)
            for each in declaration.limits
            if each.catch
        ]
        kobe = [series_of(each, declaration) for each in kobe_series(declaration)]
        unchecked = dict.fromkeys(each.spawners for one in scenarios for each in one.unchecked)
        return cls(tuple(quotas), tuple(kobe), first, tuple(map(plain, unchecked)))

    @property
    def charted(self) -> tuple[Series, ...]:
        return tuple(one for each in self.quotas for one in (each.limit, each.catch))

    @property
    def series(self) -> tuple[Series, ...]:
        surveys = (each.survey for each in self.quotas if each.survey)
        return (*self.charted, *surveys, *self.kobe, *self.unchecked)

    def shapes(self, years: int) -> dict[str, dict[str, int]]:
        """Of each array, for one scenario and procedure."""
        quotas = {"limit": len(self.quotas)}
        every = {
            "by_year": {"series": len(self.charted), "summary": len(SUMMARIES), "year": years},
            "catches": quotas | {"percentile": 101},
            "response": quotas | {"group": len(_EDGES) - 1, "measure": len(RESPONSE)},
            "quadrants": {"quadrant": len(QUADRANTS) * bool(self.kobe), "year": years},
            "scarcity": {"spawners": len(self.unchecked), "finding": len(SCARCITY)},
        }
        return {name: sizes for name, sizes in every.items() if all(sizes.values())}

    def digest(self, values: Mapping[str, Array], decisions: range, lag: int) -> dict[str, Array]:
        """From each series by year and draw. The response is to the surveys before `decisions`."""
        found = {}
        if self.quotas:
            found["by_year"] = np.array([summaries(values[each.label]) for each in self.charted])
            own = (values[each.catch.label] for each in self.quotas)
            pooled = [np.sort(each[min(self.first, len(each) - 1) :], None) for each in own]
            found["catches"] = percentiles(np.array(pooled), np.arange(101)).T
            years = np.array([year for year in decisions if year > lag], int)
            found["response"] = np.array(
                [
                    _response(values[q.survey.label][years - 1 - lag], values[q.limit.label][years])
                    if q.survey and len(years)
                    else np.full((len(_EDGES) - 1, len(RESPONSE)), np.nan)
                    for q in self.quotas
                ]
            )
        if self.kobe:
            stock, fishing = (values[each.label] for each in self.kobe)
            quadrant = np.where(np.isnan(stock + fishing), -1, 2 * (stock < 1) + (fishing > 1))
            found["quadrants"] = np.array([(quadrant == k).mean(axis=1) for k in range(4)])
        return found

    def scarcity(
        self, values: Mapping[str, Array], known: Mapping[str, tuple[float, bool]]
    ) -> Array:
        """The share of years with under half of the fewest spawners that gave the recruitment.

        `known` has those for a scenario's unchecked stocks, and whether the study gave them.
        """
        found = np.full((len(self.unchecked), len(SCARCITY)), np.nan)
        for row, label in zip(found, (each.label for each in self.unchecked), strict=True):
            if label in known:
                fewest, is_given = known[label]
                row[:] = (values[label] < fewest / 2).mean(), fewest / 2, is_given
        return found


def _response(surveys: Array, limits: Array) -> Array:
    """In each group of like surveys, the median survey and the spread of the limits that follow.

    The spread is about the curve of medians, so a rule that reads only the survey has none.
    """
    order = np.argsort(surveys, axis=None)
    surveys, limits = surveys.ravel()[order], limits.ravel()[order]
    edges = np.unique((_EDGES * len(order)).astype(int))
    groups = [slice(low, high) for low, high in itertools.pairwise(edges)]
    found = np.full((len(_EDGES) - 1, len(RESPONSE)), np.nan)
    if groups:
        middles = [(each.stop - each.start) // 2 for each in groups]
        across, up = (
            np.array([np.sort(values[each])[k] for each, k in zip(groups, middles, strict=True)])
            for values in (surveys, limits)
        )
        inside = (across[0] <= surveys) & (surveys <= across[-1])
        off = limits - np.interp(surveys, across, up)
        for row, each, x, y in zip(found, groups, across, up, strict=False):
            own, extremes = (
                np.sort(off[each][inside[each]]),
                (limits[each].min(), limits[each].max()),
            )
            low, high = np.clip(y + own[[len(own) // 20, -1 - len(own) // 20]], *extremes)
            row[:] = x, min(low, y), y, max(high, y)
    return found
