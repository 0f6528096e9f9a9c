"""The compiled steps of a year. Tonnages are in thousand tonnes and numbers in billions."""

from typing import NamedTuple

import numpy as np

from operating_models.biology.pulse import share_supplied
from operating_models.declaration import Array
from operating_models.kernel import exp, kernel, ratio


class AnchovySeason(NamedTuple):
    """The limits that bear on the anchovy fishery, and what it had landed by the survey."""

    initial_tac: Array
    tac: Array
    allowance: Array
    bycatch_allowance: Array
    adults_landed: Array
    juveniles_landed: Array
    bycatch_landed: Array


class BycatchPattern(NamedTuple):
    may_factor: Array
    june_share: Array
    late_shares: Array
    ratio_cap: Array


@kernel
def saturating_share(
    above: Array, below: Array, ceiling: Array, slope: Array, odds_error: Array
) -> Array:
    """A share that rises with `above` / `below`, with logit-normal error (MoveB, and tau)."""
    share = np.empty(above.size)
    for i in range(above.size):
        median = ceiling[i] * (1 - exp(-slope[i] * ratio(above[i], below[i])))
        odds = median * odds_error[i]
        share[i] = odds / (odds + (1 - median))
    return share


@kernel
def divide(total: Array, west_share: Array) -> tuple[Array, Array]:
    west, south = np.empty(total.size), np.empty(total.size)
    for i in range(total.size):
        west[i] = total[i] * west_share[i]
        south[i] = total[i] - west[i]
    return west, south


@kernel
def quotient(above: Array, below: Array) -> Array:
    result = np.empty(above.size)
    for i in range(above.size):
        result[i] = ratio(above[i], below[i])
    return result


@kernel
def small_with_sardine(tac: Array, allowance: Array, share: Array) -> Array:
    """Small sardine in a year's directed catch (assumption 12), within their allowance."""
    small = np.empty(tac.size)
    for i in range(tac.size):
        small[i] = min(share[i] * tac[i], allowance[i])
    return small


@kernel
def early_bycatch(
    recruits: tuple[Array, Array],
    ratio_cap: Array,
    factor: Array,
    juvenile_share: Array,
    limits: tuple[Array, Array],
) -> Array:
    """Small sardine with anchovy before the survey (A.11, assumptions 25 and 26)."""
    (sardine, anchovy), (tac, allowance) = recruits, limits
    bycatch = np.empty(tac.size)
    for i in range(tac.size):
        in_sea = min(ratio(sardine[i], anchovy[i]), ratio_cap[i])
        bycatch[i] = min(factor[i] * in_sea * juvenile_share[i] * tac[i], allowance[i])
    return bycatch


@kernel
def may_ratio(sardine: Array, anchovy: Array, in_sea: Array, factor: Array, cap: Array) -> Array:
    """The mean of the surveyed and the commercial ratio (A.13-A.15, assumption 23)."""
    mean = np.empty(in_sea.size)
    for i in range(in_sea.size):
        mean[i] = min((ratio(sardine[i], anchovy[i]) + factor[i] * in_sea[i]) / 2, cap[i])
    return mean


@kernel
def season_bycatch(
    season: AnchovySeason, in_sea: Array, factors: tuple[Array, ...], pattern: BycatchPattern
) -> Array:
    """Small sardine that would come with the whole anchovy TAC (A.17-A.25, assumption 24).

    `factors` run from June to October-December.
    """
    initial, final, cap, june = season.initial_tac, season.tac, pattern.ratio_cap, factors[0]
    wanted = np.empty(in_sea.size)
    for i in range(in_sea.size):
        cut = max(initial[i] - final[i], 0.0)
        june_catch = max(pattern.june_share[i] * initial[i] - cut, 0.0)
        to_june = pattern.may_factor[i] * season.bycatch_landed[i]
        wanted[i] = to_june + min(june[i] * in_sea[i], cap[i]) * june_catch
    for month in range(len(pattern.late_shares)):
        factor, share = factors[month + 1], pattern.late_shares[month]
        for i in range(in_sea.size):
            increase = max(final[i] - initial[i], 0.0)
            wanted[i] += min(factor[i] * in_sea[i], cap[i]) * share[i] * increase
    return wanted


@kernel
def close_anchovy(season: AnchovySeason, wanted: Array) -> tuple[Array, Array, Array, Array]:
    """Stop fishing anchovy once its sardine allowance is used (A.10, A.26, A.27).

    Returns whether it closed, the bycatch, the juvenile anchovy catch, and the catch forgone.
    """
    _, tac, allowance, bycatch_allowance, adults, juveniles_landed, bycatch_landed = season
    closed, bycatch = np.empty(tac.size), np.empty(tac.size)
    juveniles, forgone = np.empty(tac.size), np.empty(tac.size)
    for i in range(tac.size):
        closed[i] = 1.0 if wanted[i] > bycatch_allowance[i] else 0.0
        bycatch[i] = max(min(wanted[i], bycatch_allowance[i]), bycatch_landed[i])
    for i in range(tac.size):
        fished = share_supplied(wanted[i], bycatch_allowance[i], 1.0)
        if_open = max(tac[i] + allowance[i] - adults[i], juveniles_landed[i])
        juveniles[i] = max(tac[i] * fished + allowance[i] - adults[i], juveniles_landed[i])
        forgone[i] = if_open - juveniles[i]
    return closed, bycatch, juveniles, forgone


@kernel
def fish_adult_sardine(
    numbers: Array,
    wanted: Array,
    gear: tuple[Array, Array],
    survival: tuple[Array, Array],
    cap: Array,
) -> tuple[Array, Array]:
    """Take a tonnage from ages 1+ by selectivity, and age the survivors (A.1, A.6, A.7).

    `gear` is selectivity (ages 1+) and catch weight (ages 0+). Returns the share of the tonnage
    supplied, and next November's numbers with ages 0 and 1 still to be filled in.
    """
    (selectivity, weight), (before, after) = gear, survival
    ages, draws = numbers.shape
    selected, supplied, fished = np.zeros(draws), np.empty(draws), np.empty(draws)
    for age in range(1, ages):
        for i in range(draws):
            selected[i] += numbers[age, i] * selectivity[age - 1, i] * weight[age, i]
    for i in range(draws):
        supplied[i] = share_supplied(wanted[i], selected[i] * before[i], cap[i])
        fished[i] = min(ratio(wanted[i], selected[i] * before[i]), cap[i])
    aged = np.empty((ages, draws))
    for age in range(1, ages):
        older, plus_group = aged[min(age + 1, ages - 1)], age == ages - 1
        for i in range(draws):
            left = numbers[age, i] * before[i] * (1 - fished[i] * selectivity[age - 1, i])
            older[i] = left * after[i] + (older[i] if plus_group else 0.0)
    return supplied, aged


@kernel
def age_anchovy(numbers: Array, age_1: Array, age_2: Array, survival: tuple[Array, Array]) -> Array:
    """Next November's numbers but for age 0. Ages 2 and older are not fished (A.2)."""
    before, after = survival
    aged = np.empty(numbers.shape)
    for i in range(age_1.size):
        aged[1, i] = age_1[i]
        aged[2, i] = age_2[i]
    for i in range(age_1.size):
        aged[3, i] = numbers[2, i] * before[i] * after[i]
        aged[4, i] = (numbers[3, i] + numbers[4, i]) * before[i] * after[i]
    return aged


@kernel
def move_south(west: Array, south: Array, share: Array, older: Array) -> None:
    """Move `share` of age 1, and `older` times that share of ages 2+, in place (A.3)."""
    for age in range(1, len(west)):
        for i in range(share.size):
            moving = west[age, i] * (share[i] if age == 1 else share[i] * older[i])
            west[age, i] -= moving
            south[age, i] += moving
