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
    """The two modes that one start leads to."""

    unbounded: Mode
    """The mode with the Jacobian. Chains start from this."""
    stated: Mode
    """The mode of the parameters as the papers state them."""


def search(target: Target, start: Mode | Array | None) -> ModeSearch:
    """Find both modes from one start."""
    unbounded = target.mode(start)
    return ModeSearch(unbounded, target.mode(unbounded, with_jacobian=False))


def sample_sizes(target: Target, data: Observations, x: Array) -> dict[str, tuple[float, float]]:
    """For each set of samples, the size that its weight implies, and Francis's."""
    weights = dict(zip(target.model.settings.sample_weights, data.weights, strict=True))
    _, state, _ = target.describe(x)
    return {
        name: (weights[name] * samples.implied_size(), samples.francis_size())
        for name, samples in target.model.samples(state, data).items()
        if samples.observed.any()
    }


def reweighted(target: Target, data: Observations, start: Mode | None) -> Array:
    """The weights at which each set that asks for it has Francis's sample size."""
    asked = target.model.settings.sample_weights
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = target.given(data)
        start, stated = search(weighted, start)
        factors = np.ones(len(asked))
        for name, (implied, francis) in sample_sizes(weighted, data, stated.x).items():
            if asked[name] == "francis":
                factors[list(asked).index(name)] = francis / implied
        if np.abs(np.log(factors)).max() < _WEIGHTS_SETTLED:
            break
        data = data._replace(weights=data.weights * factors.clip(0.1, 10))
    return data.weights


def refit(target: Target, data: Observations, best: ModeSearch) -> Mode:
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


def profile(
    target: Target, data: Observations, best: ModeSearch, factors: Sequence[float]
) -> list[Mode]:
    """Refits without the biases' priors, with one bias held at each multiple in turn.

    It is that of the survey with most estimates, since a short series' bias moves alone. The
    profile stops at a multiple that its bounds do not allow.
    """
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
    modes = []
    for factor in factors:
        x = mode.x.copy()
        with np.errstate(all="ignore"):
            x[held] = space.unbounded(p | {name: p[name] + np.log(factor)})[held]
        if not np.isfinite(x[held]):
            break
        mode = without_prior.mode(mode._replace(x=x), with_jacobian=False)
        modes.append(mode)
    return modes


def on_bounds(target: Target, x: Array) -> list[str]:
    """The parameters near a bound that would fit no worse on it."""
    cost, _ = target.gradient(x, with_jacobian=False)
    held = []
    for k in [k for k in target.space.bounded if abs(x[k]) > 4]:
        moved = x.copy()
        moved[k] = np.copysign(max(abs(x[k]), 30), x[k])
        if target.gradient(moved, with_jacobian=False)[0] < cost + 1e-3:
            held.append(f"{target.space.label(k)} ({'upper' if x[k] > 0 else 'lower'})")
    return held
