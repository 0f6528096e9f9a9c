"""From each replicate's measure to a statistic by scenario and procedure."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.declared import Declared
from mse_pipeline.statistics.estimate import Estimate, Sample
from operating_models.declaration import Array

WEIGHTED = "weighted"
"""The label of the estimate across scenarios."""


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

    def estimates(procedure: int) -> list[Estimate | None]:
        values = measures(procedure)
        return [
            None
            if gaps[group, procedure].any()
            else declared.statistic.estimate(
                Sample(
                    values[group], weights[group] if len(group) > 1 else np.ones(1), declared.years
                )
            )
            for group in groups
        ]

    baseline = None if declared.baseline is None else estimates(procedures.index(declared.baseline))
    result = np.full((2, len(groups), len(procedures)), np.nan)
    for procedure in range(len(procedures)):
        for row, estimate in enumerate(estimates(procedure)):
            if estimate is not None and baseline is not None:
                divisor = baseline[row]
                estimate = None if divisor is None else estimate.over(divisor)
            if estimate is not None:
                result[:, row, procedure] = estimate.value, estimate.standard_error
    return result
