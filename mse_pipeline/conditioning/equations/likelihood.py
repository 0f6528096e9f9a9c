"""Negative log likelihoods."""

import math
from typing import NamedTuple

import numpy as np

from mse_pipeline.conditioning.equations.numerics import Tensor, jnp
from mse_pipeline.conditioning.equations.observations import Index
from operating_models.declaration import Array

FEWEST_SAMPLES = 4


def standardised(index: Index, predicted: Tensor, other_variance: Tensor) -> tuple[Tensor, Tensor]:
    """Log residuals over their deviation, and the variance: 0 and 1 where there is no survey."""
    seen = index.cv > 0
    variance = jnp.where(seen, index.cv**2 + other_variance, 1)
    residual = jnp.log(index.estimate / jnp.where(seen, predicted, index.estimate))
    return residual / jnp.sqrt(variance), variance


def abundance(index: Index, predicted: Tensor, other_variance: Tensor, robust: bool) -> Tensor:
    """A survey's log-normal cost (de Moor 2016b, A.23). `robust` caps a residual at 5 (S32)."""
    residual, variance = standardised(index, predicted, other_variance)
    square = residual**2 * ((1 + jnp.abs(residual / 5) ** 5) ** -0.4 if robust else 1)
    return jnp.where(index.cv > 0, square + jnp.log(2 * math.pi * variance), 0).sum() / 2


class Samples(NamedTuple):
    """Compositions by area, sample and class."""

    observed: Tensor
    fitted: Tensor
    values: Array
    """The length or age of each class."""
    counted: Tensor
    """By area, the classes that give the deviation."""
    annual: bool = False
    """Each sample has its own deviation."""

    def spread(self) -> tuple[Tensor, Tensor, Tensor]:
        """The sum of squares, its number of cells, and the closed-form variance."""
        seen = self.observed.any(axis=-1, keepdims=True)
        over = (2,) if self.annual else (1, 2)
        squares = seen * (jnp.sqrt(self.observed) - jnp.sqrt(self.fitted + 1e-12)) ** 2
        count = (seen * self.counted[:, None]).sum(axis=over, keepdims=True)
        total = (squares * self.counted[:, None]).sum(axis=over, keepdims=True)
        variance = jnp.where(count > 0, total / jnp.maximum(count, 1), 1)
        if self.annual:
            variance = jnp.clip(variance, 0.04**2, 0.1**2)
        cells = seen.sum(axis=over, keepdims=True) * self.observed.shape[-1]
        return squares.sum(axis=over, keepdims=True), cells, variance

    def cost(self) -> Tensor:
        """The cost of the samples, which is normal in the square roots of shares (A.26)."""
        squares, cells, variance = self.spread()
        return (squares / variance + cells * jnp.log(variance)).sum() / 2

    def implied_size(self) -> float:
        """The size of a multinomial sample whose square roots vary as little, at a weight of 1."""
        _, cells, variance = self.spread()
        return float(cells.sum() / (4 * variance * cells).sum())

    def francis_size(self) -> float:
        """The size of a sample whose mean varies as these do (Francis 2011, method TA1.8)."""
        seen = np.asarray(self.observed).any(axis=-1)
        observed = np.asarray(self.observed)[seen]
        fitted = np.asarray(self.fitted)[seen]
        mean = fitted @ self.values
        residuals = (observed @ self.values - mean) / np.sqrt(fitted @ self.values**2 - mean**2)
        return float(1 / residuals.var(ddof=1)) if len(residuals) >= FEWEST_SAMPLES else math.nan


def binomial(sampled: Tensor, infected: Tensor, share: Tensor) -> Tensor:
    """The cost of the counts of infected fish (D36)."""
    return -(infected * jnp.log(share) + (sampled - infected) * jnp.log1p(-share)).sum()


def shortfall(need: Tensor) -> Tensor:
    """The penalty on catches that cannot be supplied. `need` is a catch over its pulse's cap."""
    return ((jnp.log(jnp.maximum(need, 1)) / 0.05) ** 2).sum() / 2
