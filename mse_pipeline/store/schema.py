"""Which arrays a store holds, and how they are chunked."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.statistics import ANNUAL_DRAWS, SUMMARIES, Declared
from mse_pipeline.store.blocks import Block, Layout
from mse_pipeline.store.chunks import decoded, encoded, places
from operating_models import Output

if TYPE_CHECKING:
    from mse_pipeline.study import Plan

PARAMETERS = "parameters/value"
ANNUAL = "annual/value"
OVERVIEW = "overview"
HISTORY = "history"
REPORTED_BY_RULE = "reported_by_rule"
"""An attribute of flags, which are NaN for a rule that does not report them."""
_FLAG = {REPORTED_BY_RULE: "yes"}
_LARGEST_CHUNK = 1.5e6


def measure_path(statistic: str) -> str:
    return f"replicates/{statistic}"


@dataclass(frozen=True)
class BlockArray:
    """An array that the blocks write: (scenario, procedure, draw, ...), or without one of those."""

    path: str
    trailing: Mapping[str, int]
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    by_procedure: bool = True
    by_draw: bool = True

    @property
    def fill(self) -> float:
        return math.nan if self.dtype.kind == "f" else 0

    @property
    def dims(self) -> tuple[str, ...]:
        return (
            "scenario",
            *["procedure"][: self.by_procedure],
            *["draw"][: self.by_draw],
            *self.trailing,
        )

    def shape(self, scenarios: int, procedures: int, draws: int) -> tuple[int, ...]:
        return (
            scenarios,
            *[procedures][: self.by_procedure],
            *[draws][: self.by_draw],
            *self.trailing.values(),
        )

    def chunks(self, layout: Layout) -> tuple[int, ...]:
        """Near a megabyte where possible, and always within one block."""
        one = math.prod(self.shape(1, 1, layout.block_draws)) * self.dtype.itemsize
        together = layout.block_procedures
        fits = [
            n for n in range(1, together + 1) if together % n == 0 and n * one <= _LARGEST_CHUNK
        ]
        return self.shape(1, max(fits, default=1), layout.block_draws)

    def owned_by(self, block: Block) -> bool:
        return (self.by_procedure or block.procedures.start == 0) and (
            self.by_draw or block.draws.start == 0
        )

    def files(self, layout: Layout, block: Block, values: NDArray[Any]) -> dict[str, bytes]:
        return encoded(self.path, values[None], *self._place(layout, block))

    def values(self, layout: Layout, block: Block, read: Callable[[str], bytes]) -> NDArray[Any]:
        """What `files` was given."""
        found, chunks = np.empty((1, *self.in_block(block)), self.dtype), self.chunks(layout)
        for name, spans in places(self.path, found.shape, *self._place(layout, block)).items():
            within = tuple(map(slice, found[spans].shape))
            found[spans] = decoded(read(name), self.dtype).reshape(chunks)[within]
        return found.reshape(found.shape[1:])

    def _place(self, layout: Layout, block: Block) -> list[Sequence[int]]:
        """The block's corner, the array's shape and its chunks."""
        starts = {
            "scenario": block.scenario,
            "procedure": block.procedures.start,
            "draw": block.draws.start,
        }
        shape = self.shape(layout.scenarios, layout.procedures, layout.draws)
        return [[starts.get(dim, 0) for dim in self.dims], shape, self.chunks(layout)]

    def in_block(self, block: Block) -> tuple[int, ...]:
        return self.shape(1, len(block.procedures), len(block.draws))[1:]


def blanks(specs: Sequence[BlockArray], block: Block) -> dict[str, NDArray[Any]]:
    """A block's arrays, holding nothing yet. They share one allocation, which gets huge pages."""
    sizes = [-(-math.prod(each.in_block(block)) * each.dtype.itemsize // 64) * 64 for each in specs]
    memory, starts = np.empty(sum(sizes), np.uint8), itertools.accumulate(sizes, initial=0)
    return {
        each.path: np.ndarray(each.in_block(block), each.dtype, memory, start)
        for each, start in zip(specs, starts, strict=False)
    }


def attributes_of(variable: Output) -> dict[str, str]:
    about = {"units": variable.unit, "long_name": variable.description}
    return about | ({} if variable.additive else {"additive": "no"})


def block_arrays(plan: Plan) -> list[BlockArray]:
    flags = plan.scenarios[0].declaration.flags
    arrays = [
        BlockArray(
            variable.name,
            {"year": len(plan.years), **{dim.name: len(dim.labels) for dim in variable.dims}},
            np.dtype(np.float32),
            attributes_of(variable) | (_FLAG if variable in flags else {}),
        )
        for variable in plan.kept
    ]
    arrays += [_measure_array(each, len(plan.years)) for each in plan.statistics]
    if plan.watched:
        arrays.append(annual_array(len(plan.watched), len(plan.years)))
    arrays += [
        BlockArray(f"{OVERVIEW}/{name}", sizes, np.dtype(np.float32), by_draw=False)
        for name, sizes in plan.overview.shapes(len(plan.years)).items()
    ]
    if plan.kept:
        trailing = {"parameter": len(plan.parameter_names)}
        derived = [e for each in plan.scenarios[0].declaration.references for e in each.elements]
        attrs = {"long_name": "Parameters at the start", "derived": json.dumps(derived)}
        arrays.append(BlockArray(PARAMETERS, trailing, np.dtype(float), attrs, by_procedure=False))
    return arrays


def annual_array(series: int, years: int) -> BlockArray:
    sizes = {"series": series, "summary": len(SUMMARIES), "year": years}
    about = {"long_name": f"Percentiles of the first {ANNUAL_DRAWS} draws, and single draws"}
    return BlockArray(ANNUAL, sizes, np.dtype(np.float32), about, by_draw=False)


def _measure_array(declared: Declared, years: int) -> BlockArray:
    """A statistic's measure takes whatever form it has for one made-up replicate."""
    example = declared.measure(
        dict.fromkeys(declared.elements, np.ones((years, 1))),
        dict.fromkeys(declared.statistic.parameters(), np.ones(1)),
    )
    trailing = {f"{declared.name}_part": size for size in example.shape[1:]}
    attrs = {"long_name": f"Each replicate's part in: {declared.attrs['definition']}"}
    return BlockArray(measure_path(declared.name), trailing, example.dtype, attrs)
