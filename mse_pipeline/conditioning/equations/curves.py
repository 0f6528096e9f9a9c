"""Curves fitted to estimates of recruitment (de Moor et al. 2019). Years are the last axis."""

import numpy as np
from numpy.typing import NDArray

from operating_models.declaration import Array

Mask = NDArray[np.bool_]


def hockey_stick(spawners: Array, recruits: Array, used: Mask) -> dict[str, Array]:
    """The median curve by least squares on the log scale, with the maximum-likelihood deviation.

    The sum of squares has a kink at every year's spawners, where an optimiser would stick. Between
    two kinks the best hinge has a closed form, so every interval is tried. The hinge stays within
    the data.
    """
    order = np.argsort(spawners[..., used], axis=-1)
    log_spawners = np.log(np.take_along_axis(spawners[..., used], order, -1))
    log_recruits = np.log(np.take_along_axis(recruits[..., used], order, -1))

    # In each interval, the years above give the level, and those below give the slope.
    years_below = np.arange(1, log_spawners.shape[-1])
    sum_above = log_recruits.sum(axis=-1, keepdims=True) - log_recruits.cumsum(axis=-1)[..., :-1]
    top = sum_above / years_below[::-1]
    log_slope = (log_recruits - log_spawners).cumsum(axis=-1)[..., :-1] / years_below
    hinges = np.clip(top - log_slope, log_spawners[..., :-1], log_spawners[..., 1:])
    below_hinge = np.minimum(log_spawners[..., None, :] - hinges[..., None], 0)
    levels = log_recruits[..., None, :] - below_hinge

    best = levels.var(axis=-1).argmin(axis=-1)[..., None]
    hinge = np.take_along_axis(hinges, best, -1)
    level = np.take_along_axis(levels.mean(axis=-1), best, -1)
    sd = np.take_along_axis(levels.std(axis=-1), best, -1)[..., 0]
    residuals = np.log(recruits) - level - np.minimum(np.log(spawners) - hinge, 0)
    curve = {"hockey_stick_a": np.exp(level)[..., 0], "hockey_stick_b": np.exp(hinge)[..., 0]}
    return curve | variation(residuals, sd, used)


def variation(residuals: Array, sd: Array, used: Mask) -> dict[str, Array]:
    """The variation about a curve. Its correlation is that of de Moor (2016b), Table A.1."""
    pairs = used[:-1] & used[1:]  # adjacent years that are both in use
    correlation = cosine(residuals[..., :-1][..., pairs], residuals[..., 1:][..., pairs])
    return {
        "recruitment_sd": sd,
        "recruitment_correlation": correlation,
        "recruitment_residual": residuals[..., -1] / np.maximum(sd, 1e-9),
    }


def cosine(first: Array, second: Array) -> Array:
    """The correlation of two series of residuals, about zero."""
    size = np.sqrt((first**2).sum(axis=-1) * (second**2).sum(axis=-1))
    return np.clip((first * second).sum(axis=-1) / np.maximum(size, 1e-300), -1, 1)


def two_step(recruits: Array, split: float) -> dict[str, Array]:
    """Two log-normal regimes, with sample deviations. One that never occurs is put at the split."""
    logs = np.log(recruits)
    good = recruits > split
    parameters = {"good_year_probability": good.mean(axis=-1)}
    for regime, years in (("normal", ~good), ("good", good)):
        count = years.sum(axis=-1)
        mean = np.where(count, (logs * years).sum(axis=-1) / count.clip(1), np.log(split))
        parameters[f"two_step_mean[{regime}]"] = mean
        squares = ((logs - mean[..., None]) ** 2 * years).sum(axis=-1)
        parameters[f"two_step_sd[{regime}]"] = np.sqrt(squares / (count - 1).clip(1))
    return parameters
