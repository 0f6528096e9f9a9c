"""Negative log likelihoods."""

import math

from operating_models.conditioning.numerics import Tensor, jnp
from operating_models.conditioning.observations import Index


def standardised(index: Index, predicted: Tensor, other_variance: Tensor) -> tuple[Tensor, Tensor]:
    """Log residuals over their deviation, and the variance: 0 and 1 where there is no survey."""
    seen = index.cv > 0
    variance = jnp.where(seen, index.cv**2 + other_variance, 1)
    return jnp.log(index.estimate / jnp.where(seen, predicted, index.estimate)) / jnp.sqrt(
        variance
    ), variance


def abundance(index: Index, predicted: Tensor, other_variance: Tensor, robust: bool) -> Tensor:
    """Log-normal (de Moor 2016b, A.23). A robust residual never counts for more than 5 (S32)."""
    residual, variance = standardised(index, predicted, other_variance)
    square = residual**2 * ((1 + jnp.abs(residual / 5) ** 5) ** -0.4 if robust else 1)
    return jnp.where(index.cv > 0, square + jnp.log(2 * math.pi * variance), 0).sum() / 2


def composition(
    observed: Tensor, predicted: Tensor, counted: Tensor, annual: bool = False
) -> Tensor:
    """Normal in the square roots of shares (A.26), with the closed-form deviation.

    The axes are area, sample and length. `counted` marks the lengths that give the deviation.
    """
    seen = observed.any(axis=-1, keepdims=True)
    squares = seen * (jnp.sqrt(observed) - jnp.sqrt(predicted + 1e-12)) ** 2
    over = (2,) if annual else (1, 2)
    count = (seen * counted[:, None]).sum(axis=over, keepdims=True)
    total = (squares * counted[:, None]).sum(axis=over, keepdims=True)
    variance = jnp.where(count > 0, total / jnp.maximum(count, 1), 1)
    variance = jnp.clip(variance, 0.04**2, 0.1**2) if annual else variance
    cells = seen.sum(axis=over, keepdims=True) * observed.shape[-1]
    return (squares.sum(axis=over, keepdims=True) / variance + cells * jnp.log(variance)).sum() / 2


def binomial(sampled: Tensor, infected: Tensor, share: Tensor) -> Tensor:
    """D36."""
    return -(infected * jnp.log(share) + (sampled - infected) * jnp.log1p(-share)).sum()


def shortfall(need: Tensor) -> Tensor:
    """`need` is a catch over the most that its pulse may take."""
    return ((jnp.log(jnp.maximum(need, 1)) / 0.05) ** 2).sum() / 2
