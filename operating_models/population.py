"""What every model's population does: limits go into tiles, and outputs come out of them."""

import copy
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from operating_models import tiles
from operating_models.declaration import Array, Declaration, Quantity
from operating_models.model import Future, Population, Values
from operating_models.tiles import Tile, Tiles


class Block(NamedTuple):
    """One procedure's replicates, as a kernel gets them."""

    state: Tiles
    limits: Tiles
    """A limit that is given as a total is in the place of its first element."""
    truth: Tiles
    """The outputs that managers never see. They last until the next year's are written."""
    work: Tiles
    """One tile, for values that pass between stages."""


class Sheet:
    """Tiles that hold declared quantities, one field for each."""

    def __init__(self, quantities: Iterable[Quantity]) -> None:
        quantities = list(quantities)
        self._shapes = {each.name: each.shape for each in quantities}
        self._places = [
            (element, each.name, (slice(None), *index))
            for each in quantities
            for element, index in zip(each.elements, np.ndindex(each.shape), strict=True)
        ]

    def blank(self, draws: int) -> Tiles:
        return tiles.blank(draws, **self._shapes)

    def views(self, fields: Any) -> dict[str, Array]:
        """Each element, with shape (tiles, WIDTH). Nothing is copied."""
        return {element: fields[name][index] for element, name, index in self._places}


class TiledPopulation:
    """A subclass gives its state and its work space, and calls `step` with its kernels.

    `years` holds the conditions at the start (index 0) and in each year.
    """

    def __init__(
        self, declaration: Declaration, years: list[Any], draws: int, state: Tiles, work: Tiles
    ) -> None:
        self.declaration, self.years, self.year = declaration, years, 0
        divided = [limit for limit in declaration.limits if limit.divisible]
        stored = [output for output in declaration.outputs if not output.on_request]
        self._seen = {
            when: Sheet([*divided, *(output for output in stored if output.seen == when)])
            for when in ("mid_season", "year_end")
        }
        self._limits = Sheet(declaration.limits)
        self._truth = Sheet(output for output in stored if output.seen == "never")
        self._first_element = {limit.name: limit.elements[0] for limit in declaration.limits}
        self._hold(draws, state, work, [(years, slice(None))])

    def _hold(
        self, draws: int, state: Tiles, work: Tiles, parts: Sequence[tuple[list[Any], slice]]
    ) -> None:
        """Each of `parts` is a span of tiles, with the years that they go through."""
        self.draws, limits, truth = draws, self._limits, self._truth
        self.state: Tile = state
        self.block = Block(state, limits.blank(draws), truth.blank(draws), work)
        for unset in (self.block.limits, self.block.truth):
            unset.view(np.float64)[:] = 0
        self.truth = truth.views(self.block.truth)
        self._limit_places = limits.views(self.block.limits)
        self._held: dict[str, Array] = {}
        self._parts = [
            (years, Block(state[span], self.block.limits[span], self.block.truth[span], work), span)
            for years, span in parts
        ]

    def beside(self, others: "Sequence[TiledPopulation]") -> "TiledPopulation":
        """A new population with copies of the tiles of all these, each with its own years."""
        every, joined = [self, *others], copy.copy(self)
        edges = list(itertools.accumulate((len(each.state) for each in every), initial=0))
        state = tiles.aligned(edges[-1], self.state.dtype)
        np.concatenate([each.state.view(np.uint8) for each in every], out=state.view(np.uint8))
        spans = itertools.starmap(slice, itertools.pairwise(edges))
        parts = [(each.years, span) for each, span in zip(every, spans, strict=True)]
        work = tiles.aligned(len(self.block.work), self.block.work.dtype)
        joined._hold(edges[-1] * tiles.WIDTH, state, work, parts)
        return joined

    def step(
        self, when: str, kernel: Callable[..., None], limits: Values, *more: Any
    ) -> dict[str, Array]:
        """Call `kernel(year, block, observed, *more)`, and return what managers then see."""
        for name, values in limits.items():
            element = self._first_element.get(name, name)
            if element in self._limit_places and values is not self._held.get(element):
                tiles.put(self._limit_places[element], values)
                self._held[element] = values
        observed = self._seen[when].blank(self.draws)
        for years, block, span in self._parts:
            kernel(years[self.year], block, observed[span], *more)
        return self._seen[when].views(observed)

    def open_with(self, kernel: Callable[..., None]) -> Values:
        seen = self.step("year_end", kernel, {})
        outputs = self.declaration.outputs
        return {e: seen[e] for output in outputs if output.opening for e in output.elements}

    def fish_until_recruit_survey(self, limits: Values) -> Values:
        raise NotImplementedError("this model has no mid-season observations")

    def requested(self, **fields: Array) -> Values:
        """The outputs that are on request, from arrays of shape (tiles, *dimensions, WIDTH)."""
        return Sheet(each for each in self.declaration.outputs if each.on_request).views(fields)


@dataclass(frozen=True)
class Abreast:
    """Several scenarios' futures as one, for a model that `steps_abreast`.

    A rule cannot tell scenarios apart, so one call of it serves them all. Each scenario takes whole
    tiles. Outputs that are on request are not to be had.
    """

    futures: Sequence[Future]

    @cached_property
    def _unfished(self) -> list[TiledPopulation]:
        return [cast(TiledPopulation, each.start()) for each in self.futures]

    def start(self) -> Population:
        first, *others = self._unfished
        return cast(Population, first.beside(others))
