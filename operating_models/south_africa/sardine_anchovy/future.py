"""All that does not depend on fishing, worked out once for a block and shared by its procedures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operating_models.biology.movement import movement_luck, odds_errors
from operating_models.biology.recruitment import Recruitment
from operating_models.biology.variation import correlate, lognormal
from operating_models.declaration import Array
from operating_models.kernel import spliced
from operating_models.model import Conditions, Parameters
from operating_models.south_africa.sardine_anchovy import parameters
from operating_models.south_africa.sardine_anchovy.stock import (
    NovemberStock,
    make_stocks,
    stock_tile,
)
from operating_models.south_africa.sardine_anchovy.timing import SURVEY_TIMING
from operating_models.tiles import Tile, Tiles, pack, pack_constants, tile

ANCHOVY_FLEET = ("catch_cap", *(parameter.name for parameter in parameters.ANCHOVY_FLEET))
_FLEET = (
    *ANCHOVY_FLEET,
    "early_small_sardine_share",
    "sardine_uptake",
    "west_share_ceiling",
    "west_share_slope",
    "movement_ceiling",
    "movement_slope",
    "south_spawners_to_west",
    "sardine_west_share",
)


@dataclass(frozen=True)
class Structure:
    """The stocks and the mechanisms that the model's options choose."""

    sardine: tuple[str, ...]
    recruitment: Mapping[str, Recruitment]
    moves_with_biomass: bool
    inverse_west_share: bool


class JointYear(NamedTuple):
    """A year's conditions. A single sardine stock is `west`, and `south` is then not used."""

    west: NovemberStock
    south: NovemberStock
    anchovy: NovemberStock
    fleet: Tile
    luck: Tile
    two_stocks: bool
    moves_with_biomass: bool
    inverse_west_share: bool


@spliced
def year_tile(year: JointYear, t: int) -> JointYear:
    """The conditions of tile `t`."""
    return JointYear(
        stock_tile(year.west, t),
        stock_tile(year.south, t),
        stock_tile(year.anchovy, t),
        tile(year.fleet, t),
        year.luck[t],
        year.two_stocks,
        year.moves_with_biomass,
        year.inverse_west_share,
    )


def make_years(
    structure: Structure, conditions: Conditions
) -> tuple[dict[str, Array], list[JointYear]]:
    """Each stock's starting numbers, and the conditions at the start (index 0) and in each year."""
    numbers, stocks = make_stocks(structure.recruitment, conditions, SURVEY_TIMING)
    flags = len(structure.sardine) == 2, structure.moves_with_biomass, structure.inverse_west_share
    by_year = zip(
        stocks[structure.sardine[0]],
        stocks[structure.sardine[-1]],
        stocks["anchovy"],
        conditions.derive(_fleet),
        _fleet_luck(structure, conditions),
        strict=True,
    )
    return numbers, [JointYear(*parts, *flags) for parts in by_year]


def _fleet(p: Parameters) -> Tiles:
    """The fleets' parameters. Unused ones are 0, so that one compiled kernel serves all options."""
    unused = np.zeros_like(p["catch_cap"])
    return pack_constants(**{name: p.get(name, unused) for name in _FLEET})


def bycatch_factors(conditions: Conditions) -> list[Array]:
    """By year and period, the ratio of sardine to anchovy in the catch over that in the sea.

    Each period's error follows the one before (A.11, A.15, A.16, A.18, A.19).
    """
    normal = [conditions.noise.normal(f"bycatch_{period}") for period in parameters.PERIODS]
    years = []
    for y, p in enumerate(conditions.parameters):
        errors = [normal[0][y]]
        for fresh, correlation in zip(normal[1:], p["bycatch_correlation"], strict=True):
            errors.append(correlate(errors[-1], fresh[y], correlation))
        years.append(np.array(list(map(lognormal, p["bycatch_constant"], p["bycatch_sd"], errors))))
    return years


def _fleet_luck(structure: Structure, conditions: Conditions) -> list[Tiles]:
    uniform = conditions.noise.uniform("small_sardine_share")
    west_share = movement = [np.zeros(uniform.shape[1])] * len(uniform)
    if len(structure.sardine) == 2:
        west_share = odds_errors(conditions, "west_share")
        movement = movement_luck(conditions, structure.moves_with_biomass)
    years = []
    for y, bycatch in enumerate(bycatch_factors(conditions)):
        p = conditions.parameters[y]
        low = p["small_sardine_share_low"]
        high = p["small_sardine_share_high"]
        years.append(
            pack(
                bycatch=bycatch,
                small_sardine_share=low + (high - low) * uniform[y],
                west_share_odds=west_share[y],
                movement=movement[y],
                older_movement=p.get("older_movement", low),
            )
        )
    return years
