"""Survival, growth, movement, spawning and surveys, for one tile."""

from operating_models.biology.movement import with_odds_times
from operating_models.biology.pulse import harvest_rate
from operating_models.biology.recruitment import recruit
from operating_models.declaration import Array
from operating_models.kernel import stage
from operating_models.south_africa.sardine_scoping.fishery import CTS, SOUTH, WEST, WTS
from operating_models.south_africa.sardine_scoping.lengths import OCTOBER, OGIVE_WEIGHT, WEIGHT
from operating_models.tiles import WIDTH, Tile, repeating


@stage
def survive(numbers: Array, eighth: Array) -> None:
    """Half a quarter of natural mortality (A1, A2, A10)."""
    for stock in range(2):
        for coast in range(2):
            for i in range(WIDTH):
                young = eighth[stock, coast, 0, i]
                adult = eighth[stock, coast, 1, i]
                for age in range(6):
                    numbers[stock, coast, age, i] *= adult if age else young


@stage
def grow(quarter: int, lengths: Tile, mean: Array) -> None:
    """The south's mean lengths in mid-quarter, before any fish arrive (A14, A16)."""
    for i in range(WIDTH):
        limit = lengths.asymptotic_length[i]
        left = lengths.eighth[i] if quarter == 3 else lengths.eighth[i] * lengths.eighth[i]
        mean[0, i] = lengths.young_length[quarter, i]
        for age in range(1, 6):
            mean[age, i] = limit - (limit - mean[age, i]) * left


@stage
def movers(estimates: Tile, luck: Tile, state: Tile, share: Array) -> None:
    """The resampled share of age-0 WTS, with its odds shifted by the last November's biomass."""
    for i in range(WIDTH):
        share[i] = luck.wts_movement[i]
        if estimates.movement_slope[i] != 0:
            relative = max(state.wts_biomass[i] / estimates.movement_reference[i], 1e-9)
            share[i] = with_odds_times(share[i], relative ** estimates.movement_slope[i])


@stage
def move(lengths: Tile, estimates: Tile, young: Array, state: Tile) -> None:
    """Fish go south in the middle of the third quarter (A10), and bring their length (A15)."""
    numbers = state.numbers
    for age in range(3):
        for i in range(WIDTH):
            share = young[i] * (estimates.older_movement[i] if age == 1 else 1.0)
            wts = numbers[WTS, WEST, age, i] * (1.0 if age == 2 else share)
            cts = numbers[CTS, WEST, age, i] * (estimates.cts_movement[i] if age == 0 else 0.0)
            resident = numbers[WTS, SOUTH, age, i]
            length = state.south_length[age, i]
            new = (wts + cts) / (wts + cts + resident) if wts + cts > 0 else 0.0
            state.south_length[age, i] = length + new * (lengths.west_length[age, i] - length)
            numbers[WTS, WEST, age, i] -= wts
            numbers[CTS, WEST, age, i] -= cts
            numbers[WTS, SOUTH, age, i] = resident + wts
            numbers[CTS, SOUTH, age, i] = cts


@stage
def lose_cts(state: Tile, truth: Tile) -> None:
    """Remove the CTS that reached the south, and report them."""
    for i in range(WIDTH):
        truth.cts_lost[i] = state.numbers[CTS, SOUTH, 0, i]
        state.numbers[CTS, SOUTH, 0, i] = 0.0


@stage
def birthday(lengths: Tile, state: Tile) -> None:
    """Fish age on 1 October (A3, A13). The plus group's length follows that of age 4."""
    numbers = state.numbers
    mean = state.south_length
    for stock in range(2):
        for coast in range(2):
            for i in range(WIDTH):
                numbers[stock, coast, 5, i] += numbers[stock, coast, 4, i]
                for age in range(4, 0, -1):
                    numbers[stock, coast, age, i] = numbers[stock, coast, age - 1, i]
    for i in range(WIDTH):
        limit = lengths.asymptotic_length[i]
        for age in range(5, 0, -1):
            mean[age, i] = limit - (limit - mean[age - 1, i]) * lengths.eighth[i]
        mean[0, i] = lengths.centre[OCTOBER, 0, i]


@stage
def spawn(
    forms: tuple[int, ...],
    curves: tuple[Array, ...],
    t: int,
    west: Array,
    luck: Tile,
    state: Tile,
    truth: Tile,
    work: Tile,
) -> None:
    """Spawn on 1 October (A4, A5, A7). `west` and `work.south` hold each age's means then."""
    spawners = truth.sardine_spawning_biomass
    recruits = truth.sardine_recruits
    for stock in range(2):
        for i in range(WIDTH):
            in_west = in_south = 0.0
            for age in range(1, 6):
                in_west += state.numbers[stock, WEST, age, i] * west[age, OGIVE_WEIGHT, i]
                in_south += state.numbers[stock, SOUTH, age, i] * work.south[age, OGIVE_WEIGHT, i]
            spawners[stock, WEST, i] = in_west
            spawners[stock, SOUTH, i] = in_south
            work.abundance[0, i] = in_west + in_south
        parents = work.abundance[0]
        curve = repeating(curves[stock], t)
        recruit(forms[stock], curve, parents, luck.recruitment[stock], work.abundance[1])
        for i in range(WIDTH):
            born = work.abundance[1, i]
            if stock == WTS and luck.wts_pulse[i]:
                born = luck.pulse_recruits[i] * min(parents[i] / luck.pulse_hinge[i], 1.0)
            in_west = born * luck.west_recruit_share[i] if stock == WTS else born
            recruits[stock, WEST, i] = state.numbers[stock, WEST, 0, i] = in_west
            recruits[stock, SOUTH, i] = state.numbers[stock, SOUTH, 0, i] = born - in_west


@stage
def copy_recruits(numbers: Array, copy: Array) -> None:
    """Keep the numbers at age 0, by stock and coast."""
    for stock in range(2):
        for coast in range(2):
            for i in range(WIDTH):
                copy[stock, coast, i] = numbers[stock, coast, 0, i]


@stage
def recruits_in_june(survival: Tile, state: Tile, work: Tile) -> None:
    """The recruits on 1 June (A11), from those on 1 April and those left after the catch."""
    for coast in range(2):
        for i in range(WIDTH):
            total = 0.0
            for stock in range(2):
                april = work.april[stock, coast, i]
                month = survival.month[stock, coast, i]
                caught = (
                    april * survival.eighth[stock, coast, 0, i] - state.numbers[stock, coast, 0, i]
                )
                total += (april * month - 2 / 3 * caught) * month
            work.abundance[coast, i] = total


@stage
def november_biomass(west: Array, numbers: Array, state: Tile, truth: Tile, work: Tile) -> None:
    """Weigh the fish of each coast in mid-November (A9)."""
    for i in range(WIDTH):
        in_west = in_south = west_wts = 0.0
        for age in range(6):
            west_wts += numbers[WTS, WEST, age, i] * west[age, WEIGHT, i]
            both = numbers[CTS, WEST, age, i] + numbers[WTS, WEST, age, i]
            in_west += both * west[age, WEIGHT, i]
            in_south += numbers[WTS, SOUTH, age, i] * work.south[age, WEIGHT, i]
        truth.sardine_biomass[WEST, i] = in_west
        truth.sardine_biomass[SOUTH, i] = in_south
        state.wts_biomass[i] = west_wts + in_south


@stage
def close_books(state: Tile, seen: Tile, truth: Tile) -> None:
    """Report the year's catches against the last November's biomass, and reset their sums."""
    for i in range(WIDTH):
        seen.large_sardine_bycatch[i] = state.large[i]
        seen.small_sardine_bycatch[i] = state.small[i]
        for k in range(2):
            catch = state.directed[k, i] + (state.large[i] + state.small[i] if k == WEST else 0.0)
            seen.sardine_catch[k, i] = catch
            seen.sardine_directed_catch[k, i] = state.directed[k, i]
            truth.sardine_area_harvest_rate[k, i] = harvest_rate(catch, truth.sardine_biomass[k, i])
            truth.sardine_shortfall[k, i] = state.shortfall[k, i]
            truth.sardine_stock_catch[k, i] = state.by_stock[k, i]
            state.directed[k, i] = state.shortfall[k, i] = state.by_stock[k, i] = 0.0
        state.large[i] = state.small[i] = 0.0
