"""A whole evaluation, from claiming its store to its report. The flows make each stage a task."""

import contextlib
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import psutil

from mse_pipeline.analysis import Evidence, cautions, idle_statistics
from mse_pipeline.errors import InputError, RunError, abridged
from mse_pipeline.execution.batch import Batch
from mse_pipeline.execution.choice import (
    ANY_AMOUNT,
    Need,
    Scheduler,
    Work,
    check_choice,
    one_scheduler,
    open_workers,
)
from mse_pipeline.execution.filling import Filling, take_over, write_report
from mse_pipeline.execution.progress import Progress, is_watched, progress_bar
from mse_pipeline.execution.workers import Workers
from mse_pipeline.inputs import is_url
from mse_pipeline.store import (
    Changes,
    Claim,
    Failure,
    Location,
    Series,
    StoreError,
    check_report,
    checked_destination,
    claimed,
    create,
    is_dated,
    open_statistics,
    raise_failures,
    refuse_if_in_use,
    upgrade,
)
from mse_pipeline.study import AnyStudy, Plan, as_plan

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """What to run, where, and into which store."""

    plan: Plan
    out: str | Path
    workers: int | None = None
    scheduler: Scheduler = None
    overwrite: bool = False
    block_size: int | None = None
    dated: bool = False
    report: bool = True

    @property
    def need(self) -> Need:
        out = Location.of(self.out)
        # Trajectories take longer to send back into this process's memory than to simulate.
        may_fork = not self.plan.kept if out.is_in_memory else not is_url(out.url)
        return Need.of(self.plan, may_fork=may_fork)

    def check(self) -> None:
        check_choice(self.workers, self.scheduler, self.plan)
        if self.block_size is not None and self.block_size < 1:
            raise InputError(f"the block size is {self.block_size}, but must be 1 or more")
        try:
            self._check_out(checked_destination(self.out))
        except StoreError as error:
            raise InputError(str(error)) from None

    def _check_out(self, out: Location) -> None:
        if self.overwrite and (self.dated or is_dated(out)):
            raise InputError("dated stores are never overwritten. Leave out --overwrite")
        if self.dated:
            Series(self.out)
        else:
            if self.report:
                check_report(out)
            if not self.takes_over(out):
                create.resumable(self.plan, out, self.overwrite, revisable=not is_dated(out))
        refuse_if_in_use(out)

    def takes_over(self, store: Location) -> bool:
        return not self.overwrite and upgrade.is_due(self.plan, store, not is_dated(store))


@dataclass(frozen=True)
class FinishedRun:
    store: Location
    failures: list[Failure] = field(default_factory=list)
    unchanged: bool = False
    """A dated run found that the latest store is its own, and computed nothing."""
    changes: Changes | None = None
    taken_on: list[str] = field(default_factory=list)
    """Changes to the study that a finished store took on, with no new simulation."""

    @property
    def verdict(self) -> str:
        if self.taken_on:
            return (
                "Nothing was simulated. The store's statistics and report are updated, since "
                f"{abridged(self.taken_on)}."
            )
        if self.unchanged:
            return f"Inputs and code are unchanged since {self.store.name}. Nothing was computed."
        return str(self.changes or "")


class Stages:
    """Runs each stage directly."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.progress = progress

    def run(self, name: str, work: Callable[[], T]) -> T:
        return work()

    def together(self, name: str, works: Mapping[str, Callable[[], T]]) -> list[T]:
        """Stages that run side by side, by their labels."""
        threads = ThreadPoolExecutor(8)
        try:
            return [each.result() for each in [threads.submit(work) for work in works.values()]]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def workers(
        self, workers: int | None, scheduler: Scheduler, plan: Work | None, need: Need = ANY_AMOUNT
    ) -> contextlib.AbstractContextManager[Workers]:
        return open_workers(workers, scheduler, plan, need)

    def simulate(self, filling: Filling, workers: Workers, work: list[Batch]) -> None:
        filling.simulate(workers, work)


def carry_out(run: Run, stages: Stages) -> FinishedRun:
    run.check()
    if not run.dated:
        return _into(Location.of(run.out), run, stages)
    series = Series(run.out)
    with claimed(series.folder) as claim:
        if (same := series.unchanged(run.plan)) is not None:
            reworded = create.adopt_wording(run.plan, same, dated=True)
            if not same.has_report():
                if run.report:
                    stages.run("report", partial(write_report, same))
                series.make_latest(same)
            return FinishedRun(same, unchanged=True, taken_on=reworded)
        done = _into(series.next_store(run.plan), run, stages)
        if done.failures:
            return done
        changes = stages.run("compare with the last run", partial(series.compare, done.store))
        claim.check()
        series.make_latest(done.store)
        return replace(done, changes=changes)


def _into(store: Location, run: Run, stages: Stages) -> FinishedRun:
    with claimed(store) as claim:
        if not run.overwrite:
            run = replace(run, plan=upgrade.fitted_to(run.plan, store))
        with stages.workers(run.workers, run.scheduler, run.plan, run.need) as pool:
            stages.run("check workers", partial(pool.vet, partial(_require_sight, claim)))
            if run.takes_over(store):
                stages.run("check the earlier results", partial(take_over, run.plan, claim, pool))
            prepare = partial(
                Filling, run.plan, claim, run.overwrite, run.block_size, stages.progress
            )
            filling = stages.run("prepare store", prepare)
            blocks = stages.run("find unfinished blocks", partial(filling.unfinished, pool))
            stages.simulate(filling, pool, filling.batches(pool, blocks))
            failures = stages.run("statistics", partial(filling.summarise, pool))
        _mention_doubts(run.plan, store)
        if run.report:
            stages.run("report", partial(write_report, store))
    return FinishedRun(store, failures, taken_on=[] if blocks else filling.changes)


def _mention_doubts(plan: Plan, store: Location) -> None:
    if plan.statistics and (plan.procedures[1:] or plan.overview.unchecked):
        evidence = Evidence(store)
        for each in cautions(evidence):
            logger.warning("Warning: %s", each)
        for name in idle_statistics(evidence):
            typical = np.nanmedian(evidence.values[name][-1])
            logger.warning(
                "Warning: the statistic %s is about %.3g for every procedure, so it cannot tell "
                "them apart. Try another threshold, other years or another kind",
                name,
                typical,
            )


def _require_sight(claim: Claim) -> None:
    if not (claim.location.is_in_memory or claim.location.holds(claim.name)):
        raise RunError(
            f"it does not see the same store at {claim.location}. "
            "Use a shared disk or an s3:// address"
        )


def run_study(
    study: AnyStudy,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    overwrite: bool = False,
    block_size: int | None = None,
    progress: Progress | None = None,
    dated: bool = False,
) -> "xr.Dataset":
    """Run a study into the store `out`, or resume it there, and return its statistics.

    With no `out`, the store is in memory for as long as the statistics are. Functions that take a
    store also take those statistics. With `dated`, `out` is a folder of dated stores.

    Work goes to a Dask `client` or `scheduler`, or to `workers` local processes (with 0, none but
    this one), or else to the study's `[cluster]`. By default it takes every core that is worth
    starting. If a rule fails, the other procedures are finished and kept before `RunError` is
    raised.
    """
    plan, scheduler = as_plan(study), one_scheduler(scheduler, client)
    if out is None:
        if dated:
            raise InputError("dated stores need a folder, `out`")
        out = _in_memory(plan).url
    run = Run(plan, out, workers, scheduler, overwrite, block_size, dated, report=False)
    with contextlib.ExitStack() as stack:
        if progress is None and is_watched():
            progress = stack.enter_context(progress_bar())
        done = carry_out(run, Stages(progress))
    if done.taken_on:
        logger.warning("Nothing was simulated. The store is updated: %s", abridged(done.taken_on))
    raise_failures(done.failures, are_kept=not done.store.is_in_memory)
    return open_statistics(done.store)


def _in_memory(plan: Plan) -> Location:
    if plan.store_bytes > (free := psutil.virtual_memory().available):
        raise InputError(
            f"{plan.path}: its results need {plan.store_bytes / 1e9:.1f} GB, and "
            f'{free / 1e9:.1f} GB of memory is free. Give a store, or set keep = "statistics"'
        )
    return Location.in_memory()
