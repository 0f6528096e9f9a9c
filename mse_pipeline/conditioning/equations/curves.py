"""Recruitment fitted afterwards (de Moor et al. 2019). Years are the last axis."""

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
    s, r = (np.log(np.take_along_axis(each[..., used], order, -1)) for each in (spawners, recruits))
    below = np.arange(1, s.shape[-1])
    top = (r.sum(axis=-1, keepdims=True) - r.cumsum(axis=-1)[..., :-1]) / below[::-1]
    hinges = np.clip(top - (r - s).cumsum(axis=-1)[..., :-1] / below, s[..., :-1], s[..., 1:])
    levels = r[..., None, :] - np.minimum(s[..., None, :] - hinges[..., None], 0)
    best = levels.var(axis=-1).argmin(axis=-1)[..., None]
    hinge, level, sd = (
        np.take_along_axis(each, best, -1)
        for each in (hinges, levels.mean(axis=-1), levels.std(axis=-1))
    )
    residuals = np.log(recruits) - level - np.minimum(np.log(spawners) - hinge, 0)
    found = {"hockey_stick_a": np.exp(level), "hockey_stick_b": np.exp(hinge)}
    return {name: each[..., 0] for name, each in found.items()} | variation(
        residuals, sd[..., 0], used
    )


def variation(residuals: Array, sd: Array, used: Mask) -> dict[str, Array]:
    """With the serial correlation of Table A.1 in de Moor (2016b), over adjacent years in use."""
    pairs = used[:-1] & used[1:]
    return {
        "recruitment_sd": sd,
        "recruitment_correlation": cosine(
            residuals[..., :-1][..., pairs], residuals[..., 1:][..., pairs]
        ),
        "recruitment_residual": residuals[..., -1] / np.maximum(sd, 1e-9),
    }


def cosine(first: Array, second: Array) -> Array:
    """The correlation of two series of residuals, about zero."""
    size = np.sqrt((first**2).sum(axis=-1) * (second**2).sum(axis=-1))
    return np.clip((first * second).sum(axis=-1) / np.maximum(size, 1e-300), -1, 1)


def two_step(recruits: Array, split: float) -> dict[str, Array]:
    """Two log-normal regimes, with sample deviations. One that never occurs is put at the split."""
    logs, good = np.log(recruits), recruits > split
    found = {"good_year_probability": good.mean(axis=-1)}
    for regime, years in (("normal", ~good), ("good", good)):
        count = years.sum(axis=-1)
        mean = np.where(count, (logs * years).sum(axis=-1) / count.clip(1), np.log(split))
        found[f"two_step_mean[{regime}]"] = mean
        squares = ((logs - mean[..., None]) ** 2 * years).sum(axis=-1)
        found[f"two_step_sd[{regime}]"] = np.sqrt(squares / (count - 1).clip(1))
    return found
