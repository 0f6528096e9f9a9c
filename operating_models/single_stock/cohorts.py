"""The fish of one scenario, and the kernels that take them through a year.

Their tiles are plain, so that one compilation serves stocks with any ages and fleets.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from operating_models import tiles
from operating_models.declaration import Array
from operating_models.single_stock import fishery, kernels
from operating_models.single_stock.baranov import Work
from operating_models.single_stock.stock import over
from operating_models.tiles import WIDTH

if TYPE_CHECKING:
    from operating_models.single_stock.future import SingleFuture

_SETTLING_STEPS = 16
"""Where a year's recruits and spawners depend on each other, it is repeated until they agree."""


class Start(NamedTuple):
    """The stock as the first year begins."""

    numbers: Array
    spawners: Array
    parents: list[Array]
    """The spawners of the years before, whose recruits are still to come. The oldest is first."""


class Cohorts:
    """Numbers by class, with the spawners and surveys that are still to take effect.

    Several starts can step side by side through the same future, each in whole tiles.
    """

    def __init__(self, future: "SingleFuture", starts: Sequence[Start]) -> None:
        stock = future.stock
        self.future = future
        self.stock = stock
        self.year = 0
        self.size = len(starts) * tiles.padded(future.draws)
        numbers = self._blank(stock.classes)
        np.concatenate([tiles.of(start.numbers) for start in starts], out=numbers)
        self.state = kernels.State(numbers, self._blank(stock.classes), self._blank())
        by_year = zip(*(start.parents for start in starts), strict=True)
        self.parents = [np.concatenate([*map(tiles.of, year)]) for year in by_year]
        self.work = Work.blank(stock.fleets, stock.seasons, stock.classes)
        self.out = kernels.Outputs(
            *(self._blank() for _ in range(5)), *(self._blank(stock.fleets) for _ in range(4))
        )
        if "landings" not in future.declaration.variables:
            self.out = self.out._replace(landings=self.out.landings[:0])
        self._begin()
        self._surveyed = [self.state.surveyed.copy()] * future.survey_lag

    def next_surveyed(self) -> Array:
        """What the survey that now reaches managers saw. Call it once after each year."""
        self._surveyed.append(self.state.surveyed.copy())
        return self._surveyed.pop(0)

    def advance(self, limit: Array, sets_f: bool) -> Array:
        """Fish for a year, with the results in `self.out`. Returns each fleet's limit."""
        year = self.now
        spawners = self.out.spawning_biomass
        after = self.state.fished_numbers
        numbers = self.state.numbers
        through = kernels.State(after, numbers, self.state.surveyed)
        for attempt in range(_SETTLING_STEPS if year.settles else 1):
            if attempt:
                kernels.begin_year(year, self.state, spawners, False, self.work)
            parts = self._target(limit, numbers) if sets_f else self._catch(limit, numbers)
            kernels.fish_year(year, through, sets_f, self.out, self.work)
        if self.stock.lag:
            self.parents.append(spawners.copy())
        self.state = through
        self.year = self.year + 1
        self._begin()
        return parts

    def _target(self, limit: Array, numbers: Array) -> Array:
        f = self.out.fleet_fishing_mortality
        by_catch = self.stock.splits_catch
        fishery.f_for_targets(self.now, numbers, limit, by_catch, f, self.work)
        if limit.shape == f.shape:
            return limit
        share = self.now.biology.fleet_share
        return (limit.reshape(-1, len(share), 1, WIDTH) * share).reshape(f.shape)

    def _catch(self, limit: Array, numbers: Array) -> Array:
        year = self.now
        out = self.out
        solved = True
        if limit.shape != out.catch.shape:
            share = year.biology.fleet_share
            if not self.stock.splits_catch:
                solved = fishery.catch_per_share(year, numbers, limit, out.catch, self.work)
                share = share * np.maximum(out.catch, 1e-100)
                share /= over(share.swapaxes(0, 1))[:, None]
            limit = limit * share
        np.multiply(limit, year.implementation_error, out=out.catch)
        f = out.fleet_fishing_mortality
        if not (fishery.f_for_catches(year, numbers, out.catch, f, self.work) and solved):
            raise FloatingPointError("no F could be found for the fleets' catches")
        return limit

    def _begin(self) -> None:
        self.now = self.future.year(self.year)
        parents = self.parents.pop(0) if self.stock.lag else self.state.surveyed
        kernels.begin_year(self.now, self.state, parents, not self.stock.lag, self.work)

    def overall_f_by_fleet(self) -> Array:
        """The year's overall F, divided as the fleets' own F are."""
        f = self.out.fleet_fishing_mortality
        scale = self.out.fishing_mortality / np.maximum(over(f.swapaxes(0, 1)), 1e-200)
        return f * scale[:, None]

    def _blank(self, *shape: int) -> Array:
        return tiles.blank(self.size, values=shape)["values"]
