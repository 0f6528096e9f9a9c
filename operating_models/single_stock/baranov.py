"""Baranov's catch equation, and the F of every fleet at which all take their catches, for one tile.

A fleet's catch rises with its own F and falls with the others', and the total rises with each, so
there is one solution. Newton's method finds it, applied to 1 / catch against 1 / F, which is
nearly a straight line. A replicate stops changing once it is solved, whatever its neighbours do.
"""

import math

from operating_models.declaration import Array
from operating_models.kernel import exp, ratio, stage
from operating_models.tiles import WIDTH, Tile

_TOLERANCE = 1e-11
_NEGLIGIBLE = 1e-100
_JOINT_STEPS = 12
_MOST_STEPS = 5000


@stage
def apply_f(selectivity: Array, work: Tile) -> None:
    """At `work.f`: survival, each fleet's catch per unit of F, and that yield's slope in each F."""
    fleets, ages = len(work.f), len(work.biomass)
    for fleet in range(fleets):
        for i in range(WIDTH):
            work.per_f[fleet, i] = 0.0
            for other in range(fleets):
                work.slope[fleet, other, i] = 0.0
    for age in range(ages):
        for i in range(WIDTH):
            z = work.mortality[age, i]
            for fleet in range(fleets):
                z += work.f[fleet, i] * selectivity[fleet, age, i]
            survival, inverse = exp(-z), 1 / max(z, 1e-3)
            # The mean share alive through the year; by its series where z is tiny.
            mean = (
                (1 - survival) * inverse
                if z > 1e-3
                else 1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24)))
            )
            work.survival[age, i] = survival
            work.mean[0, i] = work.biomass[age, i] * mean
            work.mean[1, i] = work.biomass[age, i] * (
                (survival - mean) * inverse if z > 1e-3 else -0.5
            )
        for fleet in range(fleets):
            for i in range(WIDTH):
                selected = selectivity[fleet, age, i]
                work.per_f[fleet, i] += selected * work.mean[0, i]
                for other in range(fleets):
                    work.slope[fleet, other, i] += (
                        selected * selectivity[other, age, i] * work.mean[1, i]
                    )


@stage
def _first_guess(selectivity: Array, cap: Array, work: Tile) -> None:
    for fleet in range(len(work.f)):
        for i in range(WIDTH):
            work.per_f[fleet, i] = 0.0
        for age in range(len(work.biomass)):
            for i in range(WIDTH):
                at_mid_year = work.biomass[age, i] / (1 + work.mortality[age, i] / 2)
                work.per_f[fleet, i] += selectivity[fleet, age, i] * at_mid_year
        for i in range(WIDTH):
            wanted = work.wanted[fleet, i] if work.wanted[fleet, i] > _NEGLIGIBLE else 0.0
            work.wanted[fleet, i] = wanted
            work.f[fleet, i] = min(
                ratio(wanted, max(work.per_f[fleet, i] - wanted / 2, 0.0)), cap[i]
            )


@stage
def _linearise(cap: Array, jointly: bool, work: Tile) -> int:
    """Turn `work.slope` and `work.change` into Newton's equations. Counts the unsolved."""
    fleets, unsolved = len(work.f), 0
    for i in range(WIDTH):
        work.unsolved[i] = 0.0
    for fleet in range(fleets):
        for i in range(WIDTH):
            f, wanted = work.f[fleet, i], work.wanted[fleet, i]
            catch = f * work.per_f[fleet, i]
            held = (wanted == 0) | ((f >= cap[i]) & (catch < wanted))
            solved = held | (abs(catch - wanted) <= _TOLERANCE * wanted)
            work.unsolved[i] = work.unsolved[i] if solved else 1.0
            work.change[fleet, i] = 0.0 if held else f * (1 - catch / wanted)
            scale = 0.0 if held else ratio(f, work.per_f[fleet, i])
            for other in range(fleets):
                slope = scale * work.slope[fleet, other, i]
                work.slope[fleet, other, i] = 1 + slope if other == fleet else slope * jointly
    for i in range(WIDTH):
        unsolved += work.unsolved[i] > 0
    return unsolved


@stage
def _newton_step(cap: Array, work: Tile) -> None:
    """Gauss-Jordan elimination. The matrix is diagonally dominant, so it needs no pivoting."""
    fleets, matrix, change = len(work.f), work.slope, work.change
    for pivot in range(fleets):
        for row in range(fleets):
            for i in range(WIDTH if row != pivot else 0):
                factor = matrix[row, pivot, i] / max(matrix[pivot, pivot, i], 1e-12)
                change[row, i] -= factor * change[pivot, i]
                for column in range(fleets):
                    matrix[row, column, i] -= factor * matrix[pivot, column, i]
    for fleet in range(fleets):
        for i in range(WIDTH):
            f, step = work.f[fleet, i], change[fleet, i] / max(matrix[fleet, fleet, i], 1e-12)
            better = min(f * ratio(f, max(f - step, 0.0)), cap[i])
            work.f[fleet, i] = better if work.unsolved[i] > 0 else f


@stage
def solve_f(selectivity: Array, cap: Array, work: Tile) -> None:
    """Find `work.f` for the catches in `work.wanted`, and leave `apply_f`'s results at it.

    Joint steps can cycle where fleets go on and off the cap. Steps that treat each fleet by itself
    are slower but do not. Should even those fail, F is NaN, and the run stops.
    """
    _first_guess(selectivity, cap, work)
    for attempt in range(_MOST_STEPS):
        apply_f(selectivity, work)
        if _linearise(cap, attempt < _JOINT_STEPS, work) == 0:
            return
        _newton_step(cap, work)
    for i in range(WIDTH):
        for fleet in range(len(work.f) if work.unsolved[i] > 0 else 0):
            work.f[fleet, i] = math.nan
        for age in range(len(work.biomass) if work.unsolved[i] > 0 else 0):
            work.survival[age, i] = math.nan
