"""Anchovy, its fishery and the small sardine that come with it, for one tile.

`year` is any that holds an `anchovy` stock, a `fleet` and `luck`. Nothing here knows how sardine is
modelled: it needs only `state.ratio_in_sea`, which is age-0 sardine over age-0 anchovy.
"""

from operating_models.biology.pulse import (
    SUPPLIED,
    SURVIVORS,
    fish_cohort,
    harvest_rate,
    share_supplied,
    weigh,
)
from operating_models.kernel import ratio, stage, step
from operating_models.south_africa.sardine_anchovy.stock import see_biomass, see_recruits, spawn
from operating_models.tiles import WIDTH, Shape, Tile

JAN_MAY, MAY, JUNE, JULY = range(4)

STATE: dict[str, Shape] = {
    "anchovy": (5,),
    # What the first part of a year hands to the second:
    "initial_anchovy_tac": (),
    "anchovy_landed": (2,),  # by age
    "surviving_age_1": (),
    "bycatch_landed": (),
    "ratio_in_sea": (),
}
WORK: dict[str, Shape] = {
    "wanted": (2,),
    "with_anchovy": (),
    "last_bycatch": (),  # that of October to December
    "anchovy": (2, 2),  # by age: the share supplied, and survivors
}


@step
def fished_tac(fleet: Tile, limits: Tile, i: int) -> float:
    """As much of the anchovy TAC as the fleet tries to catch."""
    return float(limits.anchovy_tac[i] * fleet.anchovy_uptake[i])


@step
def early_ratio(fleet: Tile, luck: Tile, i: int, sardine: float, anchovy: float) -> float:
    """Sardine over anchovy in the catch to May, from November's recruits (assumption 25)."""
    return float(
        luck.bycatch[JAN_MAY, i] * min(ratio(sardine, anchovy), fleet.recruit_ratio_cap[i])
    )


@step
def early_bycatch(fleet: Tile, limits: Tile, i: int, in_catch: float) -> float:
    """Small sardine caught with anchovy by mid-May (A.11, assumption 26)."""
    anchovy = fleet.early_juvenile_anchovy_share[i] * fished_tac(fleet, limits, i)
    return float(min(in_catch * anchovy, limits.bycatch_allowance[i]))


@step
def monthly_ratio(fleet: Tile, luck: Tile, state: Tile, i: int, period: int) -> float:
    """Sardine over anchovy in a month's catch (A.18, assumption 24)."""
    return float(min(luck.bycatch[period, i] * state.ratio_in_sea[i], fleet.monthly_ratio_cap[i]))


@step
def bycatch_to_june(fleet: Tile, luck: Tile, state: Tile, i: int, cut: float) -> float:
    """Small sardine caught by the end of June (A.17, A.21). `cut` is any fall in the TAC."""
    june = max(fleet.june_anchovy_share[i] * state.initial_anchovy_tac[i] - cut, 0.0)
    to_may = fleet.may_bycatch_factor[i] * state.bycatch_landed[i]
    return float(to_may + monthly_ratio(fleet, luck, state, i, JUNE) * june)


@stage
def early_catch(year: Tile, state: Tile, limits: Tile, seen: Tile, work: Tile) -> None:
    """Age 1, and age 0 before the survey, as shares of the catch to June (A.8, A.9)."""
    fleet = year.fleet
    weight = year.anchovy.biology.catch_weight
    survival = year.anchovy.survival
    for i in range(WIDTH):
        tac = state.initial_anchovy_tac[i] = fished_tac(fleet, limits, i)
        to_june = tac + fleet.early_allowance_share[i] * limits.anchovy_allowance[i]
        work.wanted[0, i] = fleet.early_juvenile_anchovy_share[i] * to_june
        work.wanted[1, i] = fleet.adult_anchovy_share[i] * to_june
    for age in range(2):
        pulse = survival.adult if age else survival.to_survey
        fish_cohort(
            state.anchovy[age],
            work.wanted[age],
            weight[age],
            pulse,
            fleet.catch_cap,
            work.anchovy[age],
        )
    for i in range(WIDTH):
        juveniles = work.anchovy[0, SUPPLIED, i] * work.wanted[0, i]
        state.anchovy_landed[0, i] = juveniles
        state.anchovy_landed[1, i] = work.anchovy[1, SUPPLIED, i] * work.wanted[1, i]
        state.surviving_age_1[i] = work.anchovy[1, SURVIVORS, i]
        seen.anchovy_catch_before_survey[i] = juveniles / weight[0, i]


@stage
def recruit_survey(
    year: Tile, state: Tile, timing: float, known: tuple[float, float], seen: Tile, work: Tile
) -> None:
    """Survey anchovy recruits (A.31), and report the ratio of sardine to them.

    That is the mean of the surveyed and the commercial ratio (A.13-A.15, assumption 23).
    Sardine has been surveyed already. `known` holds the real surveys of west sardine and of
    anchovy, or 0 where there is none.
    """
    see_recruits(year.anchovy, work.anchovy[0][SURVIVORS], seen.anchovy_recruit_survey)
    for i in range(WIDTH):
        sardine = known[0] if known[0] > 0 else seen.sardine_recruit_survey[0, i]
        anchovy = known[1] if known[1] > 0 else seen.anchovy_recruit_survey[i]
        commercial = year.luck.bycatch[MAY, i] * state.ratio_in_sea[i]
        seen.bycatch_ratio[i] = min(
            (ratio(sardine, anchovy) + commercial) / 2, year.fleet.may_ratio_cap[i]
        )
        seen.recruit_survey_timing[i] = timing


@stage
def season_bycatch(year: Tile, state: Tile, limits: Tile, truth: Tile, work: Tile) -> None:
    """Small sardine that would come with the whole anchovy TAC (A.17-A.25)."""
    fleet = year.fleet
    luck = year.luck
    for i in range(WIDTH):
        increase = fished_tac(fleet, limits, i) - state.initial_anchovy_tac[i]
        wanted = bycatch_to_june(fleet, luck, state, i, max(-increase, 0.0))
        last = 0.0
        for month in range(4):
            catch = fleet.late_anchovy_share[month, i] * max(increase, 0.0)
            last = monthly_ratio(fleet, luck, state, i, JULY + month) * catch
            wanted += last
        truth.bycatch_wanted[i] = wanted
        work.last_bycatch[i] = last


@stage
def late_catch(year: Tile, state: Tile, limits: Tile, seen: Tile, truth: Tile, work: Tile) -> None:
    """The year's juvenile catch, cut short if the sardine allowance runs out (A.10, A.26, A.27)."""
    for i in range(WIDTH):
        wanted = truth.bycatch_wanted[i]
        allowance = limits.bycatch_allowance[i]
        tac = fished_tac(year.fleet, limits, i)
        landed = state.anchovy_landed[0, i]
        rest = limits.anchovy_allowance[i] - state.anchovy_landed[1, i]
        work.with_anchovy[i] = max(min(wanted, allowance), state.bycatch_landed[i])
        work.wanted[0, i] = max(tac * share_supplied(wanted, allowance, 1.0) + rest, landed)
        work.wanted[1, i] = max(tac + rest, landed)  # had the fishery stayed open
        seen.anchovy_closed[i] = 1.0 if wanted > allowance else 0.0
    weight = year.anchovy.biology.catch_weight[0]
    survival = year.anchovy.survival.juvenile
    fish_cohort(
        state.anchovy[0], work.wanted[0], weight, survival, year.fleet.catch_cap, work.anchovy[0]
    )
    for i in range(WIDTH):
        caught = work.anchovy[0, SUPPLIED, i] * work.wanted[0, i]
        seen.anchovy_juvenile_catch[i] = caught
        seen.anchovy_catch[i] = caught + state.anchovy_landed[1, i]
        truth.anchovy_shortfall[i] = work.wanted[1, i] - caught


@stage
def november_survey(year: Tile, state: Tile, seen: Tile, truth: Tile) -> None:
    """Weigh and survey the anchovy."""
    see_biomass(year.anchovy, state.anchovy, truth.anchovy_biomass, seen.anchovy_survey)


@stage
def end_year(year: Tile, state: Tile, seen: Tile, truth: Tile, work: Tile) -> None:
    """Age (A.2), spawn and survey. Ages 2 and older are not fished, and 4 is a plus group."""
    numbers = state.anchovy
    stock = year.anchovy
    for i in range(WIDTH):
        truth.anchovy_harvest_rate[i] = harvest_rate(
            seen.anchovy_catch[i], truth.anchovy_biomass[i]
        )
        survival = stock.survival.adult[0, i] * stock.survival.adult[1, i]
        numbers[4, i] = (numbers[3, i] + numbers[4, i]) * survival
        numbers[3, i] = numbers[2, i] * survival
        numbers[2, i] = state.surviving_age_1[i]
        numbers[1, i] = work.anchovy[0, SURVIVORS, i]
    weigh(numbers, stock.biology.spawning_weight, truth.anchovy_spawning_biomass)
    spawn(stock, truth.anchovy_spawning_biomass, numbers, truth.anchovy_recruits)
    november_survey(year, state, seen, truth)
