"""Tuning: search, check the answer on fresh noise, and say what was found."""

import contextlib
import html
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from mse_pipeline.analysis.tuning.evaluate import Evaluator
from mse_pipeline.analysis.tuning.folder import Folder
from mse_pipeline.analysis.tuning.search import Point, Search, Values
from mse_pipeline.errors import InputError, Place, RunError
from mse_pipeline.execution import (
    Need,
    Workers,
    is_watched,
    one_scheduler,
    open_workers,
    status_line,
)
from mse_pipeline.study import (
    AnyStudy,
    Goal,
    Plan,
    PlannedProcedure,
    Requirement,
    RuleChoice,
    as_plan,
    check_tunable,
    read_goal,
    scenario_sets,
)

_USUAL_CANDIDATES = {1: 15, 2: 150}
"""By the number of parameters."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tuned:
    outcome: Literal["solved", "at_bound", "infeasible"]
    """Only "solved" is an answer. Otherwise `parameters` are the best or the nearest found."""
    parameters: dict[str, float]
    at_bounds: list[str]
    binding: list[Requirement]
    """The limits that stop the objective from improving. None do, if it peaks within them."""
    statistics: Values
    """On the study's own noise. A standard error is `<name>_se`."""
    fresh: Values
    """The same on noise that the search never saw."""
    no_catch: Values
    candidates: pd.DataFrame
    """Every candidate tried, in order."""
    replicates: int
    goal: Goal
    can_widen: bool = True
    """False if the rule accepts no value beyond the bounds that hold the search."""
    verdict: str = field(default="", repr=False)
    """What `mse tune` prints."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.verdict)}</pre>"


class Tuning:
    """A study's `[tuning]`, checked. With `out`, candidates are saved there after every round."""

    def __init__(self, plan: Plan, out: str | Path | None = None) -> None:
        place = Place(plan.path) / "tuning"
        self.plan, self.out = plan, None if out is None else Path(out)
        self.candidate = check_tunable(plan.study, plan.procedures, place)
        assert plan.study.tuning is not None
        self.table = plan.study.tuning
        scenarios, names = plan.study.scenarios, [each.name for each in plan.statistics]
        sets = scenario_sets(plan.study.scenario_sets, scenarios, place)
        self.goal = read_goal(self.table, names, scenarios, place, sets)
        self.fresh_seed = (plan.study.seed + 1) % 2**63
        divisors = sorted({name for each in plan.statistics for name in each.statistic.divisors()})
        for scenario in plan.scenarios:
            scenario.check(plan.study.draws, self.fresh_seed, divisors)
        self._rows: dict[Point, dict[str, object]] = {}
        self.folder = None if self.out is None else Folder(self.out)
        if self.folder:
            self.folder.check()

    @property
    def need(self) -> Need:
        return Need.of(self.plan, _USUAL_CANDIDATES[len(self.table.parameters)])

    def parameters(self, point: Point) -> dict[str, float]:
        """Rounded well within the tolerance, so that what is printed is what was tried."""
        values = {}
        for share, (name, (low, high)) in zip(point, self.table.parameters.items(), strict=True):
            places = math.ceil(-math.log10((high - low) * self.table.tolerance / 10))
            inside = min(max(round(low + share * (high - low), places), low), high)
            values[name] = {0.0: low, 1.0: high}.get(share, inside)
        return values

    def search(
        self, workers: Workers, tell: Callable[[str], object] = logger.info
    ) -> Callable[[], Tuned]:
        """Search, and return the call that checks what it found."""
        workers.vet()
        if self.folder:
            self.folder.open()
        evaluator = Evaluator(self.plan, self.goal, workers)

        def evaluate(points: list[Point]) -> list[Values]:
            found = evaluator([self.candidate.at(self.parameters(point)) for point in points])
            for point, values in zip(points, found, strict=True):
                own = {
                    f"rule_{k}" if k in values else k: v for k, v in self.parameters(point).items()
                }
                self._rows[point] = {**own, "meets_limits": not self.goal.broken(values), **values}
            self._save()
            tell(f"Tried {len(self._rows)} candidates")
            return list(found)

        search = Search(self.goal, evaluate, self.table.tolerance)
        best = (
            search.one_parameter() if len(self.table.parameters) == 1 else search.two_parameters()
        )
        edge = search.edge() if len(best) == 2 else []
        for point, row in self._rows.items():
            row["chosen"] = point == best
            if len(best) == 2:
                row["curve_order"] = edge.index(point) if point in edge else None
        return lambda: self._checked(search, best, evaluator)

    def _checked(self, search: Search, best: Point, evaluator: Evaluator) -> Tuned:
        parameters = self.parameters(best)
        nothing = PlannedProcedure(
            "no catch", RuleChoice("no_catch", {}, None, Place(self.plan.path))
        )
        (no_catch,) = evaluator([nothing])
        reseeded = replace(
            self.plan, study=self.plan.study.model_copy(update={"seed": self.fresh_seed})
        )
        checker = Evaluator(reseeded, self.goal, evaluator.workers)
        (fresh,) = checker([self.candidate.at(parameters)])
        at_bounds = [list(parameters)[axis] for axis in search.held_by_bounds(best)]
        return Tuned(
            outcome="infeasible"
            if not search.meets(best)
            else "at_bound"
            if at_bounds
            else "solved",
            parameters=parameters,
            at_bounds=at_bounds,
            binding=search.binding(best),
            statistics=search.tried[best],
            fresh=fresh,
            no_catch=no_catch,
            candidates=self._save(),
            replicates=evaluator.replicates + checker.replicates,
            goal=self.goal,
            can_widen=not at_bounds or any(self._can_widen(n, parameters) for n in at_bounds),
        )

    def _can_widen(self, name: str, parameters: dict[str, float]) -> bool:
        low, high = self.table.parameters[name]
        step = (high - low) * self.table.tolerance
        beyond = low - step if parameters[name] < (low + high) / 2 else high + step
        try:
            self.candidate.at(parameters | {name: beyond}).build()
        except InputError:
            return False
        return True

    def _save(self) -> pd.DataFrame:
        rows: list[Mapping[str, object]] = list(self._rows.values())
        frame = pd.DataFrame(rows)
        if self.folder:
            self.folder.save_progress(frame)
        return frame


def searched(
    tuning: Tuning, workers: int | None, scheduler: Any, show_progress: bool = True
) -> Tuned:
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(open_workers(workers, scheduler, tuning.plan, tuning.need))
        if not show_progress:
            return tuning.search(pool)()
        line = stack.enter_context(status_line())
        tuned = tuning.search(pool, lambda text: line(text, None))()
        line(f"Tried {len(tuned.candidates)} candidates", 1)
        return tuned


def tune(
    study: AnyStudy,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
) -> Tuned:
    """Find the parameters that a study's `[tuning]` asks for. Look at the result's `outcome`."""
    from mse_pipeline.analysis.tuning.verdict import save, verdict  # which imports this module

    tuning = Tuning(as_plan(study), out)
    tuned = searched(tuning, workers, one_scheduler(scheduler, client), is_watched())
    try:
        save(tuning, tuned, text := verdict(tuning, tuned))
    except RunError as error:
        logger.warning("%s", error)
    return replace(tuned, verdict=text)
