"""What a worker does for a fit: a search, a refit or a chain."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations import handover
from mse_pipeline.conditioning.equations.inference import Mode, ModeSearch, Target
from mse_pipeline.conditioning.equations.observations import Index, Observations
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
_WEIGHTS_SETTLED = 0.05
_MOST_REWEIGHTINGS = 12
_OFF_A_BOUND = 6.0
"""Beyond this logit the slope is too flat for a search to come back."""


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
    _, target, data = problem
    _require_a_start(target)
    asked = target.model.settings.sample_weights
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = target.given(data)
        start, stated = weighted.search(start)
        factors = np.ones(len(asked))
        for name, (implied, francis) in _sample_sizes(weighted, data, stated.x).items():
            if asked[name] == "francis":
                factors[list(asked).index(name)] = francis / implied
        if np.abs(np.log(factors)).max() < _WEIGHTS_SETTLED:
            break
        data = data._replace(weights=data.weights * factors.clip(0.1, 10))
    return data.weights


def search(problem: Problem, *starts: int) -> list[Peak]:
    """Search from the stated values, which are start 0, or from random ones of a finite cost."""
    plan, target, data = problem
    _require_a_start(target)
    peaks = []
    for k in starts:
        start = target.space.scattered(np.random.default_rng([plan.file.seed, k])) if k else None
        if start is not None and not np.isfinite(target.gradient(start)[0]):
            continue
        modes = target.search(start)
        x = modes.stated.x
        checks = _on_bounds(target, x), _sample_sizes(target, data, x)
        at_mode = AtMode(*target.describe(x), target.space.size, modes.stated.settled, *checks)
        peaks.append(Peak(modes, at_mode))
    return peaks


def peel(problem: Problem, best: ModeSearch, last: int) -> Array:
    """The spawners up to the year of index `last`, fitted to the data up to it."""
    _, target, data = problem
    _, state, _ = target.describe(_refit(target, data.until(last), best).x)
    return np.asarray(state["spawning_biomass"].sum(axis=0)[: last + 1])


def leave_out(problem: Problem, best: ModeSearch, name: str, place: tuple[int, int]) -> float:
    """What the rest of the data predict for one survey, in one area and year."""
    _, target, data = problem
    p, state, _ = target.describe(best.stated.x)
    series = target.model.series(p, state, data)[name]
    rest = data.without(series.field, (*series.place, *place))
    p, state, _ = target.describe(_refit(target, rest, best).x)
    return float(target.model.series(p, state, data)[name].fitted[place])


def profile(problem: Problem, best: ModeSearch, factors: list[float]) -> list[list[float]]:
    """Refits without the biases' priors, with one bias held at each multiple in turn.

    It is that of the survey with most estimates, since a short series' bias moves alone. The
    profile stops at a multiple that its bounds do not allow. Each row has the multiple, the cost
    and the mean biomass.
    """
    _, target, data = problem
    space = target.space
    name = next(name for name, span in space.spans.items() if space.is_bias[span.start])
    span = space.spans[name]
    estimates = np.count_nonzero(data.biomass.cv, axis=(1, 2))
    held = span.start + int(estimates[: span.stop - span.start].argmax())

    # The search moves only along the scale, so take out the direction that changes this bias.
    mode = _loosened(target, best)
    along = mode.scale @ mode.scale[held] / (mode.scale[held] @ mode.scale[held])
    mode = mode._replace(scale=mode.scale - np.outer(along, mode.scale[held]))

    p, _, _ = target.describe(best.stated.x)
    without_prior = target.given(data._replace(bias_prior=np.zeros(())))
    rows = []
    for factor in factors:
        x = mode.x.copy()
        with np.errstate(all="ignore"):
            x[held] = space.unbounded(p | {name: p[name] + np.log(factor)})[held]
        if not np.isfinite(x[held]):
            break
        mode = without_prior.mode(mode._replace(x=x), with_jacobian=False)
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


def _sample_sizes(target: Target, data: Observations, x: Array) -> dict[str, tuple[float, float]]:
    """For each set of samples, the size that its weight implies, and Francis's."""
    weights = dict(zip(target.model.settings.sample_weights, data.weights, strict=True))
    _, state, _ = target.describe(x)
    return {
        name: (weights[name] * samples.implied_size(), samples.francis_size())
        for name, samples in target.model.samples(state, data).items()
        if samples.observed.any()
    }


def _refit(target: Target, data: Observations, best: ModeSearch) -> Mode:
    """The mode under other data, searched for from the best one of the whole fit."""
    return target.given(data).mode(_loosened(target, best), with_jacobian=False)


def _loosened(target: Target, best: ModeSearch) -> Mode:
    """The stated mode, with any parameter that sits on a bound drawn back from it."""
    x = best.stated.x.copy()
    logits = target.space.bounded
    # A parameter may sit far out in a wide prior, and then its unbounded mode does too.
    furthest = np.maximum(np.abs(best.unbounded.x[logits]) + 1, _OFF_A_BOUND)
    x[logits] = x[logits].clip(-furthest, furthest)
    return best.stated._replace(x=x)


def _on_bounds(target: Target, x: Array) -> list[str]:
    """The parameters near a bound that would fit no worse on it."""
    cost, _ = target.gradient(x, with_jacobian=False)
    held = []
    for k in [k for k in target.space.bounded if abs(x[k]) > 4]:
        moved = x.copy()
        moved[k] = np.copysign(max(abs(x[k]), 30), x[k])
        if target.gradient(moved, with_jacobian=False)[0] < cost + 1e-3:
            held.append(f"{target.space.label(k)} ({'upper' if x[k] > 0 else 'lower'})")
    return held
