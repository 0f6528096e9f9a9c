"""Curves of mean recruitment that are estimated within a fit (de Moor 2016b, Table 1)."""

from mse_pipeline.conditioning.equations.numerics import Tensor, jnp
from operating_models.equations import beverton_holt_coefficients, ricker_coefficients


def from_steepness(
    form: str, h: Tensor, capacity: Tensor, per_recruit: Tensor, power: Tensor
) -> tuple[Tensor, Tensor]:
    """The coefficients a and b of a Beverton-Holt or Ricker curve."""
    if form == "beverton_holt":
        a_per_recruit, b = beverton_holt_coefficients(h, 1, capacity)
        return a_per_recruit * capacity / per_recruit, b
    return ricker_coefficients(h, per_recruit, capacity, power, jnp)


def on_curve(form: str, a: Tensor, b: Tensor, power: Tensor, spawners: Tensor) -> Tensor:
    """The mean recruits of these spawners. Only a Ricker curve uses `power`."""
    if form == "hockey_stick":
        return a * jnp.minimum(spawners / b, 1)
    if form == "beverton_holt":
        return a * spawners / (b + spawners)
    return a * spawners * jnp.exp(-b * spawners**power)
