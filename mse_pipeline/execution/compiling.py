"""Having a model's kernels ready before the work begins."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mse_pipeline.execution.batch import Stage
from mse_pipeline.execution.forked import Forked, cores_to_fork
from mse_pipeline.study import Plan
from operating_models import Population
from operating_models.kernel_cache import NotCachedError, only_cached
from operating_models.model import Values


def load_kernels(plan: Plan) -> None:
    """Read them from disk, by a year of one draw. The run names any fault.

    If they are not there yet, copies of this process each compile a part of them.
    """
    plan, cores = replace(plan, years=plan.years[:1]), cores_to_fork()
    with contextlib.suppress(Exception):
        if cores > 1:
            with contextlib.suppress(NotCachedError), only_cached():
                _whole_year(plan)
                return
            with contextlib.ExitStack() as stack:
                stack.callback((copies := Forked(cores, bool)).stop)
                list(copies.map(_call, plan, (_end_of_year, _until_then)))
        _whole_year(plan)


def _whole_year(plan: Plan) -> None:
    Stage.of(plan, [0], range(1), True).run(plan.procedures[0])


def _call(plan: Plan, part: Callable[[Plan], None]) -> None:
    with np.errstate(all="ignore"):
        part(plan)


def _unfished(plan: Plan) -> tuple[Population, Values]:
    limits = plan.scenarios[0].declaration.limits
    none = {element: np.zeros(1) for each in limits for element in each.elements}
    return Stage.of(plan, [0], range(1), True).futures[0].start(), none


def _until_then(plan: Plan) -> None:
    population, none = _unfished(plan)
    population.opening()
    if plan.scenarios[0].declaration.revises:
        population.fish_until_recruit_survey(none)


def _end_of_year(plan: Plan) -> None:
    """Out of its turn it gives nonsense, but only its arguments' types matter."""
    population, none = _unfished(plan)
    population.finish_year(none)
