"""From each replicate's measure to a statistic by scenario and procedure."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.declared import Declared
from mse_pipeline.statistics.estimate import Estimate, Sample
from operating_models.declaration import Array

WEIGHTED = "weighted"
"""The label of the estimate across scenarios."""


def estimated(declared: Declared, measures: NDArray[Any], weights: Array) -> Estimate:
    """A statistic across the given scenarios, before any baseline divides it."""
    # Another package's statistic may change its sample in place. Ours need no copy.
    if not type(declared.statistic).__module__.startswith("mse_pipeline."):
        measures = measures.copy()
    shares = weights if len(weights) > 1 else np.ones(1)
    return declared.statistic.estimate(Sample(measures, shares, declared.years))


def summarise(
    declared: Declared,
    measures: Callable[[int], NDArray[Any]],
    procedures: Sequence[str],
    weights: Array,
    gaps: NDArray[np.bool_],
) -> Array:
    """Values and standard errors: (2, scenarios + 1, procedures), with the weighted one last.

    `measures` gives a procedure's (scenarios, draws, ...). Any estimate that would need a scenario
    and procedure marked in `gaps` is NaN: leaving its replicates out would bias it.
    """
    groups = [[scenario] for scenario in range(len(weights))] + [np.flatnonzero(weights).tolist()]

    def estimates(procedure: int) -> Iterator[Estimate | None]:
        """One at a time, since each holds a number for every draw."""
        values = measures(procedure)
        for group in groups:
            if gaps[group, procedure].any():
                yield None
                continue
            in_a_row = group[-1] - group[0] == len(group) - 1
            rows = slice(group[0], group[-1] + 1) if in_a_row else group
            yield estimated(declared, values[rows], weights[group])

    divisors = None
    if declared.baseline is not None:
        divisors = list(estimates(procedures.index(declared.baseline)))

    def reduced(row: int, estimate: Estimate | None) -> tuple[float, float]:
        if estimate is not None and divisors is not None:
            divisor = divisors[row]
            estimate = None if divisor is None else estimate.over(divisor)
        return (np.nan, np.nan) if estimate is None else (estimate.value, estimate.standard_error)

    result = np.empty((2, len(groups), len(procedures)))
    for procedure in range(len(procedures)):
        by_row = list(map(reduced, range(len(groups)), estimates(procedure)))
        result[..., procedure] = np.transpose(by_row)
    return result
