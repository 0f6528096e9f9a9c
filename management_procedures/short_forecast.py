"""A deterministic forecast by age, from what managers assume about the stock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from management_procedures.observed import Array
from operating_models.equations import baranov_catch, share_dying

_TOLERANCE = 1e-10
_MOST_STEPS = 60


def _total(values: Array) -> Array:
    """Over groups and ages, in an order that does not depend on the number of replicates."""
    rows = values.reshape(-1, values.shape[-1])
    return np.asarray(sum(rows[1:], start=rows[0]))


@dataclass(frozen=True)
class ShortForecast:
    """Numbers are by group, age and replicate. F is on the scale of `fishing_mortality`."""

    assumed: Mapping[str, Array]

    def fish(self, numbers: Array, f: Array) -> tuple[Array, Array]:
        """The year's catch by Baranov's equation, and the survivors."""
        catch = np.zeros_like(f)
        names = ("mortality", "fishing", "catch_weight")
        for natural, pattern, weight in zip(*map(self._by_age, names), strict=True):
            fishing = pattern * f
            total = np.maximum(natural + fishing, 1e-200)
            deaths = share_dying(total) * numbers
            catch = catch + _total(baranov_catch(deaths, fishing, total) * weight)
            numbers = numbers - deaths
        return catch, numbers

    def spawners(self, numbers: Array, f: Array) -> Array:
        """The spawning biomass of a year that begins with these numbers."""
        natural = self._by_age("mortality") * self._by_age("mortality_before_spawning")
        fishing = self._by_age("fishing") * self._by_age("fishing_before_spawning")
        alive = numbers * np.exp(-natural.sum(axis=0) - fishing.sum(axis=0) * f)
        return _total(alive * self._by_age("spawning_weight"))

    def f_for(self, numbers: Array, catch: Array) -> Array:
        """The F that takes a catch, or else the largest that fleets can reach, by secants."""
        largest = float(self.assumed["largest_f"])
        earlier, earlier_catch = np.zeros((2, len(catch)))
        f = np.where(catch > 0, 1e-3 * largest, 0.0)
        for _ in range(_MOST_STEPS):
            taken = self.fish(numbers, f)[0]
            change = np.where(f != earlier, f - earlier, 1)
            slope = np.maximum((taken - earlier_catch) / change, 1e-200)
            held = (f >= largest) & (taken < catch)
            solved = held | (np.abs(taken - catch) <= _TOLERANCE * catch)
            if solved.all():
                break
            earlier = f
            earlier_catch = taken
            f = np.where(solved, f, np.clip(f + (catch - taken) / slope, 0, largest))
        return f

    def with_recruits(self, numbers: Array, recruits: float) -> Array:
        """The numbers, with these recruits as the youngest age."""
        numbers = numbers.copy()
        numbers[:, 0] = recruits * self._by_age("recruit_share")
        return numbers

    @staticmethod
    def older(survivors: Array) -> Array:
        """The survivors a year older. The youngest age is left for `with_recruits` to fill."""
        numbers = np.roll(survivors, 1, axis=1)
        numbers[:, -1] += survivors[:, -1]
        return numbers

    def _by_age(self, name: str) -> Array:
        return self.assumed[name][..., None]
