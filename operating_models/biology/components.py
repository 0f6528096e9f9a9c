"""Stocks counted each November, and sardine's west and south components."""

from collections.abc import Iterable

import numpy as np

from operating_models.declaration import SHARE, Array, Dimension, Output, Parameter
from operating_models.kernel import stage
from operating_models.model import Fault, Parameters
from operating_models.tiles import WIDTH

AREA = Dimension("area", ("west", "south"))
SARDINE_AGE = Dimension("sardine_age", tuple(range(6)))

OLDER_MOVEMENT = Parameter(
    "older_movement", "1", "Movement of ages 2+ relative to age 1 (phi)", SHARE
)
SOUTH_SPAWNERS_TO_WEST = Parameter(
    "south_spawners_to_west",
    "1",
    "Share of south spawners counted towards the west",
    SHARE,
    default=0.08,
    source="de Moor et al. 2019",
)

SARDINE_UPTAKE = Parameter(
    "sardine_uptake",
    "1",
    "Share of the directed TAC that the fleet tries to catch",
    SHARE,
    default=1,
)

SARDINE_OUTPUTS = (
    Output("sardine_biomass", "kt", "Sardine biomass in November", dims=(AREA,)),
    Output("sardine_spawning_biomass", "kt", "Sardine spawning biomass", dims=(AREA,)),
    Output(
        "sardine_effective_spawning_biomass",
        "kt",
        "Sardine spawning biomass, with some south spawners counted west",
        dims=(AREA,),
    ),
    Output("sardine_recruits", "billion", "Sardine recruits in November", dims=(AREA,)),
    Output(
        "sardine_area_harvest_rate",
        "1",
        "Sardine catch over the last November's biomass, by area",
        dims=(AREA,),
        additive=False,
    ),
)


def ages(first: int, last: int) -> tuple[Dimension]:
    """The dimensions of a value by age, from `first` to `last`."""
    return (Dimension("age", tuple(range(first, last + 1))),)


def stock_parameters(oldest: int) -> list[Parameter]:
    """A stock's numbers, weights and maturity, to be prefixed with its name."""
    return [
        Parameter(
            "numbers",
            "billion",
            "Numbers in the starting November",
            dims=ages(1, oldest),
            at_start=True,
        ),
        Parameter(
            "initial_recruits",
            "billion",
            "Age 0 in the starting November, if estimated",
            optional=True,
            at_start=True,
        ),
        Parameter("weight", "g", "Weight in November", dims=ages(0, oldest)),
        Parameter("maturity", "1", "Share mature", SHARE, dims=ages(1, oldest)),
    ]


def weight_fault(stock: str, p: Parameters) -> Fault:
    """The draws in which a fish weighs less at age 1 than at age 0."""
    weight = p[f"{stock}_weight"]
    return Fault(f"{stock}_weight", weight[0] > weight[1], "must not fall from age 0 to age 1")


def spawning_weight(stock: str, p: Parameters) -> Array:
    """Weight times maturity, from age 0, which does not spawn."""
    weight = p[f"{stock}_weight"]
    return np.vstack([np.zeros_like(weight[0]), weight[1:] * p[f"{stock}_maturity"]])


def first_spawners(stocks: Iterable[str], p: Parameters) -> dict[str, Array]:
    """The spawning biomass that gives each stock's recruits in the starting November."""
    spawners = {
        s: np.cumsum(p[f"{s}_numbers"] * spawning_weight(s, p)[1:], axis=0)[-1] for s in stocks
    }
    if "south" in spawners:
        lent = spawners["south"] * p["south_spawners_to_west"]
        spawners |= {"west": spawners["west"] + lent, "south": spawners["south"] - lent}
    return spawners


@stage
def lend_spawners(spawners: Array, share: Array, effective: Array) -> None:
    """Effective spawning biomass by area: a share of the south's counts towards the west."""
    for i in range(WIDTH):
        lent = spawners[1, i] * share[i]
        effective[0, i] = spawners[0, i] + lent
        effective[1, i] = spawners[1, i] - lent
