"""Blocks: the units of work. Each is one scenario, some procedures and some draws."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mse_pipeline.study import Plan


# Wide enough that Python's share of a step is small; narrow enough to stay in the CPU's cache.
_MOST_DRAWS = 8192
_MOST_PROCEDURES = 16
_BLOCK_BYTES = 256e6
_FUTURE_BYTES_A_YEAR = 500


@dataclass(frozen=True)
class Block:
    scenario: int
    procedures: range
    draws: range

    @property
    def key(self) -> str:
        return f"{self.scenario}.{self.procedures.start}.{self.draws.start}"

    @property
    def replicates(self) -> int:
        return len(self.procedures) * len(self.draws)


@dataclass(frozen=True)
class Layout:
    """How a study's replicates are cut into blocks."""

    scenarios: int
    procedures: int
    draws: int
    block_procedures: int
    block_draws: int

    @classmethod
    def of(cls, attrs: Mapping[str, Any]) -> Layout:
        """A store's own."""
        return cls(**json.loads(attrs["layout"]))

    def blocks(self) -> Iterator[Block]:
        draws = _cut(self.draws, self.block_draws)
        procedures = _cut(self.procedures, self.block_procedures)
        return itertools.starmap(Block, itertools.product(range(self.scenarios), procedures, draws))

    def block_at(self, scenario: int, procedure: int, draw: int) -> Block:
        """The block that holds a replicate."""
        procedures = _around(procedure, self.procedures, self.block_procedures)
        return Block(scenario, procedures, _around(draw, self.draws, self.block_draws))


def lay_out(plan: Plan, block_size: int | None = None) -> Layout:
    """Blocks of `block_size` draws, or of as many as fit a bounded amount of memory."""
    draws = min(block_size or 1 << int(math.log2(most_draws(plan, _BLOCK_BYTES))), plan.study.draws)
    procedures = len(plan.procedures)
    return Layout(len(plan.scenarios), procedures, plan.study.draws, _together(plan), draws)


def most_draws(plan: Plan, memory: float) -> int:
    """How many draws a worker should step at once, in so many bytes."""
    elements = sum(len(each.elements) for each in plan.kept)
    bytes_a_draw = len(plan.years) * (4 * elements * (_together(plan) + 1) + _FUTURE_BYTES_A_YEAR)
    # In full, even where draws share a value: a model's own arrays, derived from it, may not.
    # Where they are kept, they are also held as the store's array, and as its encoded chunk.
    bytes_a_draw += 8 * max(each.size for each in plan.scenarios) * (3 if plan.kept else 1)
    bytes_a_draw += 8 * sum(map(len, plan.known.history.values()))
    return min(max(int(memory / bytes_a_draw), 1), _MOST_DRAWS)


def _together(plan: Plan) -> int:
    procedures = len(plan.procedures)
    return math.ceil(procedures / math.ceil(procedures / _MOST_PROCEDURES))


def _cut(size: int, step: int) -> list[range]:
    return [_around(start, size, step) for start in range(0, size, step)]


def _around(index: int, size: int, step: int) -> range:
    return range(start := index - index % step, min(start + step, size))
