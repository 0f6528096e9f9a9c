"""From each replicate's measure to a statistic by scenario and procedure."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics.declared import Declared
from mse_pipeline.statistics.estimate import Estimate, Sample
from mse_pipeline.statistics.repeats import Repeats
from operating_models.declaration import Array

WEIGHTED = "weighted"
"""The label of the estimate across scenarios."""
Mixture = Mapping[int, float]
"""Scenarios by their places, with their positive weights."""


@dataclass(frozen=True)
class Design:
    """A study's scenarios, with all that an estimate needs to know of them."""

    scenarios: Sequence[str]
    weights: Array
    rows: Sequence[Sequence[int]]
    """For each scenario, the length of each file of its posterior."""
    draws: NDArray[Any] | None = None
    """Each draw's number, unless they are the first ones in order."""

    def mixture(self, row: int) -> Mixture:
        """The scenario at a place. The place after the last has all those with a weight."""
        if row < len(self.scenarios):
            return {row: 1.0}
        return {k: float(weight) for k, weight in enumerate(self.weights) if weight}

    def modelled(self, declared: Declared, mixture: Mixture) -> Mixture:
        """A mixture without the scenarios that do not model what a statistic measures."""
        left_out = declared.unmodelled_in
        return {k: weight for k, weight in mixture.items() if self.scenarios[k] not in left_out}

    def repeats(self, mixture: Mixture) -> Repeats:
        """The posteriors behind a mixture."""
        shares = {rows: 0.0 for scenario in mixture for rows in self.rows[scenario]}
        total = sum(mixture.values())
        for scenario, weight in mixture.items():
            if self.rows[scenario]:
                shares[min(self.rows[scenario])] += weight / total
        return Repeats(shares, self.draws)

    def estimate(self, declared: Declared, measures: NDArray[Any], mixture: Mixture) -> Estimate:
        """A statistic in a mixture, from every scenario's measures, before any baseline divides."""
        mixture = self.modelled(declared, mixture)
        group = list(mixture)
        if not group:
            return Estimate.undefined(measures.shape[1])
        in_a_row = group == list(range(group[0], group[-1] + 1))
        measures = measures[group[0] : group[-1] + 1] if in_a_row else measures[group]
        weights = np.array([*mixture.values()]) if len(group) > 1 else np.ones(1)
        sample = Sample(measures, weights, declared.years, self.repeats(mixture))
        if type(declared.statistic).__module__.startswith("mse_pipeline."):
            return declared.statistic.estimate(sample)
        # Another package's statistic may change its sample in place, or make one of its own.
        estimate = declared.statistic.estimate(replace(sample, values=measures.copy()))
        return replace(estimate, repeats=sample.repeats)


def summarise(
    declared: Declared,
    measures: Callable[[int], NDArray[Any]],
    procedures: Sequence[str],
    design: Design,
    gaps: NDArray[np.bool_],
) -> Array:
    """Values and standard errors: (2, scenarios + 1, procedures), with the weighted one last.

    `measures` gives a procedure's (scenarios, draws, ...). Any estimate that would need a scenario
    and procedure marked in `gaps` is NaN: leaving its replicates out would bias it.
    """
    mixtures = [design.mixture(row) for row in range(len(design.scenarios) + 1)]

    def estimates(procedure: int) -> Iterator[Estimate | None]:
        """One at a time, since each holds a number for every draw."""
        values = measures(procedure)
        for mixture in mixtures:
            has_gaps = gaps[[*mixture], procedure].any()
            yield None if has_gaps else design.estimate(declared, values, mixture)

    divisors = None
    if declared.baseline is not None:
        divisors = list(estimates(procedures.index(declared.baseline)))

    def reduced(row: int, estimate: Estimate | None) -> tuple[float, float]:
        if estimate is not None and divisors is not None:
            divisor = divisors[row]
            estimate = None if divisor is None else estimate.over(divisor)
        return (np.nan, np.nan) if estimate is None else (estimate.value, estimate.standard_error)

    result = np.empty((2, len(mixtures), len(procedures)))
    for procedure in range(len(procedures)):
        by_row = list(map(reduced, range(len(mixtures)), estimates(procedure)))
        result[..., procedure] = np.transpose(by_row)
    return result
