"""The stock under a constant F with no noise: unfished and MSY reference points, by draw."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from operating_models.declaration import Array, Quantity
from operating_models.model import Parameters, Values
from operating_models.single_stock.stock import Stock, over_ages, survivors

REFERENCES = (
    Quantity("unfished_biomass", "kt", "Equilibrium biomass with no fishing"),
    Quantity("unfished_spawning_biomass", "kt", "Equilibrium spawning biomass with no fishing"),
    Quantity("msy", "kt", "Maximum sustainable yield, within the cap on F"),
    Quantity("f_msy", "1/year", "The `fishing_mortality` that gives it"),
    Quantity("msy_biomass", "kt", "Equilibrium biomass at that F"),
    Quantity("msy_spawning_biomass", "kt", "Equilibrium spawning biomass at that F"),
)
_GRID = 12
_NARROWINGS = 30


class Equilibrium(NamedTuple):
    numbers: Array
    biomass: Array
    spawning_biomass: Array
    catch: Array


def curve_of(stock: Stock, p: Parameters) -> tuple[Callable[[Array], Equilibrium], Array]:
    """The equilibrium as a function of F at the most fished age, and the largest such F."""
    biology = stock.biology(p)
    pattern = over_ages(biology.selectivity * p["fleet_share"][:, None])
    peak = pattern.max(axis=0)
    pattern = pattern / peak

    def at(f: Array) -> Equilibrium:
        fishing = f * pattern
        total = biology.mortality + fishing
        per_recruit = survivors(total)
        spawners = over_ages(per_recruit * biology.spawning_weight)
        recruits = stock.recruitment.equilibrium(p, spawners)
        biomass = per_recruit * biology.weight
        caught = biomass * fishing * -np.expm1(-total) / np.maximum(total, 1e-200)
        return Equilibrium(
            per_recruit * recruits,
            over_ages(biomass) * recruits,
            spawners * recruits,
            over_ages(caught) * recruits,
        )

    return at, peak * p["max_f"] / p["fleet_share"].max(axis=0)


def references(stock: Stock, p: Parameters) -> Values:
    """Yield can have a cliff or two peaks, so golden sections start from a grid's best."""
    at, largest = curve_of(stock, p)
    grid = np.linspace(0, 1, _GRID + 1) ** 2
    best = np.argmax([at(share * largest).catch for share in grid], axis=0)
    low, high = grid[np.maximum(best - 1, 0)] * largest, grid[np.minimum(best + 1, _GRID)] * largest
    golden = (3 - math.sqrt(5)) / 2
    f = low + golden * (high - low)
    most = at(f).catch
    for _ in range(_NARROWINGS):
        trial = np.where(high - f > f - low, f + golden * (high - f), f - golden * (f - low))
        catch = at(trial).catch
        better = (catch > most) | ((catch == most) & (trial < f))
        f, worse, most = (
            np.where(better, trial, f),
            np.where(better, f, trial),
            np.maximum(catch, most),
        )
        low, high = np.where(worse < f, worse, low), np.where(worse > f, worse, high)
    unfished, fished = at(np.zeros_like(f)), at(f)
    values = (
        unfished.biomass,
        unfished.spawning_biomass,
        most,
        f,
        fished.biomass,
        fished.spawning_biomass,
    )
    return {each.name: value for each, value in zip(REFERENCES, values, strict=True)}
