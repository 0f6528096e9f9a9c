"""Which procedures meet the requirements, where, and which of them is best."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.analysis.decision.margins import margins
from mse_pipeline.store import schema
from mse_pipeline.study import Goal, Requirement
from operating_models.declaration import Array

SURE = 2
"""Standard errors between a value and its bound, or between two values."""
Marks = NDArray[np.bool_]


class Doubt(NamedTuple):
    """A pass or a failure that more draws could change."""

    procedure: int
    row: int
    limit: Requirement
    binding: bool
    draws: float
    """About how many would settle it, if the estimate stayed where it is."""


class Judgement:
    """Arrays are by limit, row and procedure, or by the last of those."""

    def __init__(self, evidence: Evidence, goal: Goal) -> None:
        self.evidence, self.goal, self.limits = evidence, goal, goal.limits
        self.row = evidence.rows.index(goal.scenario)
        required = [goal.binding_in(name) for name in evidence.rows]
        self.binds: Marks = np.array([[each in own for own in required] for each in self.limits])
        self.is_required: Marks = np.array(list(map(bool, required)))
        self.lacking: Marks = np.array([evidence.lacking(each.name) for each in self.limits])
        gaps = np.array(
            [each.sign * (evidence.values[each.name] - each.bound) for each in self.limits]
        )
        sizes = np.array([abs(each.bound) or 1 for each in self.limits])[:, None, None]
        excess = np.where(np.isnan(gaps), np.inf, gaps / sizes)
        self.broken: Marks = excess > 1e-12  # as in `Requirement.holds`
        self.excess: Array = np.where(self.broken, excess, 0)
        of_objectives = np.any([evidence.lacking(name)[self.row] for name in goal.objectives], 0)
        self.has_result: Marks = ~(self.lacking[self.binds].any(axis=0) | of_objectives)
        self.passes: Marks = self.has_result & ~self.broken[self.binds].any(axis=0)

    @cached_property
    def weights(self) -> dict[str, float]:
        """Each objective counts as a share of the largest value that any procedure has."""
        return {
            name: sign / (np.abs(np.nan_to_num(self.evidence.values[name][self.row])).max() or 1)
            for name, sign in self.goal.objectives.items()
        }

    @cached_property
    def scores(self) -> Array:
        """By row and procedure."""
        total = sum(weight * self.evidence.values[name] for name, weight in self.weights.items())
        return np.where(np.isnan(total), -np.inf, total)

    @cached_property
    def fishes(self) -> Marks:
        return allow_fishing(self.evidence)

    @cached_property
    def ranked(self) -> list[int]:
        """Those that fish and pass, best first. Then the nearest to passing, and last no catch."""
        excess = self.excess[self.binds].sum(axis=0)
        keys = -self.scores[self.row], excess, ~self.fishes, ~self.has_result
        return list(np.lexsort(keys).tolist())

    @property
    def best(self) -> int | None:
        first = self.ranked[0]
        return first if self.passes[first] and self.fishes[first] else None

    @cached_property
    def rivals(self) -> list[int]:
        return [p for p in self.ranked if self.fishes[p] and self.has_result[p]]

    @property
    def boldest(self) -> int:
        """The one that would be best if there were no requirements."""
        return max(self.rivals or self.ranked, key=lambda p: self.scores[self.row, p])

    @property
    def safest(self) -> int:
        """Of those that pass, the best that passes in the most scenarios."""
        passing = [p for p in self.rivals if self.passes[p]]
        return min(passing or self.ranked[:1], key=lambda p: self.failures[p])

    @cached_property
    def failures(self) -> NDArray[np.int_]:
        """In how many scenarios each fails, or has no result."""
        return np.asarray(self.broken[:, :-1].any(axis=0).sum(axis=0))

    @cached_property
    def fails_in(self) -> Marks:
        """By scenario and procedure, whether or not the limits bind there."""
        return np.asarray((self.broken & ~self.lacking)[:, :-1].any(axis=0))

    @cached_property
    def _margins(self) -> Array:
        return np.array([margins(self.evidence, each) for each in self.limits])

    @cached_property
    def close(self) -> Marks:
        return np.asarray(self._margins < SURE)

    @cached_property
    def spared(self) -> Marks:
        """By row and procedure: some limits bind there, and it breaks only others."""
        breaks_one = (self.broken & self.binds[..., None]).any(axis=0)
        return np.asarray(self.is_required[:, None] & self.broken.any(axis=0) & ~breaks_one)

    @cached_property
    def unsure_in(self) -> Marks:
        """By row and procedure. One sure failure settles it, however close the other limits are.

        Where some limits bind, only those count.
        """
        counts = (self.binds | ~self.is_required)[..., None]
        close, broken = self.close & counts, self.broken & counts
        return np.asarray(close.any(axis=0) & ~(broken & ~close).any(axis=0))

    @cached_property
    def unsure(self) -> Marks:
        close, broken = self.close[self.binds], self.broken[self.binds]
        return np.asarray(self.has_result & close.any(axis=0) & ~(broken & ~close).any(axis=0))

    def doubts(self, procedure: int) -> list[Doubt]:
        found = []
        for limit, row in np.argwhere(self.close[..., procedure]).tolist():
            at, binding = (limit, row, procedure), bool(self.binds[limit, row])
            is_other = len(self.evidence.scenarios) > 1  # or both rows are the same
            if self.unsure[procedure] if binding else is_other and self.unsure_in[row, procedure]:
                times = (SURE / margin) ** 2 if (margin := self._margins[at]) > 1e-9 else math.inf
                draws = _rounded_up(self.evidence.draws * times)
                found.append(Doubt(procedure, row, self.limits[limit], binding, draws))
        return found

    def draws_to_settle(self, procedure: int) -> float:
        """A pass needs every limit to be settled, and a failure only one that is broken."""
        doubts = [each for each in self.doubts(procedure) if each.binding]
        if self.passes[procedure]:
            return max(each.draws for each in doubts)
        broken = self.broken[..., procedure]
        return min(each.draws for each in doubts if broken[self.limits.index(each.limit), each.row])


def allow_fishing(evidence: Evidence) -> Marks:
    """Any rule can be given parameters that close the fishery, so its name is not enough."""
    store, path = evidence.store, f"{schema.OVERVIEW}/catches"
    closed = store.values("rule") == "no_catch"
    if path in store.paths:
        for first in range(0, len(closed), 1024):
            some = range(first, min(first + 1024, len(closed)))
            closed[first : some.stop] |= (store.values(path, None, some) == 0).all(axis=(0, 2, 3))
    elif catches := catch_statistics(evidence):
        closed |= np.all([evidence.values[name][-1] == 0 for name in catches], axis=0)
    return np.asarray(~closed)


def catch_statistics(evidence: Evidence) -> list[str]:
    return [
        name
        for name, each in evidence.declared.items()
        if each.attrs["units"] == "kt"
        and each.statistic.variable.partition("[")[0].split("_")[-1] in ("catch", "landings")
    ]


def _rounded_up(draws: float) -> float:
    if not math.isfinite(draws):
        return math.inf
    step = 10 ** max(math.floor(math.log10(draws)) - 1, 0)
    return float(step * math.ceil(draws / step))
