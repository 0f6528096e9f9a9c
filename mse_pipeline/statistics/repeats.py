"""Standard errors when draws repeat the rows of a posterior.

Draw d takes row d modulo a file's length. Draws that share a row are one cluster, whose influences
are added before they are squared. Files of different lengths give several ways of clustering.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from operating_models.declaration import Array


@dataclass(frozen=True)
class Repeats:
    """The posteriors behind some draws."""

    rows: Mapping[int, float] = field(default_factory=dict)
    """Each file's length, with the share of the scenarios' weight for which it is the shortest."""
    draws: NDArray[Any] | None = None
    """Each draw's number, unless they are the first ones in order."""

    def joined(self, other: "Repeats") -> "Repeats":
        """Those behind a sum or a ratio of two estimates from the same draws."""
        return Repeats({**self.rows, **other.rows}, other.draws)

    def units(self, draws: Array | float, longer: Array | float = 1) -> Array:
        """How many independent chances a rare event has, with posteriors so many times `longer`."""
        inverse = 1 / np.asarray(draws)
        for rows, share in self.rows.items():
            inverse = inverse + share * np.maximum(1 / (rows * longer) - 1 / draws, 0)
        return np.asarray(1 / inverse)

    def standard_error(self, influence: Array) -> Array:
        """The error of a mean along the last axis. Repeats never make it smaller."""
        count = influence.shape[-1]
        if count < 2:
            return np.full(influence.shape[:-1], np.nan)
        plain = np.asarray(influence.std(axis=-1, ddof=1) / math.sqrt(count))
        span = count if self.draws is None else int(self.draws.max()) + 1
        periods = [rows for rows in sorted(self.rows) if rows < span]
        if not periods:
            return plain
        terms = _counted_once(periods, span)
        variances = {period: self._variance(influence, period) for period in terms.keys() - {span}}
        variances[span] = plain**2
        joint = np.sum([times * variances[period] for period, times in terms.items()], axis=0)
        return np.asarray(np.sqrt(np.max([joint, *variances.values()], axis=0)))

    def _variance(self, influence: Array, period: int) -> Array:
        """The variance of the mean, if only draws that are `period` apart have more in common."""
        count = influence.shape[-1]
        if self.draws is None:
            rounds, rest = divmod(count, period)
            whole = influence[..., : count - rest].reshape(*influence.shape[:-1], rounds, period)
            totals = whole.sum(axis=-2)
            totals[..., :rest] += influence[..., count - rest :]
            sizes = rounds + (np.arange(period) < rest)
        else:
            totals = np.bincount(self.draws % period, influence)
            sizes = np.bincount(self.draws % period)
        totals -= sizes * totals.sum(axis=-1, keepdims=True) / count
        clusters = np.count_nonzero(sizes)
        correction = clusters / (clusters - 1) if clusters > 1 else math.nan
        return np.asarray(correction * (totals**2).sum(axis=-1) / count**2)


def _counted_once(periods: list[int], span: int) -> Counter[int]:
    """How often to add each clustering, so that two draws that share any row count once.

    >>> dict(_counted_once([20, 30], 1000))
    {20: 1, 30: 1, 60: -1}
    """
    terms: Counter[int] = Counter()
    for period in periods:
        earlier = list(terms.items())
        terms[period] += 1
        for other, times in earlier:
            terms[min(math.lcm(period, other), span)] -= times
    return terms
