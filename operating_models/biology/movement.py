"""Movement of sardine from the west component to the south (de Moor 2016a, eq. A.3)."""

from functools import partial

import numpy as np

from operating_models.biology.forms import DEVIATION, PAST_YEAR
from operating_models.biology.variation import lognormal, resample
from operating_models.declaration import NON_NEGATIVE, SHARE, Array, Parameter
from operating_models.kernel import exp, ratio, stage, step
from operating_models.model import Conditions
from operating_models.tiles import WIDTH, Tile

_move_b = partial(Parameter, source="MoveB")
PARAMETERS = {
    "random": (
        Parameter(
            "past_movement", "1", "Past shares of age 1 that moved south", SHARE, dims=PAST_YEAR
        ),
    ),
    "biomass": (
        _move_b("movement_ceiling", "1", "Largest median movement of age 1", SHARE, default=0.5835),
        _move_b("movement_slope", "1", "Its rate of rise", NON_NEGATIVE, default=0.9425),
        _move_b("movement_sd", "1", "Its logit-scale deviation", DEVIATION, default=0.261),
    ),
}


def movement_luck(conditions: Conditions, with_biomass: bool) -> list[Array]:
    """In each year, a resampled share (MoveR) or the error in the share's odds (MoveB)."""
    if with_biomass:
        return odds_errors(conditions, "movement")
    past = [p["past_movement"] for p in conditions.parameters]
    return list(map(resample, past, conditions.noise.uniform("past_movement")))


def odds_errors(conditions: Conditions, name: str) -> list[Array]:
    """exp(xi): an error on the logit scale multiplies the odds."""
    normal = conditions.noise.normal(name)
    ones = np.ones(normal.shape[1])
    return [
        lognormal(ones, p[f"{name}_sd"], row)
        for p, row in zip(conditions.parameters, normal, strict=True)
    ]


@step
def with_odds_times(share: float, factor: float) -> float:
    """The share whose odds are `factor` times those of `share`."""
    return share * factor / (share * factor + (1 - share))


@step
def saturating_share(driver: float, ceiling: float, slope: float, odds_error: float) -> float:
    """A share that rises with `driver` to a ceiling, with logit-normal error (tau, and MoveB)."""
    return with_odds_times(ceiling * (1 - exp(-slope * driver)), odds_error)


@stage
def movers(with_biomass: bool, p: Tile, luck: Array, biomass: Array, share: Array) -> None:
    """The share of age 1 that moves. `biomass` is the last November's, by area."""
    if with_biomass:
        for i in range(WIDTH):
            driver = ratio(biomass[1, i], biomass[0, i])
            share[i] = saturating_share(driver, p.movement_ceiling[i], p.movement_slope[i], luck[i])
    else:
        for i in range(WIDTH):
            share[i] = luck[i]


@stage
def move_south(numbers: Array, share: Array, older: Array) -> None:
    """Move `share` of the west's age 1, and `older` times that share of its ages 2 to 5+."""
    for i in range(WIDTH):
        young = share[i]
        old = share[i] * older[i]
        for age in range(1, 6):
            moving = numbers[0, age, i] * (young if age == 1 else old)
            numbers[0, age, i] -= moving
            numbers[1, age, i] += moving
