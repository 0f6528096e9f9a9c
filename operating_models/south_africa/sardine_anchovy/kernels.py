"""The order of events in a year. Each kernel takes one tile after another through its stages."""

from operating_models.kernel import kernel
from operating_models.population import PopulationTiles
from operating_models.south_africa.sardine_anchovy import anchovy, dynamics, fishery
from operating_models.south_africa.sardine_anchovy.future import JointYear, year_tile
from operating_models.south_africa.sardine_anchovy.timing import SURVEY_TIMING
from operating_models.tiles import Tiles


@kernel
def open_surveys(years: JointYear, block: PopulationTiles, observed: Tiles) -> None:
    """Survey the starting state."""
    for t in range(len(observed)):
        year = year_tile(years, t)
        anchovy.november_survey(year, block.state[t], observed[t], block.truth[t])
        dynamics.november_survey(year, block.state[t], observed[t], block.truth[t])


@kernel
def until_recruit_survey(
    years: JointYear,
    block: PopulationTiles,
    observed: Tiles,
    totals: tuple[bool, bool],
    known: tuple[float, float],
) -> None:
    """Fish from November until the recruit survey, and make that survey."""
    work = block.work[0]
    for t in range(len(observed)):
        year = year_tile(years, t)
        state = block.state[t]
        limits = block.limits[t]
        seen = observed[t]
        fishery.divide_limits(year, block.truth[t], limits, totals, seen, work)
        fishery.early_sardine(year, state, limits, seen, work)
        anchovy.early_catch(year, state, limits, seen, work)
        dynamics.recruit_survey(year, state, seen, work)
        anchovy.recruit_survey(year, state, SURVEY_TIMING, known, seen, work)


@kernel
def finish_year(
    years: JointYear, block: PopulationTiles, observed: Tiles, totals: tuple[bool, bool]
) -> None:
    """Finish the year. Until its November survey, the biomass in `truth` is the last one's."""
    work = block.work[0]
    for t in range(len(observed)):
        year = year_tile(years, t)
        state = block.state[t]
        limits = block.limits[t]
        seen = observed[t]
        truth = block.truth[t]
        fishery.divide_limits(year, truth, limits, totals, seen, work)
        anchovy.season_bycatch(year, state, limits, truth, work)
        anchovy.late_catch(year, state, limits, seen, truth, work)
        fishery.small_sardine(year, state, limits, seen, work)
        fishery.large_sardine(year, state, limits, seen, truth, work)
        dynamics.harvest_rates(seen, truth)
        anchovy.end_year(year, state, seen, truth, work)
        dynamics.age_sardine(year.west, state, 0, work)
        if year.two_stocks:
            dynamics.age_sardine(year.south, state, 1, work)
            dynamics.move(year, state, truth)
        dynamics.spawn_sardine(year, state, truth)
        dynamics.november_survey(year, state, seen, truth)
