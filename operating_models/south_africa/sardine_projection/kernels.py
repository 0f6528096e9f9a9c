"""A year with one pulse of catch at its middle. Index 0 of an area is west, and 1 south."""

from typing import NamedTuple

from operating_models.biology.components import lend_spawners
from operating_models.biology.movement import move_south, movers
from operating_models.biology.pulse import harvest_rate, share_supplied, weigh
from operating_models.biology.recruitment import recruit_into
from operating_models.declaration import Array
from operating_models.kernel import kernel, ratio, stage
from operating_models.population import PopulationTiles
from operating_models.tiles import WIDTH, Tile, Tiles, repeating, tile


class ProjectionYear(NamedTuple):
    """A year's conditions."""

    biology: Tiles
    survival: Tiles
    shared: Tiles
    luck: Tiles
    curves: tuple[Array, ...]
    forms: tuple[int, ...]
    moves_with_biomass: bool


@stage
def take_bycatch(
    numbers: Array, weight: Array, half_year: Array, wanted: Array, cap: Array, work: Tile
) -> None:
    """The fish alive at mid-year, less one proportion of ages 0 and 1 (F7)."""
    for i in range(WIDTH):
        age_0 = numbers[0, i] * half_year[0, i]
        age_1 = numbers[1, i] * half_year[1, i]
        available = age_0 * weight[0, i] + age_1 * weight[1, i]
        fished = min(ratio(wanted[i], available), cap[i])
        left = 1 - fished
        work.within_cap[i] = (cap[i] - fished) * age_0
        work.supplied[i] = share_supplied(wanted[i], available, cap[i])
        work.alive[0, i] = age_0 * left
        work.alive[1, i] = age_1 * left
        for age in range(2, 6):
            work.alive[age, i] = numbers[age, i] * half_year[1, i]


@stage
def take_recruits(weight: Array, wanted: Array, work: Tile) -> None:
    """The small sardine that come with the directed catch, which are all of age 0.

    They share the bycatch's cap. Leaves in `wanted` the tonnage that was taken.
    """
    for i in range(WIDTH):
        wanted[i] = min(wanted[i], work.within_cap[i] * weight[i])
        work.alive[0, i] = max(work.alive[0, i] - ratio(wanted[i], weight[i]), 0.0)


@stage
def take_directed(selectivity: Array, weight: Array, tac: Array, cap: Array, work: Tile) -> None:
    """Catch by selectivity, spilling from each capped age to the younger ones (after F7).

    Leaves in `work.wanted` the tonnage that even the youngest ages could not give.
    """
    for i in range(WIDTH):
        selected = 0.0
        for age in range(6):
            selected += work.alive[age, i] * selectivity[age, i] * weight[age, i]
            work.selected[age, i] = selected  # of this age and all younger ones
        work.wanted[i] = tac[i]
    for i in range(WIDTH):
        # Until an age is within the cap, each takes the cap and hands on what is left. From then
        # on, what is left gives every younger age that same F.
        wanted = work.wanted[i]
        for age in range(5, 1, -1):
            fished = min(ratio(wanted, work.selected[age, i]) * selectivity[age, i], cap[i])
            wanted = max(wanted - fished * work.alive[age, i] * weight[age, i], 0.0)
            work.alive[age, i] *= 1 - fished
        young = min(ratio(wanted, work.selected[1, i]), ratio(cap[i], selectivity[1, i]))
        lacking = wanted - young * work.selected[1, i]
        work.wanted[i] = lacking if lacking > 1e-12 * tac[i] else 0.0
        for age in range(2):
            work.alive[age, i] *= 1 - young * selectivity[age, i]


@stage
def age_survivors(alive: Array, half_year: Array, numbers: Array) -> None:
    """Take the fish through the second half of the year, and up one age (F1, F2)."""
    for i in range(WIDTH):
        numbers[1, i] = alive[0, i] * half_year[0, i]
        for age in range(2, 5):
            numbers[age, i] = alive[age - 1, i] * half_year[1, i]
        numbers[5, i] = (alive[4, i] + alive[5, i]) * half_year[1, i]


@stage
def november_biomass(biology: Tile, state: Tile, truth: Tile) -> None:
    """Weigh each area (D13). Movement follows the true biomass, even if a bias is reported."""
    for area in range(2):
        weigh(state.numbers[area], biology.weight[area], state.biomass[area])
        for i in range(WIDTH):
            truth.sardine_biomass[area, i] = state.biomass[area, i] * biology.bias[area, i]


@kernel
def weigh_first(year: ProjectionYear, block: PopulationTiles, observed: Tiles) -> None:
    """Weigh the starting state."""
    for t in range(len(observed)):
        november_biomass(tile(year.biology, t), block.state[t], block.truth[t])


@kernel
def project_year(year: ProjectionYear, block: PopulationTiles, observed: Tiles) -> None:
    """Fish, age, move and spawn."""
    work = block.work[0]
    for t in range(len(observed)):
        numbers = block.state[t].numbers
        limits = block.limits[t]
        truth = block.truth[t]
        seen = observed[t]
        biology = tile(year.biology, t)
        shared = tile(year.shared, t)
        half_year = tile(year.survival, t).half_year
        for area in range(2):
            tac = limits.sardine_tac[area]
            allowance = limits.bycatch_allowance[area]
            weight = biology.catch_weight[area]
            take_bycatch(numbers[area], weight, half_year, allowance, shared.bycatch_cap, work)
            for i in range(WIDTH):
                work.fished[i] = tac[i] * shared.sardine_uptake[i]
                work.small[i] = work.fished[i] * biology.small_sardine_share[area, i]
            take_recruits(weight[0], work.small, work)
            take_directed(biology.selectivity[area], weight, work.fished, shared.catch_cap, work)
            age_survivors(work.alive, half_year, numbers[area])
            for i in range(WIDTH):
                allowed = work.supplied[i] * allowance[i]
                bycatch = allowed + work.small[i]
                directed = work.fished[i] - work.wanted[i]
                seen.small_sardine_bycatch[area, i] = bycatch
                seen.sardine_directed_catch[area, i] = directed
                seen.sardine_catch[area, i] = bycatch + directed
                truth.bycatch_shortfall[area, i] = allowance[i] - allowed
                truth.sardine_shortfall[area, i] = work.wanted[i]
                rate = harvest_rate(bycatch + directed, truth.sardine_biomass[area, i])
                truth.sardine_area_harvest_rate[area, i] = rate

        luck = year.luck[t]
        movers(year.moves_with_biomass, shared, luck.movement, block.state[t].biomass, work.moving)
        move_south(numbers, work.moving, shared.older_movement)
        spawners = truth.sardine_spawning_biomass
        effective = truth.sardine_effective_spawning_biomass
        for area in range(2):
            weigh(numbers[area], biology.spawning_weight[area], spawners[area])
        lend_spawners(spawners, shared.south_spawners_to_west, effective)
        for area in range(2):
            curve = repeating(year.curves[area], t)
            deviation = luck.recruitment[area]
            born = truth.sardine_recruits[area]
            recruit_into(year.forms[area], curve, effective[area], deviation, numbers[area], born)
        november_biomass(biology, block.state[t], truth)
