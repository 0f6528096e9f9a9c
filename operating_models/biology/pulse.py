"""Catch taken in a pulse, and the sums over ages that go with it."""

from operating_models.declaration import Array
from operating_models.kernel import ratio, stage, step
from operating_models.tiles import WIDTH

SUPPLIED = 0
SURVIVORS = 1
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


@stage
def fish_cohort(
    numbers: Array, wanted: Array, weight: Array, survival: Array, cap: Array, out: Array
) -> None:
    """Take a tonnage from one cohort, with `survival` up to the pulse and from it.

    `out` receives the share of the tonnage that was supplied, and the survivors.
    """
    for i in range(WIDTH):
        before = survival[0, i]
        after = survival[1, i]
        supplied = share_supplied(wanted[i], numbers[i] * before * weight[i], cap[i])
        out[SURVIVORS, i] = survive_pulse(
            numbers[i], supplied * wanted[i] / weight[i], before, after
        )
        out[SUPPLIED, i] = supplied


@stage
def weigh(numbers: Array, weight: Array, biomass: Array) -> None:
    """The sum over ages of numbers times weight: billions and grams give thousand tonnes."""
    for i in range(WIDTH):
        biomass[i] = numbers[0, i] * weight[0, i] + numbers[1, i] * weight[1, i]
    for age in range(2, len(numbers)):
        for i in range(WIDTH):
            biomass[i] += numbers[age, i] * weight[age, i]


@step
def harvest_rate(catch: float, biomass: float) -> float:
    """Catch over biomass, and 0 where there is no biomass."""
    return catch / biomass if biomass > NEGLIGIBLE else 0.0
