"""The order of events in a year. Each kernel takes one tile after another through its stages."""

from typing import NamedTuple

from operating_models.kernel import kernel
from operating_models.sardine_anchovy import dynamics, fishery
from operating_models.sardine_anchovy.future import Year, year_tile
from operating_models.tiles import Tiles


class Block(NamedTuple):
    """One procedure's replicates."""

    state: Tiles
    limits: Tiles
    truth: Tiles
    """The year's outputs that managers never see."""
    work: Tiles
    """One tile, for values that pass between stages."""


@kernel
def open_surveys(years: Year, block: Block, observed: Tiles) -> None:
    for t in range(len(observed)):
        dynamics.november_survey(year_tile(years, t), block.state[t], observed[t])


@kernel
def until_recruit_survey(
    years: Year,
    block: Block,
    totals: tuple[bool, bool],
    known: tuple[float, float],
    observed: Tiles,
) -> None:
    work = block.work[0]
    for t in range(len(observed)):
        year, state, limits, seen = (
            year_tile(years, t),
            block.state[t],
            block.limits[t],
            observed[t],
        )
        fishery.divide_limits(year, state, limits, totals, seen, work)
        fishery.early_sardine(year, state, limits, seen, work)
        fishery.early_anchovy(year, state, limits, seen, work)
        dynamics.recruit_survey(year, state, seen, work)
        dynamics.may_ratio(year, state, known, seen)


@kernel
def finish_year(years: Year, block: Block, totals: tuple[bool, bool], observed: Tiles) -> None:
    work = block.work[0]
    for t in range(len(observed)):
        year, state, limits, seen = (
            year_tile(years, t),
            block.state[t],
            block.limits[t],
            observed[t],
        )
        truth = block.truth[t]
        fishery.divide_limits(year, state, limits, totals, seen, work)
        fishery.season_bycatch(year, state, limits, truth)
        fishery.late_anchovy(year, state, limits, seen, truth, work)
        fishery.small_sardine(year, state, limits, seen, work)
        fishery.large_sardine(year, state, limits, seen, truth, work)
        dynamics.harvest_rates(state, seen, truth)
        dynamics.age_anchovy(year.anchovy, state, work)
        dynamics.age_sardine(year.west, state, 0, work)
        if year.two_stocks:
            dynamics.age_sardine(year.south, state, 1, work)
            dynamics.move_south(year, state, truth)
        dynamics.spawn(year, state, truth)
        dynamics.november_survey(year, state, seen)
