"""A block's work: every procedure's closed loop on the same future, reduced as it goes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.execution.batch import Batch, Stage
from mse_pipeline.loop import RuleError, Trajectories
from mse_pipeline.statistics import ANNUAL_DRAWS, summaries
from mse_pipeline.store import Block, schema
from mse_pipeline.study import Plan, PlannedProcedure, fewest_known_spawners, unreported_flags
from operating_models.declaration import Array

_Watched = dict[int, dict[str, Array]]
"""By row and label, the series of each procedure that did not fail, in the first draws."""


@dataclass(frozen=True)
class Outcome:
    arrays: dict[str, NDArray[Any]]
    """The block's part of each array of the store, by path."""
    failures: dict[str, str] = field(default_factory=dict)
    """Why a procedure failed, by its name. Its values are the arrays' fill value."""
    watched: _Watched = field(default_factory=dict)


def simulate(plan: Plan, block: Block) -> Outcome:
    return simulate_batch(plan, (block,))[0]


def set_stage(plan: Plan, batch: Batch) -> Stage:
    references = bool(_named(plan)) or (bool(plan.kept) and batch[0].procedures.start == 0)
    return Stage.of(plan, [each.scenario for each in batch], batch[0].draws, references)


def simulate_batch(
    plan: Plan, batch: Batch, stage: Callable[[Plan, Batch], Stage] = set_stage
) -> list[Outcome]:
    outcomes, block = _simulate(stage(plan, batch), plan, batch), batch[0]
    if block.draws.start == 0 and plan.series:
        # They cover the same draws whatever the size of a block, and take no more memory than it.
        pieces, lean = [outcomes], replace(plan, kept=(), statistics=())
        rest, size = range(block.draws.stop, min(ANNUAL_DRAWS, plan.study.draws)), len(block.draws)
        for first in range(0, len(rest), size):
            later = tuple(replace(each, draws=rest[first : first + size]) for each in batch)
            pieces.append(_simulate(stage(lean, later), lean, later))
        for each, outcome, *more in zip(batch, *pieces, strict=True):
            _summarise(plan, each, outcome.arrays, [one.watched for one in (outcome, *more)])
            outcome.watched.clear()
    return outcomes


def _summarise(
    plan: Plan, block: Block, arrays: dict[str, NDArray[Any]], pieces: list[_Watched]
) -> None:
    """Fill the arrays that have no dimension for draws."""
    for spec in (each for each in schema.block_arrays(plan) if not each.by_draw):
        arrays[spec.path][:] = np.nan
    known = (
        fewest_known_spawners(plan, plan.scenarios[block.scenario])
        if plan.overview.unchecked
        else {}
    )
    for row in set(pieces[0]).intersection(*pieces):
        values = {
            label: np.hstack([each[row][label] for each in pieces]) for label in pieces[0][row]
        }
        if plan.watched:
            arrays[schema.ANNUAL][row] = [summaries(values[each.label]) for each in plan.watched]
        procedure, scenario = plan.procedures[block.procedures[row]], plan.scenarios[block.scenario]
        interval = max(procedure.timing.interval, scenario.declaration.interval)
        decisions = range(0, len(plan.years) if scenario is plan.base else 0, interval)
        for name, found in plan.overview.digest(values, decisions, procedure.timing.lag).items():
            arrays[f"{schema.OVERVIEW}/{name}"][row] = found
        if plan.overview.unchecked:
            arrays[f"{schema.OVERVIEW}/scarcity"][row] = plan.overview.scarcity(values, known)


def _named(plan: Plan) -> set[str]:
    """The parameters that statistics and watched series read."""
    read = {name for each in plan.statistics for name in each.statistic.parameters()}
    return read | {each.divisor for each in plan.series if each.divisor}


def _simulate(stage: Stage, plan: Plan, batch: Batch) -> list[Outcome]:
    specs = [spec for spec in schema.block_arrays(plan) if spec.owned_by(batch[0])]
    outcomes = [Outcome(schema.blanks(specs, block)) for block in batch]
    for row, index in enumerate(batch[0].procedures):
        procedure = plan.procedures[index]
        if batch[1:]:
            try:
                _record(stage, plan, procedure, row, outcomes)
                continue
            except RuleError:
                pass  # it may hold in some scenarios, and only its own can name the draw
        for part, outcome in enumerate(outcomes):
            try:
                _record(stage.alone(part), plan, procedure, row, [outcome])
            except RuleError as error:
                outcome.failures[procedure.name] = str(error)
                for spec in (each for each in specs if each.by_procedure):
                    outcome.arrays[spec.path][row] = spec.fill
    for outcome, by_name in zip(outcomes, stage.by_name, strict=True):
        if schema.PARAMETERS in outcome.arrays:
            outcome.arrays[schema.PARAMETERS] = parameter_table(plan, by_name, stage.draws)
    return outcomes


def parameter_table(plan: Plan, by_name: dict[str, Array], draws: range) -> Array:
    missing = np.full(len(draws), np.nan)
    return np.array([by_name.get(name, missing) for name in plan.parameter_names], float).T


def _record(
    stage: Stage, plan: Plan, procedure: PlannedProcedure, row: int, outcomes: Sequence[Outcome]
) -> None:
    """Run one procedure, into its row of each scenario's outcome."""
    trajectories, parameters = stage.run(procedure), stage.parameters(_named(plan))
    spans = [stage.columns(part) for part in range(len(outcomes))]
    _blank_unreported(trajectories, spans, procedure, plan)
    measures = {each.name: each.measure(trajectories, parameters) for each in plan.statistics}
    for outcome, span, by_name in zip(outcomes, spans, stage.by_name, strict=True):
        own = {element: values[:, span] for element, values in trajectories.items()}
        for variable in plan.kept:
            stored = outcome.arrays[variable.name][row]
            stored = stored.reshape(len(stage.draws), len(plan.years), -1)
            for part, element in enumerate(variable.elements):
                stored[:, :, part] = own[element].T
        for name, values in measures.items():
            outcome.arrays[schema.measure_path(name)][row] = values[span]
        if stage.draws.start < ANNUAL_DRAWS:
            outcome.watched[row] = {each.label: each.values(own, by_name) for each in plan.series}


def _blank_unreported(
    trajectories: Trajectories, spans: Sequence[slice], procedure: PlannedProcedure, plan: Plan
) -> None:
    """A rule that has no low-biomass branch must not score as one that never needs it."""
    declaration = plan.scenarios[0].declaration
    flags = (each.name for each in declaration.flags if each.name in trajectories)
    down = [(f, span) for f in flags for span in spans if not trajectories[f][:, span].any()]
    if down:
        unreported = unreported_flags(procedure, declaration, plan.known, plan.years)
        for flag, span in down:
            if flag in unreported:
                trajectories[flag][:, span] = np.nan
