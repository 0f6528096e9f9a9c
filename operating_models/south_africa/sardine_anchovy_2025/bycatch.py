"""The small sardine that come with anchovy, put into sardine's quarters, for one tile.

`fishery` holds anchovy's conditions. `state.bycatch_planned` is the year's tonnage so far.
"""

from operating_models.declaration import Array
from operating_models.kernel import ratio, stage
from operating_models.south_africa.sardine_anchovy.anchovy import (
    bycatch_to_june,
    early_bycatch,
    early_ratio,
)
from operating_models.south_africa.sardine_scoping.fishery import WEST, WITH_ANCHOVY
from operating_models.tiles import WIDTH, Tile


@stage
def foresee(quarter: int, survival: Tile, fishery: Tile, limits: Tile, state: Tile) -> None:
    """The ratio in the sea on 1 June if nothing is caught, as it looks when the quarter begins.

    On 1 January, the bycatch to mid-May follows from the ratio of two months before.
    """
    fleet = fishery.fleet
    to_survey = fishery.anchovy.survival.to_survey
    for i in range(WIDTH):
        in_november = in_june = 0.0
        for stock in range(2):
            numbers = state.numbers[stock, WEST, 0, i]
            month = survival.month[stock, WEST, i]
            in_november += numbers / month**2
            in_june += numbers * (month**2 if quarter else month**5)
        anchovy = state.anchovy[0, i]
        state.ratio_in_sea[i] = ratio(in_june, anchovy * to_survey[0, i] * to_survey[1, i])
        if quarter == 0:
            in_catch = early_ratio(fleet, fishery.luck, i, in_november, anchovy)
            in_catch = min(in_catch, fleet.monthly_ratio_cap[i])
            state.bycatch_landed[i] = early_bycatch(fleet, limits, i, in_catch)


@stage
def plan_early(
    quarter: int, season: Array, fishery: Tile, limits: Tile, state: Tile, work: Tile
) -> None:
    """The first quarter takes its printed share of the half-year, and the second the rest."""
    for i in range(WIDTH):
        half = bycatch_to_june(fishery.fleet, fishery.luck, state, i, 0.0)
        half = min(half, limits.bycatch_allowance[i])
        first = season[WITH_ANCHOVY, 0, i]
        second = season[WITH_ANCHOVY, 1, i]
        before = state.bycatch_planned[i] if quarter else 0.0
        wanted = max(half - before, 0.0) if quarter else half * ratio(first, first + second)
        work.wanted[WITH_ANCHOVY, i] = wanted
        state.bycatch_planned[i] = before + wanted


@stage
def plan_late(quarter: int, state: Tile, truth: Tile, work: Tile) -> None:
    """Each quarter takes all that was wanted by its end, until the year's tonnage is reached."""
    for i in range(WIDTH):
        by_its_end = truth.bycatch_wanted[i] - (work.last_bycatch[i] if quarter == 2 else 0.0)
        wanted = max(min(by_its_end, work.with_anchovy[i]) - state.bycatch_planned[i], 0.0)
        work.wanted[WITH_ANCHOVY, i] = wanted
        state.bycatch_planned[i] += wanted


@stage
def book(quarter: int, state: Tile, truth: Tile, work: Tile) -> None:
    """Add up what the quarters really took."""
    kept = 1.0 if quarter else 0.0
    for i in range(WIDTH):
        caught = work.small_supplied[i] * work.wanted[WITH_ANCHOVY, i]
        state.with_anchovy[i] = kept * state.with_anchovy[i] + caught
        for stock in range(2):
            so_far = kept * truth.sardine_stock_bycatch[stock, i]
            truth.sardine_stock_bycatch[stock, i] = so_far + work.small[stock, i]
