"""The population and observation models, for one tile: age, move, spawn, survey."""

from operating_models.biology.components import lend_spawners, move_south
from operating_models.biology.pulse import harvest_rate, weigh
from operating_models.biology.recruitment import recruit_into
from operating_models.biology.survey import observe
from operating_models.declaration import Array
from operating_models.kernel import ratio, stage
from operating_models.sardine_anchovy.fishery import MAY, SURVIVORS, saturating_share
from operating_models.sardine_anchovy.future import Stock, Year
from operating_models.sardine_anchovy.timing import SURVEY_TIMING
from operating_models.tiles import WIDTH, Tile


@stage
def recruit_survey(year: Year, state: Tile, seen: Tile, work: Tile) -> None:
    """A.31. A single stock's recruits are all reported west, as the paper's j = 1."""
    sardine, anchovy = work.young[0][SURVIVORS], work.anchovy[0][SURVIVORS]
    _see_recruits(year.west, sardine, seen.sardine_recruit_survey[0])
    _see_recruits(year.anchovy, anchovy, seen.anchovy_recruit_survey)
    if year.two_stocks:
        _see_recruits(year.south, work.young[1][SURVIVORS], seen.sardine_recruit_survey[1])
    else:
        for i in range(WIDTH):
            seen.sardine_recruit_survey[1, i] = 0.0
    for i in range(WIDTH):
        state.ratio_in_sea[i] = ratio(sardine[i], anchovy[i])


@stage
def may_ratio(year: Year, state: Tile, known: tuple[float, float], seen: Tile) -> None:
    """The mean of the surveyed and the commercial ratio (A.13-A.15, assumption 23).

    `known` holds the real surveys of west sardine and of anchovy, or 0 where there is none.
    """
    for i in range(WIDTH):
        sardine = known[0] if known[0] > 0 else seen.sardine_recruit_survey[0, i]
        anchovy = known[1] if known[1] > 0 else seen.anchovy_recruit_survey[i]
        commercial = year.luck.bycatch[MAY, i] * state.ratio_in_sea[i]
        seen.bycatch_ratio[i] = min(
            (ratio(sardine, anchovy) + commercial) / 2, year.fleet.may_ratio_cap[i]
        )
        seen.recruit_survey_timing[i] = SURVEY_TIMING


@stage
def _see_recruits(stock: Stock, recruits: Array, estimate: Array) -> None:
    bias = stock.estimates.recruit_survey_bias
    observe(recruits, stock.recruit_survey, bias, stock.luck.recruit_survey, estimate)


@stage
def harvest_rates(seen: Tile, truth: Tile) -> None:
    catch, biomass = seen.sardine_catch, truth.sardine_biomass
    for i in range(WIDTH):
        truth.sardine_harvest_rate[i] = harvest_rate(
            catch[0, i] + catch[1, i], biomass[0, i] + biomass[1, i]
        )
        truth.anchovy_harvest_rate[i] = harvest_rate(
            seen.anchovy_catch[i], truth.anchovy_biomass[i]
        )
        for area in range(2):
            truth.sardine_area_harvest_rate[area, i] = harvest_rate(
                catch[area, i], biomass[area, i]
            )


@stage
def age_sardine(stock: Stock, state: Tile, area: int, work: Tile) -> None:
    """A.1. Age 5 is a plus group."""
    numbers, selectivity = state.sardine[area], stock.biology.selectivity
    for i in range(WIDTH):
        survival, fished = (
            stock.survival.adult[0, i] * stock.survival.adult[1, i],
            work.fished[area, i],
        )
        oldest = numbers[5, i] * survival * (1 - fished * selectivity[5, i])
        for age in range(4, 0, -1):
            numbers[age + 1, i] = numbers[age, i] * survival * (1 - fished * selectivity[age, i])
        numbers[5, i] += oldest
        numbers[1, i] = work.young[area, SURVIVORS, i]


@stage
def age_anchovy(stock: Stock, state: Tile, work: Tile) -> None:
    """A.2. Ages 2 and older are not fished, and 4 is a plus group."""
    numbers = state.anchovy
    for i in range(WIDTH):
        survival = stock.survival.adult[0, i] * stock.survival.adult[1, i]
        numbers[4, i] = (numbers[3, i] + numbers[4, i]) * survival
        numbers[3, i] = numbers[2, i] * survival
        numbers[2, i] = state.surviving_age_1[i]
        numbers[1, i] = work.anchovy[0, SURVIVORS, i]


@stage
def move(year: Year, state: Tile, truth: Tile) -> None:
    """A.3, with age 1's share resampled (MoveR) or set by the last November's biomass (MoveB)."""
    share, fleet, luck = truth.sardine_movement, year.fleet, year.luck
    if year.moves_with_biomass:
        for i in range(WIDTH):
            driver = ratio(truth.sardine_biomass[1, i], truth.sardine_biomass[0, i])
            share[i] = saturating_share(
                driver, fleet.movement_ceiling[i], fleet.movement_slope[i], luck.movement[i]
            )
    else:
        for i in range(WIDTH):
            share[i] = luck.movement[i]
    move_south(state.sardine, share, luck.older_movement)


@stage
def _divide(whole_in_west: Array, west_share: Array) -> None:
    """Report a single stock's value by area."""
    for i in range(WIDTH):
        west = whole_in_west[0, i] * west_share[i]
        whole_in_west[1, i] = whole_in_west[0, i] - west
        whole_in_west[0, i] = west


@stage
def _recruit(stock: Stock, spawners: Array, numbers: Array, reported: Array) -> None:
    """A.4."""
    recruit_into(
        stock.form, stock.estimates.curve, spawners, stock.luck.recruitment, numbers, reported
    )


@stage
def spawn(year: Year, state: Tile, truth: Tile) -> None:
    spawners, effective = truth.sardine_spawning_biomass, truth.sardine_effective_spawning_biomass
    weigh(state.anchovy, year.anchovy.biology.spawning_weight, truth.anchovy_spawning_biomass)
    _recruit(year.anchovy, truth.anchovy_spawning_biomass, state.anchovy, truth.anchovy_recruits)
    weigh(state.sardine[0], year.west.biology.spawning_weight, spawners[0])
    if year.two_stocks:
        weigh(state.sardine[1], year.south.biology.spawning_weight, spawners[1])
    else:
        _recruit(year.west, spawners[0], state.sardine[0], truth.sardine_recruits[0])
        _divide(truth.sardine_recruits, year.fleet.sardine_west_share)
        _divide(spawners, year.fleet.sardine_west_share)
    lend_spawners(spawners, year.fleet.south_spawners_to_west, effective)
    if year.two_stocks:
        _recruit(year.west, effective[0], state.sardine[0], truth.sardine_recruits[0])
        _recruit(year.south, effective[1], state.sardine[1], truth.sardine_recruits[1])


@stage
def _see_biomass(stock: Stock, numbers: Array, biomass: Array, estimate: Array) -> None:
    weigh(numbers, stock.biology.weight, biomass)
    observe(biomass, stock.survey, stock.estimates.survey_bias, stock.luck.survey, estimate)


@stage
def november_survey(year: Year, state: Tile, seen: Tile, truth: Tile) -> None:
    """Total biomass, with age 0, and its survey (A.28)."""
    _see_biomass(year.anchovy, state.anchovy, truth.anchovy_biomass, seen.anchovy_survey)
    _see_biomass(year.west, state.sardine[0], truth.sardine_biomass[0], seen.sardine_survey[0])
    if year.two_stocks:
        _see_biomass(year.south, state.sardine[1], truth.sardine_biomass[1], seen.sardine_survey[1])
    else:
        _divide(truth.sardine_biomass, year.fleet.sardine_west_share)
        _divide(seen.sardine_survey, year.fleet.sardine_west_share)
