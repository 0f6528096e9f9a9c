"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021)."""

import math

import numpy as np
from numpy.typing import NDArray


def diagnose(chains: NDArray[np.float64]) -> tuple[float, float]:
    """R-hat and the bulk effective sample size of one quantity, given by chain and draw.

    Both are NaN for a constant, or for too few draws. R-hat needs two chains, so the halves of a
    lone chain are taken for two.
    """
    if chains.shape[1] < 8 or np.ptp(chains) <= 1e-12 * np.abs(chains).max():
        return math.nan, math.nan
    from arviz_stats.base.array import array_stats  # slow to import

    half = chains.shape[1] // 2
    compared = chains if len(chains) > 1 else np.vstack([chains[:, :half], chains[:, -half:]])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(array_stats.rhat(compared)), float(array_stats.ess(chains))
