"""The order of events in a calendar year. Quarters are counted from 0 here."""

from operating_models.biology.survey import observe
from operating_models.declaration import Array
from operating_models.kernel import kernel, stage
from operating_models.population import Block
from operating_models.sardine_scoping import dynamics
from operating_models.sardine_scoping.fishery import fish_quarter, gather_limits
from operating_models.sardine_scoping.future import Year
from operating_models.sardine_scoping.lengths import (
    OCTOBER,
    OGIVE,
    OGIVE_WEIGHT,
    WEIGHT,
    south_means,
)
from operating_models.tiles import WIDTH, Tile, Tiles, tile


@stage
def _to_mid_quarter_and_fish(quarter: int, year: Year, t: int, state: Tile, work: Tile) -> None:
    lengths = tile(year.lengths, t)
    dynamics.survive(
        state.numbers, tile(year.next_survival if quarter == 3 else year.survival, t).eighth
    )
    dynamics.grow(quarter, lengths, state.south_length)
    if quarter == 2:
        dynamics.move(lengths, tile(year.estimates, t), year.luck[t], state)
    first_part = WEIGHT if quarter == 3 else OGIVE
    south_means(lengths, quarter, first_part, state.south_length, work.south, work.at_length)
    fish_quarter(quarter, lengths.west[quarter], tile(year.fleet, t), year.luck[t], state, work)


@stage
def _november_survey(
    year: Year, t: int, numbers: Array, truth: Tile, seen: Tile, work: Tile
) -> None:
    """A23."""
    dynamics.november_biomass(tile(year.lengths, t).west[3], numbers, truth, work)
    for coast in range(2):
        bias, error = tile(year.estimates, t).survey_bias[coast], year.luck[t].survey[coast]
        observe(
            truth.sardine_biomass[coast],
            tile(year.surveys[coast], t),
            bias,
            error,
            seen.sardine_survey[coast],
        )


@kernel
def open_survey(year: Year, block: Block, observed: Tiles) -> None:
    """The survey before the start, of the numbers on 1 January taken back to mid-November."""
    work = block.work[0]
    for t in range(len(observed)):
        state, eighth = block.state[t], tile(year.next_survival, t).eighth
        for stock in range(2):
            for coast in range(2):
                for age in range(6):
                    for i in range(WIDTH):
                        survived = state.numbers[stock, coast, age, i]
                        work.numbers[stock, coast, age, i] = (
                            survived / eighth[stock, coast, min(age, 1), i]
                        )
        south_means(
            tile(year.lengths, t), 3, WEIGHT, state.south_length, work.south, work.at_length
        )
        _november_survey(year, t, work.numbers, block.truth[t], observed[t], work)


@kernel
def first_half(year: Year, block: Block, observed: Tiles) -> None:
    work = block.work[0]
    for t in range(len(observed)):
        state, survival = block.state[t], tile(year.survival, t)
        gather_limits(block.limits[t], state.initial)
        for quarter in range(2):
            dynamics.copy_recruits(state.numbers, work.april)
            _to_mid_quarter_and_fish(quarter, year, t, state, work)
            if quarter == 1:
                dynamics.recruits_in_june(survival, state, work)
            dynamics.survive(state.numbers, survival.eighth)
        for coast in range(2):  # A24
            bias, error = (
                tile(year.estimates, t).recruit_survey_bias[coast],
                year.luck[t].recruit_survey[coast],
            )
            estimate = observed[t].sardine_recruit_survey[coast]
            observe(work.abundance[coast], tile(year.surveys[2 + coast], t), bias, error, estimate)


@kernel
def second_half(year: Year, block: Block, observed: Tiles) -> None:
    work = block.work[0]
    for t in range(len(observed)):
        state, truth, lengths = block.state[t], block.truth[t], tile(year.lengths, t)
        gather_limits(block.limits[t], work.final)
        for quarter in range(2, 4):
            _to_mid_quarter_and_fish(quarter, year, t, state, work)
            if quarter == 2:
                dynamics.lose_cts(state, truth)
                dynamics.survive(state.numbers, tile(year.survival, t).eighth)
                dynamics.birthday(lengths, state)
                south_means(
                    lengths, OCTOBER, OGIVE_WEIGHT, state.south_length, work.south, work.at_length
                )
                dynamics.spawn(
                    year.forms,
                    lengths.west[OCTOBER],
                    tile(year.estimates, t),
                    year.luck[t],
                    state,
                    truth,
                    work,
                )
        dynamics.close_books(state, observed[t], truth)
        _november_survey(year, t, state.numbers, truth, observed[t], work)
        dynamics.survive(state.numbers, tile(year.next_survival, t).eighth)
