"""The statistics of a batch of candidates, on a study's own random numbers, with no store."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.errors import RunError, abridged
from mse_pipeline.execution import Batch, Stage, Workers, batches, set_stage, simulate_batch
from mse_pipeline.statistics import WEIGHTED, estimated
from mse_pipeline.store import lay_out, schema
from mse_pipeline.study import Goal, Plan, PlannedProcedure

_MOST_TOGETHER = 16

Measures = dict[str, NDArray[Any]]
"""One candidate's, by statistic, with shape (scenarios, draws, ...)."""


class Evaluator:
    def __init__(self, plan: Plan, goal: Goal, workers: Workers) -> None:
        named = {goal.scenario, *(each.scenario for each in goal.requirements)}
        scenarios = tuple(
            each
            for each in plan.scenarios
            if each.name in named or (WEIGHTED in named and each.weight)
        )
        self.plan = replace(plan.bare, scenarios=scenarios)
        by_name = {each.name: each for each in plan.statistics}
        self._wanted = {name: (each, goal.scenario) for name, each in by_name.items()}
        self._wanted |= {
            each.statistic: (by_name[each.name], each.scenario)
            for each in goal.requirements
            if each.scenario
        }
        self.workers, self._bench = workers, _Bench(self.plan)
        self.replicates = 0
        divisors = {each.baseline for each in plan.statistics}
        baselines = [each for each in plan.procedures if each.name in divisors]
        self._baselines = dict(
            zip((b.name for b in baselines), self._measures(baselines), strict=True)
        )

    def __call__(self, candidates: Sequence[PlannedProcedure]) -> list[dict[str, float]]:
        """Each statistic, and its standard error as `<name>_se`."""
        weights, rows = np.array([each.weight for each in self.plan.scenarios], float), []
        groups = {each.name: [k] for k, each in enumerate(self.plan.scenarios)}
        groups[WEIGHTED] = np.flatnonzero(weights).tolist()
        for measures in self._measures(candidates):
            row = {}
            for key, (each, scenario) in self._wanted.items():
                group = groups[scenario]
                found = estimated(each, measures[each.name][group], weights[group])
                if each.baseline is not None:
                    divisor = self._baselines[each.baseline][each.name]
                    found = found.over(estimated(each, divisor[group], weights[group]))
                row[key], row[f"{key}_se"] = found.value, found.standard_error
            rows.append(row)
        return rows

    def _measures(self, candidates: Sequence[PlannedProcedure]) -> list[Measures]:
        if not candidates:
            return []
        plan = replace(self.plan, procedures=tuple(candidates[:1]))
        work = batches(plan, lay_out(plan).blocks())
        # A worker keeps its last batch's futures. With only one batch, they serve every round.
        parts = -(-self.workers.size // len(work)) if work[1:] else len(candidates)
        size = min(-(-len(candidates) // parts), _MOST_TOGETHER)
        tasks = [
            (batch, first, tuple(candidates[first : first + size]))
            for batch in work
            for first in range(0, len(candidates), size)
        ]
        pieces: list[dict[tuple[int, int], Measures]] = [{} for _ in candidates]
        for (batch, first, _), result in self.workers.map(_simulate, self._bench, tasks):
            if isinstance(result, RunError):
                raise result
            if isinstance(result, Exception):
                names = abridged(plan.scenarios[block.scenario].name for block in batch)
                raise RunError(f"in scenario {names}: {result}") from result
            for block, by_candidate in zip(batch, result, strict=True):
                for index, measures in enumerate(by_candidate, first):
                    pieces[index][block.scenario, block.draws.start] = measures
        self.replicates += plan.replicates * len(candidates)

        def joined(own: dict[tuple[int, int], Measures], name: str) -> NDArray[Any]:
            parts = [own[key][name] for key in sorted(own)]
            return np.concatenate(parts).reshape(len(plan.scenarios), -1, *parts[0].shape[1:])

        return [{each.name: joined(own, each.name) for each in plan.statistics} for own in pieces]


@dataclass
class _Bench:
    """A plan, and on a worker the stage that was last set for it."""

    plan: Plan
    last: tuple[object, Stage] | None = None

    def stage(self, plan: Plan, batch: Batch) -> Stage:
        key = [(block.scenario, block.draws) for block in batch]
        if (last := self.last) is None or last[0] != key:
            self.last = last = None  # first, so that two are never held at once
            self.last = last = key, set_stage(plan, batch)
        return last[1]


def _simulate(
    bench: _Bench, task: tuple[Batch, int, tuple[PlannedProcedure, ...]]
) -> list[list[Measures]]:
    """By block and candidate."""
    batch, _, candidates = task
    plan, rows = replace(bench.plan, procedures=candidates), range(len(candidates))
    batch = tuple(replace(block, procedures=rows) for block in batch)
    outcomes = simulate_batch(plan, batch, bench.stage)
    for block, outcome in zip(batch, outcomes, strict=True):
        for name, cause in outcome.failures.items():
            scenario = plan.scenarios[block.scenario].name
            raise RunError(f"in scenario {scenario}: procedure {name} failed: {cause}")
    paths = {each.name: schema.measure_path(each.name) for each in plan.statistics}
    return [
        [{name: outcome.arrays[path][row] for name, path in paths.items()} for row in rows]
        for outcome in outcomes
    ]
