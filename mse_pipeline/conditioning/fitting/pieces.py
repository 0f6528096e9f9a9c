"""What a worker does for a fit: a search, a refit or a chain."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mse_pipeline.conditioning.equations import handover, refits
from mse_pipeline.conditioning.equations.inference import Mode, Target
from mse_pipeline.conditioning.equations.observations import Index, Observations
from mse_pipeline.conditioning.equations.refits import ModeSearch
from mse_pipeline.conditioning.fitting.results import NEEDS, Arrays, AtMode, Drawn, End
from mse_pipeline.conditioning.reading.assessment_file import BASE, AssessmentPlan
from mse_pipeline.errors import RunError
from operating_models.declaration import Array

_KEPT_SERIES = (
    *("biomass", "spawning_biomass", "effective_spawning_biomass", "recruits"),
    *("recruits_at_survey", "landings", "catch", "loss_to_predation"),
)
_COMPILED: dict[tuple[str, str], Target] = {}


def work(plan: AssessmentPlan, task: tuple[Any, ...]) -> Any:
    """A task is a function of this module, a variant, its weights and the function's own values."""
    function, name, weights, *own = task
    data = plan.variants[name].model.data._replace(weights=weights)
    return function(plan, _target(plan, name).given(data), data, *own)


def _target(plan: AssessmentPlan, name: str) -> Target:
    """A worker keeps what it compiled for the main variants of its latest assessment."""
    key = plan.digest, name
    target = _COMPILED.get(key) or plan.variants[name].target()
    for stale in [each for each in _COMPILED if each[0] != key[0]]:
        _COMPILED.pop(stale, None)
    if name == BASE or plan.variants[name].sampled:
        _COMPILED[key] = target
    return target


def _require_a_start(target: Target) -> None:
    if not np.isfinite(target.gradient(target.space.unbounded())[0]):
        terms = target.describe(target.space.unbounded())[2]
        broken = ", ".join(key for key, value in terms.items() if not np.isfinite(value))
        raise RunError(f"at the starting values, {broken} is not finite. Set `start` in [priors]")


def reweigh(plan: AssessmentPlan, target: Target, data: Observations, start: Mode | None) -> Array:
    _require_a_start(target)
    return refits.reweighted(target, data, start)


def search(
    plan: AssessmentPlan, target: Target, data: Observations, starts: Iterable[int]
) -> list[End]:
    """Start 0 is from the stated values. Others that the model cannot follow are passed over."""
    _require_a_start(target)
    ends = []
    for k in starts:
        x = target.space.scattered(np.random.default_rng([plan.file.seed, k])) if k else None
        if x is None or np.isfinite(target.gradient(x)[0]):
            found = refits.search(target, x)
            x, size, settled = found.stated.x, target.space.size, found.stated.settled
            checks = refits.on_bounds(target, x), refits.sample_sizes(target, data, x)
            ends.append(End(found, AtMode(*target.describe(x), size, settled, *checks)))
    return ends


def peel(
    plan: AssessmentPlan, target: Target, data: Observations, found: ModeSearch, last: int
) -> Array:
    """The spawners up to the year of index `last`, from the data up to it."""
    state = target.describe(refits.refit(target, data.until(last), found).x)[1]
    return np.asarray(state["spawning_biomass"].sum(axis=0)[: last + 1])


def leave_out(
    plan: AssessmentPlan,
    target: Target,
    data: Observations,
    found: ModeSearch,
    name: str,
    place: tuple[int, int],
) -> float:
    """What the rest of the data predict for one survey, in one area and year."""
    own = target.model.series(*target.describe(found.stated.x)[:2], data)[name]
    mode = refits.refit(target, data.without(own.field, (*own.place, *place)), found)
    return float(target.model.series(*target.describe(mode.x)[:2], data)[name].fitted[place])


def profile(
    plan: AssessmentPlan,
    target: Target,
    data: Observations,
    found: ModeSearch,
    factors: list[float],
) -> list[list[float]]:
    modes = refits.profile(target, data, found, factors)
    return [
        [factor, mode.cost, float(target.describe(mode.x)[1]["biomass"].sum(axis=0).mean())]
        for factor, mode in zip(factors, modes, strict=False)
    ]


def chain(
    plan: AssessmentPlan, target: Target, data: Observations, start: Mode, index: int
) -> Drawn:
    sampling, model = plan.file.sampling, target.model
    drawn = target.sample(
        start, (plan.file.seed, index), sampling.warmup, sampling.draws, sampling.acceptance
    )
    samples = "_lengths", "_ages", "prevalence"
    slim = [
        (p, {key: each for key, each in state.items() if not key.endswith(samples)})
        for p, state, _ in map(target.describe, drawn.x)
    ]
    p, state = (stacked(part) for part in zip(*slim, strict=True))
    series = {key: state[key] for key in _KEPT_SERIES if key in state}
    first = Index(data.biomass.estimate[0], data.biomass.cv[0])
    series["survey_residual"] = handover.survey_residuals(first, state["fitted_biomass"][:, 0])
    if "fitted_recruits" in state:
        series["recruit_survey_residual"] = handover.survey_residuals(
            data.recruits, state["fitted_recruits"]
        )
    lacking = [(state[key] > 1).reshape(len(drawn.x), -1) for key in NEEDS if key in state]
    return Drawn(
        {key: p[key] for key in target.space.free},
        series,
        handover.hand_over(model, plan.file.projection, p, state),
        drawn.stats | {"shortfall": np.asarray(np.hstack(lacking).any(axis=1))},
    )


def stacked(parts: Iterable[Mapping[str, Array]]) -> Arrays:
    first, *_ = parts = list(parts)
    return {name: np.stack([each[name] for each in parts]) for name in first}
