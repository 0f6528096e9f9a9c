"""A year: fish the stock, age it, add the next year's recruits, and count it."""

from typing import NamedTuple

from operating_models.biology.pulse import harvest_rate, weigh
from operating_models.biology.recruitment import recruit
from operating_models.declaration import Array
from operating_models.kernel import kernel, stage
from operating_models.population import Block
from operating_models.single_stock.baranov import apply_f, solve_f
from operating_models.tiles import WIDTH, Tile, Tiles, tile


class Year(NamedTuple):
    biology: Tiles
    estimates: Tiles
    luck: Tiles
    form: int
    next_biology: Tiles
    next_estimates: Tiles


@stage
def count(year: Year, t: int, spawn: bool, state: Tile) -> None:
    """The stock at the start of the next year. Its spawners give age 0 of that same year."""
    biology = tile(year.next_biology, t)
    weigh(state.numbers, biology.spawning_weight, state.spawning_biomass)
    if spawn:
        curve, deviation = tile(year.next_estimates, t).curve, year.luck[t].recruitment
        recruit(year.form, curve, state.spawning_biomass, deviation, state.numbers[0])
    weigh(state.numbers, biology.weight, state.biomass)
    weigh(state.numbers, biology.survey_weight, state.surveyed)


@stage
def intend(
    limit: Array, is_total: bool, biology: Tile, luck: Tile, divided: Array, work: Tile
) -> None:
    """Each fleet's limit, and what it tries for."""
    for fleet in range(len(divided)):
        for i in range(WIDTH):
            own = limit[0, i] * biology.fleet_share[fleet, i] if is_total else limit[fleet, i]
            divided[fleet, i] = own
            work.wanted[fleet, i] = own * luck.implementation[fleet, i]


@stage
def fish(
    sets_f: bool, biology: Tile, mortality: Array, luck: Tile, state: Tile, work: Tile
) -> None:
    for age in range(len(mortality)):
        for i in range(WIDTH):
            state.fished_numbers[age, i] = state.numbers[age, i]
            work.biomass[age, i] = state.numbers[age, i] * biology.weight[age, i]
            work.mortality[age, i] = mortality[age, i] * luck.mortality[i]
    if not sets_f:
        solve_f(biology.selectivity, biology.max_f, work)
        return
    for fleet in range(len(work.f)):
        for i in range(WIDTH):
            work.f[fleet, i] = min(work.wanted[fleet, i], biology.max_f[i])
    apply_f(biology.selectivity, work)
    for fleet in range(len(work.f)):
        for i in range(WIDTH):
            work.wanted[fleet, i] = work.f[fleet, i] * work.per_f[fleet, i]


@stage
def report(biology: Tile, state: Tile, catch: Array, truth: Tile, work: Tile) -> None:
    fleets = len(work.f)
    for i in range(WIDTH):
        truth.biomass[i], truth.spawning_biomass[i] = state.biomass[i], state.spawning_biomass[i]
        truth.recruits[i] = state.numbers[0, i]
    for i in range(WIDTH):
        total = 0.0
        for fleet in range(fleets):
            f, wanted = work.f[fleet, i], work.wanted[fleet, i]
            caught = wanted if f < biology.max_f[i] else min(f * work.per_f[fleet, i], wanted)
            catch[fleet, i], truth.shortfall[fleet, i] = caught, wanted - caught
            truth.fleet_fishing_mortality[fleet, i] = f
            total += caught
        truth.harvest_rate[i] = harvest_rate(total, truth.biomass[i])
        truth.fishing_mortality[i] = 0.0
    for age in range(len(work.biomass)):
        for i in range(WIDTH):
            at_age = 0.0
            for fleet in range(fleets):
                at_age += work.f[fleet, i] * biology.selectivity[fleet, age, i]
            truth.fishing_mortality[i] = max(truth.fishing_mortality[i], at_age)


@stage
def grow_older(numbers: Array, survival: Array) -> None:
    oldest = len(numbers) - 1
    for i in range(WIDTH):
        numbers[oldest, i] = (
            numbers[oldest, i] * survival[oldest, i]
            + numbers[oldest - 1, i] * survival[oldest - 1, i]
        )
    for age in range(oldest - 1, 0, -1):
        for i in range(WIDTH):
            numbers[age, i] = numbers[age - 1, i] * survival[age - 1, i]


@kernel
def count_first(year: Year, block: Block) -> None:
    for t in range(len(block.state)):
        count(year, t, False, block.state[t])


@kernel
def fish_year(year: Year, block: Block, observed: Tiles, is_total: bool, sets_f: bool) -> None:
    work = block.work[0]
    for t in range(len(observed)):
        biology, luck, state = tile(year.biology, t), year.luck[t], block.state[t]
        intend(block.limits[t].limit, is_total, biology, luck, observed[t].limit, work)
        fish(sets_f, biology, tile(year.estimates, t).mortality, luck, state, work)
        report(biology, state, observed[t].catch, block.truth[t], work)
        grow_older(state.numbers, work.survival)
        count(year, t, True, state)
