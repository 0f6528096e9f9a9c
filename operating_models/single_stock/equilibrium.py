"""The stock under a constant F with no noise: unfished and MSY reference points, by draw."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from operating_models.declaration import Array, Quantity
from operating_models.equations import mean_alive
from operating_models.model import Parameters, Values
from operating_models.single_stock.stock import Biology, Stock, over, with_bycatch

_REFERENCES = (
    Quantity("unfished_biomass", "kt", "Equilibrium biomass with no fishing"),
    Quantity("unfished_spawning_biomass", "kt", "Equilibrium spawning biomass with no fishing"),
    Quantity("msy", "kt", "Maximum sustainable yield, within the cap on F"),
    Quantity("f_msy", "1/year", "The `fishing_mortality` that gives it"),
    Quantity("msy_biomass", "kt", "Equilibrium biomass at that F"),
    Quantity("msy_spawning_biomass", "kt", "Equilibrium spawning biomass at that F"),
)
_GRID = 12
_NARROWINGS = 30
_MOST_CORRECTIONS = 200
_SETTLED = 1e-10
_OF_NO_EQUILIBRIUM = ("survey_", "assessment_", "implementation_")
_MOST_REMEMBERED = 16
_remembered: dict[bytes, Values] = {}


def declared(spawning_unit: str) -> tuple[Quantity, ...]:
    """The reference points, with spawning biomass in this unit."""
    return tuple(
        replace(point, unit=spawning_unit) if "spawning" in point.name else point
        for point in _REFERENCES
    )


class SteadyState(NamedTuple):
    """The stock in equilibrium at one F."""

    numbers: Array
    spawning_biomass: Array
    biomass: Array
    catch: Array
    recruits: Array


def unit_fishing(stock: Stock, biology: Biology, effort: Array) -> tuple[Array, Array]:
    """F by season and class, and each fleet's own, where the overall F is 1."""
    fishing = over(biology.selectivity * effort[:, None, None])
    scale = np.maximum(stock.overall_f(fishing, biology), 1e-200)
    return fishing / scale, effort / scale


def yield_per_f(biology: Biology, numbers: Array, fishing: Array) -> Array:
    """Each fleet's catch in a year, over its F (Baranov's equation, season by season)."""
    caught: Array = np.zeros(1)
    for season, total in enumerate(biology.mortality + fishing):
        selected = biology.selectivity[:, season] * biology.catch_weight[:, season]
        caught = caught + over((selected * (numbers * mean_alive(total))).swapaxes(0, 1))
        numbers = numbers * np.exp(-total)
    return caught


class YieldCurve:
    """The equilibrium at each overall F, with the fleets dividing what they divide in a run.

    Bycatch goes on at its own F, and is no part of the overall F or of the catch.
    """

    def __init__(self, stock: Stock, p: Parameters) -> None:
        self.stock = stock
        self.p = p
        self._natural = stock.biology(p)
        self.biology = with_bycatch(self._natural)
        self._fishing = unit_fishing(stock, self.biology, self.biology.fleet_share)

    @property
    def largest_f(self) -> Array:
        """The overall F at which the hardest-working fleet reaches its cap."""

        def at_cap(effort: Array) -> Array:
            return self.p["max_f"] / effort.max(axis=0)

        return at_cap(self._settled(at_cap)[1])

    def fishing(self, f: Array) -> tuple[Array, Array]:
        """The pattern of fishing and each fleet's effort, in equilibrium at this F."""
        return self._settled(lambda effort: f)

    def _settled(self, f_of: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Shares of the catch are met by correcting each fleet's effort, from the last answer.

        A draw stops as soon as it has settled, so that no draw depends on another.
        """
        stock = self.stock
        biology = self.biology
        if not stock.splits_catch:
            return self._fishing
        for _ in range(_MOST_CORRECTIONS):
            pattern, effort = self._fishing
            fishing = f_of(effort) * pattern
            numbers = stock.survivors(over(biology.mortality + fishing), biology)
            per_f = np.maximum(yield_per_f(biology, numbers, fishing), 1e-100)
            corrected = unit_fishing(stock, biology, biology.fleet_share / per_f)
            moves = (np.abs(corrected[1] - effort) > _SETTLED * effort).any(axis=0)
            if not moves.any():
                break
            self._fishing = (
                np.where(moves, corrected[0], pattern),
                np.where(moves, corrected[1], effort),
            )
        return self._fishing

    def per_recruit(self, f: Array, bycatch: bool = True) -> SteadyState:
        """The equilibrium at this F, for each recruit."""
        stock = self.stock
        biology = self.biology if bycatch else self._natural
        pattern, effort = self.fishing(f)
        fishing = f * pattern
        numbers = stock.survivors(over(biology.mortality + fishing), biology)
        return SteadyState(
            numbers,
            stock.spawners(numbers, biology, fishing),
            over(numbers * biology.weight),
            over(f * effort * yield_per_f(biology, numbers, fishing)),
            np.ones_like(f),
        )

    def unfished(self) -> SteadyState:
        """The equilibrium with no fishing of any kind."""
        return self.at(np.zeros(self.p["max_f"].size), bycatch=False)

    def at(self, f: Array, bycatch: bool = True) -> SteadyState:
        """The equilibrium at this F, with the recruits that replace themselves."""
        per_recruit = self.per_recruit(f, bycatch)
        spawners = per_recruit.spawning_biomass
        by_form = [curve.equilibrium(self.p, spawners) for curve in self.stock.curves]
        recruits = self.stock.chosen(self.p, by_form)
        return SteadyState(*(value * recruits for value in per_recruit))


def references(stock: Stock, p: Parameters) -> Values:
    """The unfished and MSY reference points of each draw.

    They can take longer than a whole simulation, and a study's check, each of its scenarios and
    its next run all ask for the same ones. So the last few are remembered.
    """
    digest = hashlib.sha256(repr(stock).encode())
    for name in sorted(name for name in p if not name.startswith(_OF_NO_EQUILIBRIUM)):
        values = p[name] if p[name].strides[-1] else p[name][..., :1]
        digest.update(repr((name, p[name].shape)).encode() + values.tobytes())
    key = digest.digest()
    points = _remembered.get(key) or _solved(stock, p)
    _remembered[key] = points
    for old in list(_remembered)[:-_MOST_REMEMBERED]:
        _remembered.pop(old, None)
    return {name: values.copy() for name, values in points.items()}


def _solved(stock: Stock, p: Parameters) -> Values:
    """Search for MSY by golden sections, from a grid's best: yield may have two peaks."""
    curve = YieldCurve(stock, p)
    at = curve.at
    largest = curve.largest_f
    grid = np.linspace(0, 1, _GRID + 1) ** 2
    best = np.argmax([at(share * largest).catch for share in grid], axis=0)
    low = grid[np.maximum(best - 1, 0)] * largest
    high = grid[np.minimum(best + 1, _GRID)] * largest
    golden = (3 - math.sqrt(5)) / 2
    f = low + golden * (high - low)
    most = at(f).catch
    for _ in range(_NARROWINGS):
        trial = np.where(high - f > f - low, f + golden * (high - f), f - golden * (f - low))
        catch = at(trial).catch
        better = (catch > most) | ((catch == most) & (trial < f))
        worse = np.where(better, f, trial)
        f = np.where(better, trial, f)
        most = np.maximum(catch, most)
        low = np.where(worse < f, worse, low)
        high = np.where(worse > f, worse, high)
    unfished = curve.unfished()
    fished = at(f)
    values = (
        unfished.biomass,
        unfished.spawning_biomass,
        most,
        f,
        fished.biomass,
        fished.spawning_biomass,
    )
    return {point.name: value for point, value in zip(_REFERENCES, values, strict=True)}
