"""Baranov's catch equation, and the curves of recruitment that a steepness gives.

Models, rules, importers and fits all take these from here. They are plain arithmetic with no
state, so a rule that imports them learns nothing of the true stock, and compiles nothing.
"""

from types import ModuleType
from typing import Any

import numpy as np

Numbers = Any
"""A number, or an array of NumPy or xarray. The curves also take those of JAX."""

_SMALL_MORTALITY = 1e-3


def share_dying(total: Numbers) -> Numbers:
    """The share of fish that die in a period with this total mortality: 1 - exp(-Z)."""
    return -np.expm1(-total)


def baranov_catch(deaths: Numbers, fishing: Numbers, total: Numbers) -> Numbers:
    """The catch among a period's deaths, N (1 - exp(-Z)) F / Z. `total` must be above 0.

    >>> round(float(baranov_catch(100 * share_dying(0.5), 0.3, 0.5)), 2)
    23.61
    """
    return deaths * fishing / total


def mean_alive(total: Numbers) -> Numbers:
    """The mean share alive in a period, (1 - exp(-Z)) / Z. Baranov's catch is N F times this."""
    return np.where(total > 0, share_dying(total) / np.maximum(total, 1e-200), 1)


def mean_alive_and_slope(total: float, survival: float) -> tuple[float, float]:
    """`mean_alive` and its slope in Z, for a kernel that already has the survival, exp(-Z).

    Where Z is so small that 1 - exp(-Z) would lose its digits, a series takes over.
    """
    inverse = 1 / max(total, _SMALL_MORTALITY)
    series = 1 - total * (1 / 2 - total * (1 / 6 - total * (1 / 24)))
    mean = (1 - survival) * inverse if total > _SMALL_MORTALITY else series
    slope = (survival - mean) * inverse if total > _SMALL_MORTALITY else -0.5
    return mean, slope


def beverton_holt_coefficients(
    steepness: Numbers, unfished_recruits: Numbers, unfished_spawners: Numbers
) -> tuple[Numbers, Numbers]:
    """The a and b of R = a S / (b + S) (de Moor 2016b, Table 1)."""
    a = 4 * steepness * unfished_recruits / (5 * steepness - 1)
    b = unfished_spawners * (1 - steepness) / (5 * steepness - 1)
    return a, b


def ricker_coefficients(
    steepness: Numbers,
    per_recruit: Numbers,
    unfished_spawners: Numbers,
    power: Numbers,
    library: ModuleType = np,
) -> tuple[Numbers, Numbers]:
    """The a and b of R = a S exp(-b S^power) (de Moor 2016b, Table 1).

    `per_recruit` is the unfished spawners of one recruit. A fit passes JAX's NumPy as `library`.
    The two forms differ only in rounding, on which a seed's draws and a seed's simulations rest.
    """
    fall = 1 - 0.2**power
    if library is np:
        a = (5 * steepness) ** (1 / fall) / per_recruit
        return a, np.log(5 * steepness) / (unfished_spawners**power * fall)
    strength = library.log(steepness / 0.2) / fall
    return library.exp(strength) / per_recruit, strength / unfished_spawners**power
