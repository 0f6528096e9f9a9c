"""Catch taken in a pulse, and the sums over ages that go with it."""

import numpy as np

from operating_models.declaration import Array
from operating_models.kernel import kernel, ratio, step

NEGLIGIBLE = 1e-12
"""A milligram, in thousand tonnes."""


@step
def share_supplied(wanted: float, available: float, cap: float) -> float:
    """The share of a wanted catch that can be had from at most `cap` of what is available."""
    return 1.0 if wanted <= cap * available else ratio(cap * available, wanted)


@step
def survive_pulse(numbers: float, catch: float, before: float, after: float) -> float:
    """Survivors of a period with one pulse of catch (de Moor 2016a, eq. A.1).

    `before` and `after` are natural survival up to the pulse and from it.
    """
    return max(numbers * before - catch, 0.0) * after


@kernel
def fish_cohort(
    numbers: Array, wanted: Array, weight: Array, survival: tuple[Array, Array], cap: Array
) -> tuple[Array, Array]:
    """Take a tonnage from one cohort. Returns the share of it supplied, and the survivors."""
    before, after = survival
    supplied, survivors = np.empty(numbers.size), np.empty(numbers.size)
    for i in range(numbers.size):
        supplied[i] = share_supplied(wanted[i], numbers[i] * before[i] * weight[i], cap[i])
        catch = supplied[i] * wanted[i] / weight[i]
        survivors[i] = survive_pulse(numbers[i], catch, before[i], after[i])
    return supplied, survivors


@kernel
def weigh(numbers: Array, weight: Array) -> Array:
    """The sum over ages of numbers times weight: billions and grams give thousand tonnes."""
    ages, draws = numbers.shape
    biomass = np.zeros(draws)
    for age in range(ages):
        for i in range(draws):
            biomass[i] += numbers[age, i] * weight[age, i]
    return biomass


@kernel
def harvest_rate(catch: Array, biomass: Array) -> Array:
    """Catch over biomass, and 0 where there is no biomass."""
    rate = np.empty(catch.size)
    for i in range(catch.size):
        rate[i] = catch[i] / biomass[i] if biomass[i] > NEGLIGIBLE else 0.0
    return rate
