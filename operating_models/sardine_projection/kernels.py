"""A year with one pulse of catch at its middle. Index 0 of an area is west, and 1 south."""

from typing import NamedTuple

from operating_models.biology.components import lend_spawners, move_south
from operating_models.biology.pulse import harvest_rate, share_supplied, weigh
from operating_models.biology.recruitment import recruit_into
from operating_models.declaration import Array
from operating_models.kernel import kernel, ratio, stage
from operating_models.population import Block
from operating_models.tiles import WIDTH, Tile, Tiles, tile


class Year(NamedTuple):
    biology: Tiles
    survival: Tiles
    estimates: Tiles
    shared: Tiles
    luck: Tiles
    forms: tuple[int, ...]


@stage
def take_bycatch(
    numbers: Array, weight: Array, half_year: Array, wanted: Array, cap: Array, work: Tile
) -> None:
    """The fish alive at mid-year, less one proportion of ages 0 and 1 (F7)."""
    for i in range(WIDTH):
        age_0, age_1 = numbers[0, i] * half_year[0, i], numbers[1, i] * half_year[1, i]
        available = age_0 * weight[0, i] + age_1 * weight[1, i]
        left = 1 - min(ratio(wanted[i], available), cap[i])
        work.supplied[i] = share_supplied(wanted[i], available, cap[i])
        work.alive[0, i], work.alive[1, i] = age_0 * left, age_1 * left
        for age in range(2, 6):
            work.alive[age, i] = numbers[age, i] * half_year[1, i]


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
    """F1 and F2."""
    for i in range(WIDTH):
        numbers[1, i] = alive[0, i] * half_year[0, i]
        for age in range(2, 5):
            numbers[age, i] = alive[age - 1, i] * half_year[1, i]
        numbers[5, i] = (alive[4, i] + alive[5, i]) * half_year[1, i]


@kernel
def weigh_first(year: Year, block: Block, observed: Tiles) -> None:
    for t in range(len(observed)):
        for area in range(2):
            weight = tile(year.biology, t).weight[area]
            weigh(block.state[t].numbers[area], weight, block.truth[t].sardine_biomass[area])


@kernel
def project_year(year: Year, block: Block, observed: Tiles) -> None:
    work = block.work[0]
    for t in range(len(observed)):
        numbers, limits, truth, seen = (
            block.state[t].numbers,
            block.limits[t],
            block.truth[t],
            observed[t],
        )
        biology, shared = tile(year.biology, t), tile(year.shared, t)
        half_year = tile(year.survival, t).half_year
        for area in range(2):
            tac, allowance = limits.sardine_tac[area], limits.bycatch_allowance[area]
            weight = biology.catch_weight[area]
            take_bycatch(numbers[area], weight, half_year, allowance, shared.bycatch_cap, work)
            take_directed(biology.selectivity[area], weight, tac, shared.catch_cap, work)
            age_survivors(work.alive, half_year, numbers[area])
            for i in range(WIDTH):
                bycatch, directed = work.supplied[i] * allowance[i], tac[i] - work.wanted[i]
                seen.small_sardine_bycatch[area, i] = bycatch
                seen.sardine_directed_catch[area, i] = directed
                seen.sardine_catch[area, i] = bycatch + directed
                truth.bycatch_shortfall[area, i] = allowance[i] - bycatch
                truth.sardine_shortfall[area, i] = work.wanted[i]
                rate = harvest_rate(bycatch + directed, truth.sardine_biomass[area, i])
                truth.sardine_area_harvest_rate[area, i] = rate

        move_south(numbers, shared.movement, shared.older_movement)
        spawners, effective = (
            truth.sardine_spawning_biomass,
            truth.sardine_effective_spawning_biomass,
        )
        for area in range(2):
            weigh(numbers[area], biology.spawning_weight[area], spawners[area])
        lend_spawners(spawners, shared.south_spawners_to_west, effective)
        for area in range(2):
            curve, deviation = tile(year.estimates, t).curve[area], year.luck[t].recruitment[area]
            recruit_into(
                year.forms[area],
                curve,
                effective[area],
                deviation,
                numbers[area],
                truth.sardine_recruits[area],
            )
            weigh(numbers[area], biology.weight[area], truth.sardine_biomass[area])
