"""Means and percentiles across draws and weighted scenarios, with their Monte Carlo errors.

Scenarios and procedures share their random numbers, so only draws are independent. Each estimate
therefore carries every draw's influence on it, and its standard error comes from those.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from operating_models.declaration import Array


@dataclass(frozen=True)
class Sample:
    """A measure for one procedure: (scenarios, draws, ...), and the scenarios' positive weights."""

    values: NDArray[Any]
    weights: Array
    years: int = 0
    """How many the measure covers."""


@dataclass(frozen=True)
class Estimate:
    value: float
    influence: Array

    @property
    def standard_error(self) -> float:
        """Unknown with a single draw."""
        draws = self.influence.size
        return float(self.influence.std(ddof=1)) / math.sqrt(draws) if draws > 1 else math.nan

    def over(self, other: "Estimate") -> "Estimate":
        """The ratio to another estimate from the same draws. 0/0 is 0, and x/0 is undefined."""
        if other.value == 0:
            value = 0.0 if self.value == 0 else math.nan
            return Estimate(value, np.full_like(self.influence, value))
        value = self.value / other.value
        return Estimate(value, (self.influence - value * other.influence) / other.value)


def add_rows(rows: NDArray[Any]) -> Array:
    """A sum over the first axis in one fixed order. NumPy's own order depends on the shape."""
    total = np.zeros(rows.shape[1:])
    for row in rows:
        total += row
    return total


def across_scenarios(values: NDArray[Any], weights: Array) -> Array:
    if len(weights) == 1:
        return np.asarray(values[0], np.float64)
    return add_rows(values * weights[:, None]) / add_rows(weights)


def mean(sample: Sample) -> Estimate:
    by_draw = across_scenarios(sample.values, sample.weights)
    value = float(by_draw.mean())
    return Estimate(value, by_draw - value)


def percentile(sample: Sample, percent: float) -> Estimate:
    """With equal weights, the usual percentile of NumPy and R.

    The error is that of the share of draws below it, carried through the local slope of the
    quantile function (Woodruff's method).
    """
    values, share, draws = sample.values, percent / 100, sample.values.shape[1]
    width = 1.96 * math.sqrt(share * (1 - share) / draws)
    shares = [max(share - width, 0), share, min(share + width, 1)]
    if (sample.weights == sample.weights[0]).all():
        ordered = np.sort(values, axis=None)
        positions = np.linspace(0, 1, ordered.size)
    else:
        ordered = np.sort(values, axis=1).ravel()
        order = np.argsort(ordered, kind="stable")
        ordered, weights = ordered[order], sample.weights[order // draws]
        middles = np.cumsum(weights) - weights / 2
        positions = (middles - middles[0]) / (middles[-1] - middles[0])
    low, value, high = np.interp(shares, positions, ordered)
    slope = (high - low) / (shares[2] - shares[0])
    return Estimate(
        float(value), slope * (share - across_scenarios(values <= value, sample.weights))
    )
