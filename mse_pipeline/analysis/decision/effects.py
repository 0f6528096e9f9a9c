"""How far each uncertainty moves a statistic: axes of scenarios, and the posterior's parameters."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from management_procedures.words import capitalised, spoken
from mse_pipeline.analysis.decision.evidence import Evidence, Mixture
from mse_pipeline.analysis.decision.wording import Wording
from mse_pipeline.errors import abridged
from mse_pipeline.statistics import Estimate
from mse_pipeline.store import schema
from operating_models.declaration import Array

FALSE_ALARMS = 0.01
"""The chance that a statistic gets any factor ranked that has no effect on it."""
MOST_VALUES = 3_000_000
"""Of parameters. It bounds the draws that are used."""
_THIRDS = ("lowest third", "middle third", "highest third")


class Effect(NamedTuple):
    """The statistic at the factor's level where it is lowest, and where it is highest."""

    factor: str
    label: str
    kind: Literal["axis", "scenario", "parameter"]
    effect: float
    standard_error: float
    low: float
    high: float
    low_at: str
    high_at: str


class _Axis(NamedTuple):
    name: str
    label: str
    kind: Literal["axis", "scenario"]
    levels: dict[str, Mixture]


@dataclass(frozen=True)
class _Parameters:
    """Those whose values repeat after the same number of draws, as a short posterior's do."""

    period: int
    names: list[list[str]]
    """Parameters that put the draws in the same order cannot be told apart."""
    thirds: Array
    """By parameter, third and draw: 1 where the draw is in that third."""


class Factors:
    def __init__(self, evidence: Evidence, wording: Wording) -> None:
        self.evidence = evidence
        self.has_parameters = schema.PARAMETERS in evidence.store.paths
        self._axes = list(_axes(evidence, wording))
        self._parameters = list(_parameters(evidence)) if self.has_parameters else []
        self.count = len(self._axes) + sum(len(each.names) for each in self._parameters)

    def effects(self, name: str, procedure: int, by_row: list[Estimate]) -> list[Effect]:
        """The largest first, and only those that stand out from Monte Carlo error."""
        found = [self._of_axis(each, name, procedure, by_row) for each in self._axes]
        for each in self._parameters:
            found += self._of_parameters(each, name, procedure, by_row[-1])
        return sorted(filter(None, found), key=lambda each: -each.effect)

    def _of_axis(
        self, axis: _Axis, name: str, procedure: int, by_row: list[Estimate]
    ) -> Effect | None:
        mixtures = list(axis.levels.values())
        if all(len(each) == 1 for each in mixtures):
            estimates = [by_row[next(iter(each))] for each in mixtures]
        else:
            estimates = self.evidence.estimates(name, procedure, mixtures)
        if np.isnan(values := [each.value for each in estimates]).any():
            return None
        low, high, labels = int(np.argmin(values)), int(np.argmax(values)), list(axis.levels)
        effect, tests = estimates[high].less(estimates[low]), math.comb(len(values), 2) * self.count
        sure = NormalDist().inv_cdf(1 - FALSE_ALARMS / (2 * tests))
        if not effect.value > max(sure * effect.standard_error, 1e-9 * abs(values[high])):
            return None
        ends = values[low], values[high], labels[low], labels[high]
        return Effect(axis.name, axis.label, axis.kind, effect.value, effect.standard_error, *ends)

    def _of_parameters(
        self, each: _Parameters, name: str, procedure: int, whole: Estimate
    ) -> Iterator[Effect]:
        """Draws that repeat a row of the posterior count as one, or chance would look like law.

        Influences say which parameters stand out, and the statistic is then found in each third.
        """
        rounds = len(whole.influence) // each.period
        folded = whole.influence[: rounds * each.period].reshape(rounds, -1).mean(axis=0)
        folded = folded[: each.thirds.shape[2]]
        if not (variance := float(folded.var())) > 1e-18 * whole.value**2:
            return
        sizes = each.thirds.sum(axis=2)
        means = each.thirds @ (folded - folded.mean()) / np.maximum(sizes, 1)
        # With no effect, this is chi-squared on two degrees of freedom.
        surprise = (sizes * means**2).sum(axis=1) / variance
        repeats = each.period * np.arange(rounds)[:, None]
        across = [self.evidence.mixture(len(self.evidence.scenarios))]
        for k in np.flatnonzero(surprise > 2 * math.log(self.count / FALSE_ALARMS)):
            own = np.full(len(_THIRDS), np.nan)
            for third in np.flatnonzero(sizes[k]):
                draws = (repeats + np.flatnonzero(each.thirds[k, third])).ravel()
                own[third] = self.evidence.estimates(name, procedure, across, draws)[0].value
            if len(set(own[~np.isnan(own)])) < 2:  # a percentile can be the same in every third
                continue
            low, high = int(np.nanargmin(own)), int(np.nanargmax(own))
            error = math.sqrt(variance * (1 / sizes[k, low] + 1 / sizes[k, high]))
            label = capitalised(abridged(map(spoken, each.names[k]), 2))
            ends = own[low], own[high], _THIRDS[low], _THIRDS[high]
            yield Effect(
                abridged(each.names[k], 2), label, "parameter", own[high] - own[low], error, *ends
            )


def _axes(evidence: Evidence, wording: Wording) -> Iterator[_Axis]:
    """Each axis with the others held alike, and then each other scenario against the base."""
    tables = [evidence.tables[name] for name in evidence.scenarios]
    crossed: set[int] = set()
    for axis in dict.fromkeys(axis for each in tables for axis in each.axes):
        cells: dict[object, dict[str, int]] = defaultdict(dict)
        for k, table in enumerate(tables):
            if axis in table.axes:
                grid, bracket, _ = evidence.scenarios[k].partition("[")
                others = sorted(pair for pair in table.axes.items() if pair[0] != axis)
                cells[bracket and grid, *others][table.axes[axis]] = k
        levels = max(cells.values(), key=len).keys()
        whole = [cell for cell in cells.values() if cell.keys() == levels]
        weights = [float(evidence.weights[[*cell.values()]].sum()) for cell in whole]
        pairs = [
            (c, w)
            for c, w in zip(whole, weights if any(weights) else itertools.repeat(1.0), strict=False)
            if w
        ]
        if len(levels) > 1:
            crossed.update(k for cell in whole for k in cell.values())
            mixtures: dict[str, Mixture] = {
                spoken(level): {cell[level]: weight for cell, weight in pairs} for level in levels
            }
            yield _Axis(axis, capitalised(spoken(axis)), "axis", mixtures)
    unchanged = (k for k, each in enumerate(tables) if not (each.differs or each.missed))
    base = evidence.base if "base" in evidence.scenarios else next(unchanged, 0)
    for k, name in enumerate(evidence.scenarios):
        if k != base and k not in crossed:
            ends: dict[str, Mixture] = {wording.rows[base]: {base: 1}, wording.rows[k]: {k: 1}}
            yield _Axis(name, wording.rows[k], "scenario", ends)


def _parameters(evidence: Evidence) -> Iterator[_Parameters]:
    """Each is taken from the first weighted scenario in which it varies."""
    store, names = evidence.store, evidence.store.values("parameters/parameter").tolist()
    wanted = set(names) - set(json.loads(store.attrs(schema.PARAMETERS).get("derived", "[]")))
    draws = range(min(evidence.draws, max(MOST_VALUES // len(names), 1000)))
    found: dict[int, dict[bytes, tuple[list[str], Array]]] = defaultdict(dict)
    for scenario in evidence.mixture(len(evidence.scenarios)):
        columns = store.values(schema.PARAMETERS, range(scenario, scenario + 1), draws)[0].T
        for k in np.flatnonzero(np.ptp(columns, axis=1) > 0):
            if names[k] in wanted:
                wanted.remove(names[k])
                period = _period(columns[k])
                third = _third(columns[k, :period])
                key = min(third.tobytes(), (2 - third).tobytes())
                own = found[period if period < len(draws) else evidence.draws]
                own.setdefault(key, ([], third == np.arange(3)[:, None]))[0].append(names[k])
    for period, by_order in found.items():
        alike, thirds = zip(*by_order.values(), strict=True)
        yield _Parameters(period, list(alike), np.array(thirds, float))


def _period(values: Array) -> int:
    repeats = np.flatnonzero(values[1:] == values[0])[:64] + 1
    return next((int(k) for k in repeats if (values[k:] == values[:-k]).all()), len(values))


def _third(values: Array) -> Array:
    """0, 1 or 2, by the middle of a value's ranks, so that equal values stay together."""
    ordered = np.sort(values)
    rank = (ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")) / 2
    return np.asarray(3 * rank // len(values))
