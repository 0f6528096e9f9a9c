"""A block of a revised store, made from what it already holds and with no simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.elements import whole_name
from mse_pipeline.execution.batch import Batch, Stage
from mse_pipeline.execution.block import parameter_table, simulate_batch
from mse_pipeline.loop import RuleError, Trajectories
from mse_pipeline.store import Block, Claim, Earlier, Layout, StoreError, block_io, schema
from mse_pipeline.study import Plan, PlannedProcedure


@dataclass(frozen=True)
class Revision:
    plan: Plan
    layout: Layout
    markers: block_io.Markers
    earlier: Earlier

    def carry_over(self, claim: Claim, block: Block) -> None:
        """Does nothing if the block was never finished."""
        name = block_io.marker_path(block)
        if (marker := self._before.read(name)) is None:
            return
        plan, (statistics, series) = self.plan, self.earlier.lacking(self.plan)
        lean, arrays = replace(plan.bare, statistics=statistics, watched=series), {}
        if statistics or series:
            arrays = simulate_batch(lean, (block,), self._stage)[0].arrays
        specs = {each.path: each for each in schema.block_arrays(plan) if each.owned_by(block)}
        for each in plan.statistics:
            if (source := self.earlier.source(each)) not in (None, each.name):
                spec = specs[schema.measure_path(each.name)]
                renamed = replace(spec, path=schema.measure_path(str(source)))
                arrays[spec.path] = self.read(renamed, block)
        if schema.ANNUAL in specs:
            arrays[schema.ANNUAL] = self._annual(block, arrays.get(schema.ANNUAL), lean)
        if schema.PARAMETERS in specs:  # a statistic may name another column of the posterior
            by_name = self._stage(plan, (block,)).by_name[0]
            arrays[schema.PARAMETERS] = parameter_table(plan, by_name, block.draws)
        files: dict[str, bytes] = {}
        for path, values in arrays.items():
            files |= specs[path].files(self.layout, block, values)
        unchanged = specs.keys() - arrays.keys()
        kept = {f: v for f, v in marker["checksums"].items() if f.rpartition("/c/")[0] in unchanged}
        self.markers.write(claim, name, files, kept, failures=marker["failures"])

    @property
    def _before(self) -> block_io.Markers:
        return replace(self.markers, store_id=self.earlier.store_id)

    def marker(self, block: Block) -> block_io.Marker:
        """A neighbour may have been carried over already, and has the same trajectories."""
        name = block_io.marker_path(block)
        if (found := self._before.read(name) or self.markers.read(name)) is None:
            raise StoreError(f"block {block.key} is missing")
        return found

    def read(self, spec: schema.BlockArray, block: Block) -> NDArray[Any]:
        return spec.values(self.layout, block, partial(self._file, self.marker(block)["checksums"]))

    def _file(self, checksums: Mapping[str, int], name: str) -> bytes:
        data = self.markers.location.read(name)
        if data is None or block_io.checksum(data) != checksums.get(name):
            raise StoreError(f"{name} is damaged")
        return data

    def _annual(self, block: Block, new: NDArray[Any] | None, lean: Plan) -> NDArray[Any]:
        found = {}
        if labels := self.earlier.series:
            old = self.read(schema.annual_array(len(labels), len(lean.years)), block)
            found = dict(zip(labels, old.swapaxes(0, 1), strict=True))
        if new is not None:
            found |= zip((each.label for each in lean.watched), new.swapaxes(0, 1), strict=True)
        return np.stack([found[each.label] for each in self.plan.watched], axis=1)

    def _stage(self, plan: Plan, batch: Batch) -> Stage:
        (block,) = batch
        by_name = plan.scenarios[block.scenario].draw(block.draws, plan.study.seed).by_name
        stored = self.layout.block_at(block.scenario, block.procedures.start, block.draws.start)
        return _Replay(plan, [block.scenario], block.draws, [], [by_name], self, stored)


@dataclass(frozen=True)
class _Replay(Stage):
    """A stage on which each procedure does what the store says that it did."""

    revision: Revision
    block: Block
    held: dict[str, NDArray[Any]] = field(default_factory=dict)

    def run(self, procedure: PlannedProcedure) -> Trajectories:
        plan, found = self.revision.plan, Trajectories()
        if not self.held:
            needed = set(map(whole_name, self.plan.elements))
            specs = (each for each in schema.block_arrays(plan) if each.path in needed)
            self.held.update({each.path: self.revision.read(each, self.block) for each in specs})
        if cause := self.revision.marker(self.block)["failures"].get(procedure.name):
            raise RuleError(cause)
        row = [plan.procedures[k].name for k in self.block.procedures].index(procedure.name)
        for variable in (each for each in plan.kept if each.name in self.held):
            values = self.held[variable.name][row, : len(self.draws)]
            parts = values.reshape(*values.shape[:2], -1).T
            found |= dict(zip(variable.elements, np.ascontiguousarray(parts), strict=True))
        return found
