"""Whether a statistic is surely on one side of a requirement, and what would make it so."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.statistics import SURE, Estimate, Sample, WorstYearBelow, interval, mean
from mse_pipeline.study import Requirement
from operating_models.declaration import Array

HOPELESS = 1000
"""Times the study's draws or rows. A value that would need more is as good as on its bound."""
_TRIED = np.append(np.arange(1.0, 10), np.outer(10.0 ** np.arange(12), np.arange(10, 100)))
"""Every number of draws or rows that has two significant digits."""


class Needs(NamedTuple):
    """About what would settle a close call, if the estimate stayed where it is but for its bias."""

    draws: float
    """It is infinite if no number would do, with the posterior as it is."""
    rows: float = 0
    """Of a longer posterior. If `draws` is finite, that may not be needed."""


class Margins:
    """One limit against the interval of its statistic, by row and procedure."""

    def __init__(self, evidence: Evidence, limit: Requirement) -> None:
        self.evidence = evidence
        self.limit = limit
        self.declared = evidence.declared[limit.name]
        self.pools = evidence.pools(limit.name)
        percent = self.declared.statistic.percentile_across_draws()
        # A median of whole years may have no error, and still be a year later with another seed.
        self.by_share = bool(percent) and self.declared.baseline is None
        """Whether a percentile is judged by the share of draws below the bound."""
        self.bound = percent / 100 if percent and self.by_share else limit.bound
        self.is_probability = self.by_share or evidence.is_probability(limit.name)

    def close(self) -> NDArray[np.bool_]:
        """Where the interval holds the bound."""
        values = self.evidence.values[self.limit.name]
        if self.is_probability and not 0 < self.bound < 1:
            # One event settles it. No number of draws shows that there can never be one.
            is_strictest = self.bound == (0 if self.limit.sign > 0 else 1)
            return np.asarray(is_strictest & (values == self.bound))
        defined = ~np.isnan(values)
        errors = self.evidence.errors[self.limit.name]
        if self.by_share:
            values, errors = np.full((2, *defined.shape), np.nan)
            for cell, share in self._estimates_in(defined):
                values[cell] = share.value
                errors[cell] = share.standard_error
        units = None
        if self.is_probability:
            repeats = map(self.evidence.design.repeats, self.pools)
            units = np.array([[own.units(self.evidence.draws)] for own in repeats])
        reach = np.full(values.shape, float(SURE))
        if isinstance(self.declared.statistic, WorstYearBelow):
            # Only these could be close calls, and so are worth reading again for their bias.
            most = SURE + math.sqrt(2 * math.log(self.declared.years))
            near = (values > self.bound) & (interval(values, errors, units, most)[0] < self.bound)
            for cell, worst in self._estimates_in(near):
                reach[cell] = worst.reach
        low, high = interval(values, errors, units, reach)
        return np.asarray(defined & ~(self.bound <= low) & ~(self.bound >= high))

    def needs(self, row: int, procedure: int) -> Needs:
        """What would settle one close call."""
        if self.is_probability and not 0 < self.bound < 1:
            return Needs(math.inf)
        estimate = self._estimate(row, procedure)
        used = self.evidence.draws
        rows = min(estimate.repeats.rows, default=math.inf)
        lasting = estimate.error_of_rows

        def least(tried: Array, draws: Array, longer: Array | float) -> float:
            is_settled = self._is_settled(estimate, lasting, draws, longer)
            return float(tried[is_settled].min(initial=math.inf))

        more = _TRIED[used < _TRIED]
        draws = least(more, more, 1)
        rows_matter = lasting > 0 or (self.is_probability and rows < math.inf)
        if draws > HOPELESS * used and rows_matter:
            longer = _TRIED[rows < _TRIED]
            return Needs(math.inf, least(longer, longer * max(used / rows, 1), longer / rows))
        if used < 2 * rows and rows < draws < math.inf:  # too few repeats to tell the rows' part
            draws = least(more, more, np.maximum(more / rows, 1))
            return Needs(draws, draws if draws > rows else 0)
        return Needs(draws)

    def _is_settled(
        self, estimate: Estimate, lasting: float, draws: Array, longer: Array | float
    ) -> NDArray[np.bool_]:
        """Whether a call would be settled by so many draws, of a posterior so many times longer."""
        error = estimate.standard_error
        of_noise = (error**2 - lasting**2) * self.evidence.draws / draws
        errors = np.sqrt(of_noise + lasting**2 / longer)
        units = estimate.repeats.units(draws, longer) if self.is_probability else None
        # The bias is only roughly known, so allowing for it cannot put a value on its bound.
        gap = estimate.value - estimate.bias - self.bound
        likely = self.bound + math.copysign(max(abs(gap), estimate.bias / 4), gap)
        biases = estimate.bias * errors / (error or 1)
        low, _ = interval(likely, errors, units, estimate.reach)
        _, high = interval(likely + biases, errors, units)
        return np.asarray((self.bound < low) | (self.bound > high))

    def _estimates_in(self, cells: NDArray[np.bool_]) -> Iterator[tuple[tuple[int, int], Estimate]]:
        """A procedure at a time, since that is how measures are read."""
        for procedure, row in np.argwhere(cells.T).tolist():
            yield (row, procedure), self._estimate(row, procedure)

    def _estimate(self, row: int, procedure: int) -> Estimate:
        """The statistic, or the share below the bound. A draw on the bound is on its safe side."""
        pool = self.pools[row]
        if not self.by_share:
            return self.evidence.estimates(self.limit.name, procedure, [pool])[0]
        is_below = np.less_equal if self.limit.sign > 0 else np.less
        measures = self.evidence.measures(self.limit.name, procedure)[[*pool]]
        weights = np.array([*pool.values()])
        repeats = self.evidence.design.repeats(pool)
        return mean(Sample(is_below(measures, self.limit.bound), weights, repeats=repeats))
