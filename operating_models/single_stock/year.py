"""A year's conditions, as the kernels get them.

Every array has tiles on its first axis. Their other sizes are not part of their types, so one
compilation serves every stock.
"""

from typing import NamedTuple

from operating_models.declaration import Array
from operating_models.kernel import kernel, stage
from operating_models.single_stock.stock import Biology
from operating_models.tiles import WIDTH, Tile, repeating


class StockYear(NamedTuple):
    """All that fishing does not affect."""

    biology: Biology
    forms: Tile
    curves: Array
    """By form: a, b and c."""
    form: Array
    """Each draw's place in `forms`."""
    deviation: Array
    mortality_error: Array
    implementation_error: Array
    held_f: Array
    """By fleet, an F that is settled before the others' are found. It is 0 for those others."""
    holds_f: bool
    """Some of those are above 0."""
    mean_from: int
    mean_ages: int
    """F is the mean over this many ages from there, or with none, the largest."""
    spawns_late: bool
    """Some fish die before they spawn."""
    recruits_given: bool
    settles: bool
    """The year's recruits come from spawners that depend on them, or on the year's F."""


@stage
def biology_in(year: StockYear, t: int) -> Biology:
    """The biology of tile `t`."""
    b = year.biology
    return Biology(
        repeating(b.weight, t),
        repeating(b.spawning_weight, t),
        repeating(b.survey_weight, t),
        repeating(b.mortality, t),
        repeating(b.mortality_before_spawning, t),
        repeating(b.fishing_before_spawning, t),
        repeating(b.catch_weight, t),
        repeating(b.landed_weight, t),
        repeating(b.selectivity, t),
        repeating(b.landed_share, t),
        repeating(b.fleet_share, t),
        repeating(b.bycatch_f, t),
        repeating(b.recruit_share, t),
        repeating(b.max_f, t),
    )


@stage
def natural_mortality(year: StockYear, t: int, mortality: Array) -> None:
    """Fill `mortality` with the year's M by season and class."""
    median = repeating(year.biology.mortality, t)
    error = repeating(year.mortality_error, t)
    for season in range(len(median)):
        for c in range(median.shape[1]):
            for i in range(WIDTH):
                mortality[season, c, i] = median[season, c, i] * error[i]


@stage
def settled_mortality(year: StockYear, t: int, mortality: Array) -> None:
    """Fill `mortality` with the year's M, and the F of the fleets whose F is held."""
    natural_mortality(year, t, mortality)
    if not year.holds_f:
        return
    held = repeating(year.held_f, t)
    selectivity = repeating(year.biology.selectivity, t)
    for fleet in range(len(held)):
        for season in range(len(mortality)):
            for c in range(mortality.shape[1]):
                for i in range(WIDTH):
                    mortality[season, c, i] += held[fleet, i] * selectivity[fleet, season, c, i]


@kernel
def resample(table: Array, choice: Array, chosen: Array) -> None:
    """Each draw's rows of one past year. `table` is (tiles, years, rows, WIDTH)."""
    for t in range(len(chosen)):
        years = repeating(table, t)
        for row in range(chosen.shape[1]):
            for i in range(WIDTH):
                chosen[t, row, i] = years[int(choice[t, i] * len(years)), row, i]
