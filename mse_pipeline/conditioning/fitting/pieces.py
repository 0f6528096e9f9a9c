"""What a worker does for a fit: a search, a refit or a chain."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations import handover, refits
from mse_pipeline.conditioning.equations.inference import Mode, Target
from mse_pipeline.conditioning.equations.observations import Index, Observations
from mse_pipeline.conditioning.equations.refits import ModeSearch
from mse_pipeline.conditioning.fitting.results import NEEDS, Arrays, AtMode, Drawn, Peak
from mse_pipeline.conditioning.reading.assessment_file import BASE, AssessmentPlan
from mse_pipeline.errors import RunError
from operating_models.declaration import Array

_KEPT_SERIES = (
    *("biomass", "spawning_biomass", "effective_spawning_biomass", "recruits"),
    *("recruits_at_survey", "landings", "catch", "loss_to_predation"),
)
_TOO_LARGE = "_lengths", "_ages", "prevalence"
"""The endings of those parts of the state that are not kept for each draw."""
_COMPILED: dict[tuple[str, str], Target] = {}


class Piece(NamedTuple):
    """One call of a function of this module, as it is sent to a worker."""

    number: int
    function: Callable[..., Any]
    variant: str
    weights: Array
    arguments: tuple[Any, ...]


class Problem(NamedTuple):
    """What every piece works on: a variant's compiled posterior, and its data with the weights."""

    plan: AssessmentPlan
    target: Target
    data: Observations


def work(plan: AssessmentPlan, piece: Piece) -> Any:
    """Carry out a piece."""
    data = plan.variants[piece.variant].model.data._replace(weights=piece.weights)
    target = _target(plan, piece.variant).given(data)
    return piece.function(Problem(plan, target, data), *piece.arguments)


def _target(plan: AssessmentPlan, name: str) -> Target:
    """A worker keeps what it compiled for the main variants of its latest assessment."""
    digest = plan.digest
    target = _COMPILED.get((digest, name)) or plan.variants[name].target()
    for stale in [key for key in _COMPILED if key[0] != digest]:
        _COMPILED.pop(stale, None)
    if name == BASE or plan.variants[name].sampled:
        _COMPILED[digest, name] = target
    return target


def _require_a_start(target: Target) -> None:
    if not np.isfinite(target.gradient(target.space.unbounded())[0]):
        _, _, terms = target.describe(target.space.unbounded())
        broken = ", ".join(key for key, value in terms.items() if not np.isfinite(value))
        raise RunError(f"at the starting values, {broken} is not finite. Set `start` in [priors]")


def reweigh(problem: Problem, start: Mode | None) -> Array:
    """Francis's weights for the sets of samples that ask for them."""
    _require_a_start(problem.target)
    return refits.reweighted(problem.target, problem.data, start)


def search(problem: Problem, *starts: int) -> list[Peak]:
    """Search from the stated values, which are start 0, or from random ones of a finite cost."""
    plan, target, data = problem
    _require_a_start(target)
    peaks = []
    for k in starts:
        start = target.space.scattered(np.random.default_rng([plan.file.seed, k])) if k else None
        if start is not None and not np.isfinite(target.gradient(start)[0]):
            continue
        modes = refits.search(target, start)
        x = modes.stated.x
        checks = refits.on_bounds(target, x), refits.sample_sizes(target, data, x)
        at_mode = AtMode(*target.describe(x), target.space.size, modes.stated.settled, *checks)
        peaks.append(Peak(modes, at_mode))
    return peaks


def peel(problem: Problem, best: ModeSearch, last: int) -> Array:
    """The spawners up to the year of index `last`, fitted to the data up to it."""
    _, target, data = problem
    _, state, _ = target.describe(refits.refit(target, data.until(last), best).x)
    return np.asarray(state["spawning_biomass"].sum(axis=0)[: last + 1])


def leave_out(problem: Problem, best: ModeSearch, name: str, place: tuple[int, int]) -> float:
    """What the rest of the data predict for one survey, in one area and year."""
    _, target, data = problem
    p, state, _ = target.describe(best.stated.x)
    series = target.model.series(p, state, data)[name]
    rest = data.without(series.field, (*series.place, *place))
    p, state, _ = target.describe(refits.refit(target, rest, best).x)
    return float(target.model.series(p, state, data)[name].fitted[place])


def profile(problem: Problem, best: ModeSearch, factors: list[float]) -> list[list[float]]:
    """For each multiple of the survey's bias: the multiple, the cost and the mean biomass."""
    _, target, data = problem
    rows = []
    for factor, mode in zip(factors, refits.profile(target, data, best, factors), strict=False):
        _, state, _ = target.describe(mode.x)
        rows.append([factor, mode.cost, float(state["biomass"].sum(axis=0).mean())])
    return rows


def chain(problem: Problem, start: Mode, index: int) -> Drawn:
    """Run one chain, and hand each of its draws over to the projection."""
    plan, target, data = problem
    sampling = plan.file.sampling
    seed = plan.file.seed, index
    drawn = target.sample(start, seed, sampling.warmup, sampling.draws, sampling.acceptance)
    parameters = []
    states = []
    for p, state, _ in map(target.describe, drawn.x):
        parameters.append(p)
        states.append({key: state[key] for key in state if not key.endswith(_TOO_LARGE)})
    p = stacked(parameters)
    state = stacked(states)

    series = {key: state[key] for key in _KEPT_SERIES if key in state}
    first = Index(data.biomass.estimate[0], data.biomass.cv[0])
    series["survey_residual"] = handover.survey_residuals(first, state["fitted_biomass"][:, 0])
    if "fitted_recruits" in state:
        residuals = handover.survey_residuals(data.recruits, state["fitted_recruits"])
        series["recruit_survey_residual"] = residuals
    columns = handover.hand_over(target.model, plan.file.projection, p, state)
    lacking = [(state[key] > 1).reshape(len(drawn.x), -1) for key in NEEDS if key in state]
    stats: Arrays = {**drawn.stats, "shortfall": np.asarray(np.hstack(lacking).any(axis=1))}
    return Drawn({key: p[key] for key in target.space.free}, series, columns, stats)


def stacked(parts: Sequence[Mapping[str, Array]]) -> Arrays:
    """Join the arrays of each name along a new first axis."""
    return {name: np.stack([part[name] for part in parts]) for name in parts[0]}
