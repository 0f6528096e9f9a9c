"""Searches for the mode, and the refits that test it. All use one compiled `Target`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations.inference import Mode, Target
from mse_pipeline.conditioning.equations.observations import Observations
from operating_models.declaration import Array

_WEIGHTS_SETTLED = 0.05
_MOST_REWEIGHTINGS = 12
_OFF_A_BOUND = 6.0
"""Beyond this logit the slope is too flat for a search to come back."""


class ModeSearch(NamedTuple):
    """Where one start ends."""

    unbounded: Mode
    """Chains start from this."""
    stated: Mode


def search(target: Target, start: Mode | Array | None) -> ModeSearch:
    unbounded = target.mode(start)
    return ModeSearch(unbounded, target.mode(unbounded, with_jacobian=False))


def sample_sizes(target: Target, data: Observations, x: Array) -> dict[str, tuple[float, float]]:
    """For each set of samples, the size that its weight implies, and Francis's."""
    weights = dict(zip(target.model.settings.sample_weights, data.weights, strict=True))
    return {
        name: (weights[name] * each.implied_size(), each.francis_size())
        for name, each in target.model.samples(target.describe(x)[1], data).items()
        if each.observed.any()
    }


def reweighted(target: Target, data: Observations, start: Mode | None) -> Array:
    """The weights at which each set that asks for it has Francis's sample size."""
    asked = target.model.settings.sample_weights
    for _ in range(_MOST_REWEIGHTINGS):
        start, stated = search(own := target.given(data), start)
        sizes = sample_sizes(own, data, stated.x)
        factors = np.array(
            [
                sizes[n][1] / sizes[n][0] if n in sizes and asked[n] == "francis" else 1
                for n in asked
            ]
        )
        if np.abs(np.log(factors)).max() < _WEIGHTS_SETTLED:
            break
        data = data._replace(weights=data.weights * factors.clip(0.1, 10))
    return data.weights


def refit(target: Target, data: Observations, found: ModeSearch) -> Mode:
    return target.given(data).mode(_loosened(target, found), with_jacobian=False)


def _loosened(target: Target, found: ModeSearch) -> Mode:
    x, logits = found.stated.x.copy(), target.space.bounded
    # A parameter may sit far out in a wide prior, and then its unbounded mode does too.
    furthest = np.maximum(np.abs(found.unbounded.x[logits]) + 1, _OFF_A_BOUND)
    x[logits] = x[logits].clip(-furthest, furthest)
    return found.stated._replace(x=x)


def profile(
    target: Target, data: Observations, found: ModeSearch, factors: Sequence[float]
) -> list[Mode]:
    """Refits without the biases' priors, with one bias held at each multiple in turn.

    It is that of the survey with most estimates, since a short series' bias moves alone. The
    profile stops at a multiple that its bounds do not allow.
    """
    space, free = target.space, target.given(data._replace(bias_prior=np.zeros(())))
    name, span = next(each for each in space.spans.items() if space.is_bias[each[1].start])
    held = span.start + int(
        np.count_nonzero(data.biomass.cv, axis=(1, 2))[: span.stop - span.start].argmax()
    )
    p, mode, modes = target.describe(found.stated.x)[0], _loosened(target, found), []
    along = mode.scale @ mode.scale[held] / (mode.scale[held] @ mode.scale[held])
    mode = mode._replace(scale=mode.scale - np.outer(along, mode.scale[held]))
    for factor in factors:
        moved = p[name] + np.log(factor)
        with np.errstate(all="ignore"):
            value = space.unbounded(p | {name: moved})[held]
        if not np.isfinite(value):
            break
        x = mode.x.copy()
        x[held] = value
        modes.append(mode := free.mode(mode._replace(x=x), with_jacobian=False))
    return modes


def on_bounds(target: Target, x: Array) -> list[str]:
    """The parameters near a bound that would fit no worse on it."""
    cost, found = target.gradient(x, with_jacobian=False)[0], []
    for k in (each for each in target.space.bounded if abs(x[each]) > 4):
        moved = x.copy()
        moved[k] = np.copysign(max(abs(x[k]), 30), x[k])
        if target.gradient(moved, with_jacobian=False)[0] < cost + 1e-3:
            found.append(f"{target.space.label(k)} ({'upper' if x[k] > 0 else 'lower'})")
    return found
