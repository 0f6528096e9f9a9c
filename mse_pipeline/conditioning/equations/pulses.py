"""Seasons of four pulses of catch (de Moor 2016b, A.12-A.13; de Moor et al. 2019, D1-D4)."""

from typing import NamedTuple

from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp

CAP = 0.95
"""The largest share of the fully selected fish that one pulse may take."""


class Seasons(NamedTuple):
    """Numbers of fish by area and year, then by quarter where that applies, and by age."""

    opening: Tensor
    present: Tensor
    """Just before each pulse."""
    fishable: Tensor
    """After its bycatch."""
    left: Tensor
    """After the whole pulse."""
    aged: Tensor
    """At the season's end, before movement."""
    closing: Tensor
    """After movement, with the new recruits."""


def project(
    initial: Tensor,
    recruits: Tensor,
    mortality: Tensor,
    selectivity: Tensor,
    worth: Tensor,
    catch: Tensor,
    bycatch: Tensor,
    movement: Tensor | None,
) -> Seasons:
    """Step the stock through all its seasons.

    `mortality` and `movement` are by year and age; the others begin with area and year.
    `worth` is what a fish adds to the catch when all that are fully selected are taken.
    """

    def season(numbers: Tensor, given: tuple[Tensor, ...]) -> tuple[Tensor, tuple[Tensor, ...]]:
        born, selected, adds, wanted, incidental, survival, moving = given
        alive = numbers
        pulses = []
        for quarter in range(4):
            present = alive * survival
            fishable = present - jnp.minimum(incidental[:, quarter], CAP * present)
            supply = (fishable * adds[:, quarter]).sum(axis=-1)
            fished = jnp.minimum(wanted[:, quarter] / supply, CAP)
            left = fishable * (1 - fished[:, None] * selected[:, quarter])
            alive = left * survival
            pulses.append((present, fishable, left))
        older = aged(alive)
        closing = moved(older, moving).at[:, 0].set(born)
        by_quarter = [jnp.stack(part, axis=1) for part in zip(*pulses, strict=True)]
        return closing, (numbers, *by_quarter, older, closing)

    by_year = [array.swapaxes(0, 1) for array in (recruits, selectivity, worth, catch, bycatch)]
    survival = jnp.exp(-mortality / 8)  # through half of a quarter
    _, seasons = jax.lax.scan(season, initial, (*by_year, survival, movement))
    return Seasons(*(array.swapaxes(0, 1) for array in seasons))


def aged(numbers: Tensor) -> Tensor:
    """The numbers a year older, with a plus group and no age 0."""
    plus = numbers[..., -2:].sum(axis=-1, keepdims=True)
    return jnp.concatenate([jnp.zeros_like(plus), numbers[..., :-2], plus], axis=-1)


def moved(numbers: Tensor, share: Tensor | None) -> Tensor:
    """The numbers after a share of the first area's fish has moved to the second."""
    if share is None:
        return numbers
    return jnp.stack([numbers[0] * (1 - share), numbers[1] + numbers[0] * share])


def at_time(seasons: Seasons, mortality: Tensor, elapsed: float) -> Tensor:
    """Numbers by area, year and age, when this much of a season has passed."""
    if elapsed == 1:
        return seasons.closing
    if elapsed < 1 / 8:
        return seasons.opening * jnp.exp(-mortality * elapsed)
    quarter = int(4 * elapsed - 1 / 2)
    return seasons.left[:, :, quarter] * jnp.exp(-mortality * (elapsed - (2 * quarter + 1) / 8))
