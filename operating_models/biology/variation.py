"""Random variation from year to year."""

import numpy as np

from operating_models.declaration import Array
from operating_models.kernel import exp, kernel


@kernel
def correlate(earlier: Array, fresh: Array, correlation: Array) -> Array:
    """A standard normal correlated with an earlier one (de Moor 2016a, eqs A.5, A.16, A.19)."""
    result = np.empty(fresh.size)
    for i in range(fresh.size):
        result[i] = correlation[i] * earlier[i] + np.sqrt(1 - correlation[i] ** 2) * fresh[i]
    return result


@kernel
def lognormal(median: Array, deviation: Array, normal: Array) -> Array:
    """median * exp(deviation * normal)."""
    result = np.empty(normal.size)
    for i in range(normal.size):
        result[i] = median[i] * exp(deviation[i] * normal[i])
    return result


def resample(values: Array, uniform: Array) -> Array:
    """For each draw, one of its own `values` (choices, draws), each as likely as another."""
    choice = np.minimum((uniform * len(values)).astype(np.intp), len(values) - 1)
    return values[choice, np.arange(uniform.size)]


def rank(normal: Array) -> Array:
    """The uniform that has the rank of a standard normal."""
    from scipy.special import ndtr  # slow to import

    return np.asarray(ndtr(normal))
