"""The stages of a run: prepare the store, simulate its blocks, compute the statistics."""

import threading
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.errors import InputError, RunError, abridged
from mse_pipeline.execution.batch import Batch, batches
from mse_pipeline.execution.block import Outcome, simulate, simulate_batch
from mse_pipeline.execution.carrying_over import Revision
from mse_pipeline.execution.progress import Progress
from mse_pipeline.execution.workers import InProcess, NoWorkersError, WorkerDeathError, Workers
from mse_pipeline.statistics import summarise
from mse_pipeline.store import (
    Block,
    Claim,
    Earlier,
    Failure,
    Layout,
    Location,
    StoreError,
    VerifiedStore,
    block_io,
    create,
    encoded,
    schema,
    store_status,
    upgrade,
)
from mse_pipeline.study import Plan
from operating_models.declaration import Array

_RESUMES = "Finished blocks are kept, and the same command resumes"
_WORTH_SENDING = 100_000
"""Replicates whose statistics take longer to compute than to hand to workers."""

Files = dict[str, bytes]
Simulated = tuple[Files, dict[str, str]]
"""A block's files, and why any procedure failed."""


@dataclass(frozen=True)
class Job:
    """What every worker is sent, once."""

    plan: Plan
    claim: Claim
    layout: Layout
    markers: block_io.Markers
    earlier: Earlier | None

    @cached_property
    def store(self) -> VerifiedStore:
        return VerifiedStore(self.claim.location)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "store"}

    @classmethod
    def of(cls, plan: Plan, claim: Claim) -> "Job":
        attrs = claim.location.attributes()
        markers = block_io.Markers.of(claim.location, attrs)
        return cls(plan, claim, Layout.of(attrs), markers, Earlier.recorded(attrs))


class Filling:
    """A plan on its way into a store. Creating one makes the store, or checks it for a resume."""

    def __init__(
        self,
        plan: Plan,
        claim: Claim,
        overwrite: bool = False,
        block_size: int | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.plan, self.location = plan, claim.location
        self.changes = create.prepare(plan, claim, overwrite, block_size)
        """How the study differs from the one that the store was last run with."""
        self._job = Job.of(plan, claim)
        self._progress = progress or (lambda done, total: None)
        self._lock = threading.Lock()
        self._done = 0

    def unfinished(self, workers: Workers) -> list[Block]:
        """The blocks to simulate. One marked as done is trusted only if its checksums hold."""
        if self._job.earlier is not None:  # a block that cannot be carried over is simulated
            list(workers.map(_carry_over, self._job, store_status(self.location).missing))
            create.finish_revision(self.plan, self.location, self._job.earlier)
        checked = workers.map(_is_intact, self._job, store_status(self.location).done)
        sound = {block for block, intact in checked if intact is True}
        blocks = [block for block in self._job.layout.blocks() if block not in sound]
        if blocks:
            self.location.remove(block_io.STATISTICS_MARKER)
        self._advance(sum(block.replicates for block in sound))
        return blocks

    def batches(self, workers: Workers, blocks: list[Block]) -> list[Batch]:
        return batches(self.plan, blocks, workers.size)

    def simulate(self, workers: Workers, work: list[Batch]) -> None:
        """Simulate and store blocks. One that breaks stops the rest only if it must."""
        broken = []
        for block, error in self._each(workers, work):
            if error is None:
                self._advance(block.replicates)
            elif isinstance(error, StoreError | WorkerDeathError | NoWorkersError):
                where = "" if isinstance(error, StoreError) else f"{self._described(block)}: "
                workers.stop(cause := f"{where}{error}. {_RESUMES}")
                raise RunError(cause)
            else:
                broken.append((block, error))
        if broken:
            block, error = min(broken, key=lambda each: (each[0].scenario, each[0].draws.start))
            raise RunError(
                f"{len(broken)} of {sum(map(len, work))} blocks could not be finished. The first "
                f"is {self._described(block)}: {type(error).__name__}: {error}\n{_RESUMES}"
            ) from error

    def _each(
        self, workers: Workers, work: list[Batch]
    ) -> Iterable[tuple[Block, Exception | None]]:
        """A batch that breaks is tried block by block, to keep the sound ones and name the rest."""
        singly: list[Batch] = []
        for batch, result in workers.map(_run_batch, self._job, work):
            if not isinstance(result, Exception):
                for block, simulated in zip(batch, result, strict=True):
                    if simulated is not None:
                        _store(self._job, block, simulated)
                    yield block, None
            elif batch[1:] and not isinstance(result, StoreError | NoWorkersError):
                singly += [(block,) for block in batch]
            else:
                yield batch[0], result
        if singly:
            yield from self._each(workers, singly)

    def _described(self, block: Block) -> str:
        procedures = abridged((self.plan.procedures[k].name for k in block.procedures), 3)
        return (
            f"block {block.key} (scenario {self.plan.scenarios[block.scenario].name}, "
            f"draws {block.draws[0]} to {block.draws[-1]}, procedures {procedures})"
        )

    def summarise(self, workers: Workers) -> list[Failure]:
        """Compute and store the statistics. Returns the failures that leave gaps in them."""
        status = store_status(self.location)
        if status.missing:
            raise RunError(
                f"{self.location}: {len(status.missing)} blocks are missing. "
                "Do all the workers see this same store?"
            )
        if status.labels_damaged:
            raise RunError(f"{self.location}: a file of its labels is damaged. `mse run` mends it")
        scenarios = [each.name for each in self.plan.scenarios]
        procedures = [each.name for each in self.plan.procedures]
        gaps = np.zeros((len(scenarios), len(procedures)), bool)
        for failure in status.failures:
            gaps[scenarios.index(failure.scenario), procedures.index(failure.procedure)] = True
        files: Files = {}
        tasks = [(index, gaps) for index in range(len(self.plan.statistics))]
        if self.location.is_in_memory or self.plan.replicates < _WORTH_SENDING:
            workers = InProcess()
        for (index, _), written in workers.map(_run_statistic, self._job, tasks):
            if isinstance(written, Exception):
                name = self.plan.statistics[index].name
                raise RunError(f"cannot compute the statistic {name}: {written}") from written
            files |= written
        self._job.markers.write(self._job.claim, block_io.STATISTICS_MARKER, files)
        return status.failures

    def _advance(self, replicates: int) -> None:
        with self._lock:
            self._done += replicates
            self._progress(self._done, self.plan.replicates)


def take_over(plan: Plan, claim: Claim, workers: Workers) -> None:
    """Make an earlier release's store our own, if this version gives the same results."""
    for block, same in workers.map(_is_same, Job.of(plan, claim), upgrade.sample(claim.location)):
        if isinstance(same, Exception):
            raise RunError(f"cannot simulate block {block.key} again: {same}") from same
        if not same:
            raise InputError(
                f"{claim.location}: an earlier version of mse-pipeline made it, and this one gives "
                f"other results in scenario {plan.scenarios[block.scenario].name}. It can still be "
                "read. Choose another --out, or replace it with --overwrite"
            )
    upgrade.take_over(plan, claim)


def write_report(store: Location) -> None:
    from mse_pipeline.report import write_beside  # slow to import, and no worker needs it

    write_beside(store.url)


def _is_intact(job: Job, block: Block) -> bool:
    return job.markers.is_intact(block_io.marker_path(block))


def _is_same(job: Job, block: Block) -> bool:
    return upgrade.is_as_stored(
        job.plan, job.markers, block, _encoded(job, block, simulate(job.plan, block))[0]
    )


def _carry_over(job: Job, block: Block) -> None:
    assert job.earlier is not None
    Revision(job.plan, job.layout, job.markers, job.earlier).carry_over(job.claim, block)


def _run_batch(job: Job, batch: Batch) -> list[Simulated | None]:
    """Only the driver can write into its own memory, so such a store's files go back to it."""

    def finish(block: Block, outcome: Outcome) -> Simulated | None:
        simulated = _encoded(job, block, outcome)
        if job.claim.location.is_in_memory:
            return simulated
        _store(job, block, simulated)
        return None

    outcomes = simulate_batch(job.plan, batch)
    if not (batch[1:] and job.plan.kept):
        return list(map(finish, batch, outcomes))
    # Compressing and writing leave Python's lock free, and a small run has a core to spare.
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(finish, batch, outcomes))


def _store(job: Job, block: Block, simulated: Simulated) -> None:
    job.markers.write(job.claim, block_io.marker_path(block), simulated[0], failures=simulated[1])


def _encoded(job: Job, block: Block, outcome: Outcome) -> Simulated:
    files: Files = {}
    for array in schema.block_arrays(job.plan):
        if array.owned_by(block):
            files |= array.files(job.layout, block, outcome.arrays.pop(array.path))
    return files, outcome.failures


def _run_statistic(job: Job, task: tuple[int, NDArray[np.bool_]]) -> dict[str, bytes]:
    """Summarise one statistic, a chunk of procedures at a time. Returns its files."""
    plan, (index, gaps) = job.plan, task
    declared = plan.statistics[index]
    measures = job.store.by_procedure(schema.measure_path(declared.name))
    weights: Array = np.array([each.weight for each in plan.scenarios], float)
    summary = summarise(declared, measures, [each.name for each in plan.procedures], weights, gaps)
    files: dict[str, bytes] = {}
    for name, values in zip((declared.name, f"{declared.name}_se"), summary, strict=True):
        for group, part in (("statistics", values[:-1]), ("weighted_statistics", values[-1])):
            files |= encoded(f"{group}/{name}", part, [0] * part.ndim, part.shape, part.shape)
    return files
