"""Sardine's population and surveys, for one tile: age, move, spawn, survey."""

from operating_models.biology.components import lend_spawners
from operating_models.biology.movement import move_south, movers
from operating_models.biology.pulse import SURVIVORS, harvest_rate, weigh
from operating_models.declaration import Array
from operating_models.kernel import ratio, stage
from operating_models.south_africa.sardine_anchovy.future import JointYear
from operating_models.south_africa.sardine_anchovy.stock import (
    NovemberStock,
    see_biomass,
    see_recruits,
    spawn,
)
from operating_models.tiles import WIDTH, Tile


@stage
def recruit_survey(year: JointYear, state: Tile, seen: Tile, work: Tile) -> None:
    """Survey sardine recruits (A.31). A single stock's are all reported west, as j = 1."""
    sardine = work.young[0][SURVIVORS]
    anchovy = work.anchovy[0][SURVIVORS]
    see_recruits(year.west, sardine, seen.sardine_recruit_survey[0])
    if year.two_stocks:
        see_recruits(year.south, work.young[1][SURVIVORS], seen.sardine_recruit_survey[1])
    else:
        for i in range(WIDTH):
            seen.sardine_recruit_survey[1, i] = 0.0
    for i in range(WIDTH):
        state.ratio_in_sea[i] = ratio(sardine[i], anchovy[i])


@stage
def harvest_rates(seen: Tile, truth: Tile) -> None:
    """The year's catch over the last November's biomass, in total and by area."""
    catch = seen.sardine_catch
    biomass = truth.sardine_biomass
    for i in range(WIDTH):
        truth.sardine_harvest_rate[i] = harvest_rate(
            catch[0, i] + catch[1, i], biomass[0, i] + biomass[1, i]
        )
        for area in range(2):
            truth.sardine_area_harvest_rate[area, i] = harvest_rate(
                catch[area, i], biomass[area, i]
            )


@stage
def age_sardine(stock: NovemberStock, state: Tile, area: int, work: Tile) -> None:
    """Move the survivors up one age (A.1). Age 5 is a plus group."""
    numbers = state.sardine[area]
    selectivity = stock.biology.selectivity
    for i in range(WIDTH):
        survival = stock.survival.adult[0, i] * stock.survival.adult[1, i]
        fished = work.fished[area, i]
        oldest = numbers[5, i] * survival * (1 - fished * selectivity[5, i])
        for age in range(4, 0, -1):
            numbers[age + 1, i] = numbers[age, i] * survival * (1 - fished * selectivity[age, i])
        numbers[5, i] += oldest
        numbers[1, i] = work.young[area, SURVIVORS, i]


@stage
def move(year: JointYear, state: Tile, truth: Tile) -> None:
    """Move sardine south (A.3), by a share that is resampled (MoveR) or follows biomass (MoveB)."""
    share = truth.sardine_movement
    luck = year.luck
    movers(year.moves_with_biomass, year.fleet, luck.movement, truth.sardine_biomass, share)
    move_south(state.sardine, share, luck.older_movement)


@stage
def _divide(whole_in_west: Array, west_share: Array) -> None:
    """Report a single stock's value by area."""
    for i in range(WIDTH):
        west = whole_in_west[0, i] * west_share[i]
        whole_in_west[1, i] = whole_in_west[0, i] - west
        whole_in_west[0, i] = west


@stage
def spawn_sardine(year: JointYear, state: Tile, truth: Tile) -> None:
    """Weigh the spawners, and add their recruits as age 0."""
    spawners = truth.sardine_spawning_biomass
    effective = truth.sardine_effective_spawning_biomass
    weigh(state.sardine[0], year.west.biology.spawning_weight, spawners[0])
    if year.two_stocks:
        weigh(state.sardine[1], year.south.biology.spawning_weight, spawners[1])
    else:
        spawn(year.west, spawners[0], state.sardine[0], truth.sardine_recruits[0])
        _divide(truth.sardine_recruits, year.fleet.sardine_west_share)
        _divide(spawners, year.fleet.sardine_west_share)
    lend_spawners(spawners, year.fleet.south_spawners_to_west, effective)
    if year.two_stocks:
        spawn(year.west, effective[0], state.sardine[0], truth.sardine_recruits[0])
        spawn(year.south, effective[1], state.sardine[1], truth.sardine_recruits[1])


@stage
def november_survey(year: JointYear, state: Tile, seen: Tile, truth: Tile) -> None:
    """Weigh and survey the sardine of each area."""
    see_biomass(year.west, state.sardine[0], truth.sardine_biomass[0], seen.sardine_survey[0])
    if year.two_stocks:
        see_biomass(year.south, state.sardine[1], truth.sardine_biomass[1], seen.sardine_survey[1])
    else:
        _divide(truth.sardine_biomass, year.fleet.sardine_west_share)
        _divide(seen.sardine_survey, year.fleet.sardine_west_share)
