"""Curves of mean recruitment that are estimated within a fit (de Moor 2016b, Table 1)."""

from mse_pipeline.conditioning.equations.numerics import Tensor, jnp


def from_steepness(
    form: str, h: Tensor, capacity: Tensor, per_recruit: Tensor, power: Tensor
) -> tuple[Tensor, Tensor]:
    """The coefficients a and b of a Beverton-Holt or Ricker curve."""
    if form == "beverton_holt":
        return 4 * h / (5 * h - 1) * capacity / per_recruit, capacity * (1 - h) / (5 * h - 1)
    strength = jnp.log(h / 0.2) / (1 - 0.2**power)
    return jnp.exp(strength) / per_recruit, strength / capacity**power


def on_curve(form: str, a: Tensor, b: Tensor, power: Tensor, spawners: Tensor) -> Tensor:
    if form == "hockey_stick":
        return a * jnp.minimum(spawners / b, 1)
    if form == "beverton_holt":
        return a * spawners / (b + spawners)
    return a * spawners * jnp.exp(-b * spawners**power)
