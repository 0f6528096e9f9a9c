"""Start what a flow needs, run it, and stop what was started."""

import contextlib
import importlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flows.progress import progress_bar
from mse_pipeline.plan import Plan
from mse_pipeline.results import raise_failures
from mse_pipeline.run import Progress, Run
from mse_pipeline.store.create import resumable
from mse_pipeline.store.location import Location
from mse_pipeline.workers import check_choice, local_cluster, open_workers

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Where:
    workers: int | None
    scheduler: str | None
    prefect: bool

    def __post_init__(self) -> None:
        check_choice(self.workers, self.scheduler)


def evaluate(plan: Plan, out: str, where: Where, overwrite: bool, block_size: int | None) -> None:
    location = Location.of(out)
    resumable(plan, location, overwrite)
    logger.info("%s", plan)
    with progress_bar() as progress:
        if where.prefect:
            _as_flow(
                "evaluate",
                plan,
                where,
                progress,
                out=str(location),
                overwrite=overwrite,
                block_size=block_size,
            )
            return
        with open_workers(where.workers, where.scheduler) as pool:
            run = Run(plan, out, overwrite=overwrite, block_size=block_size, progress=progress)
            failures = run.complete(pool)
    run.report()
    raise_failures(failures)


def tune(plan: Plan, out: str, where: Where) -> str:
    from mse_pipeline.tuning import Tuning
    from mse_pipeline.tuning.verdict import conclude

    tuning = Tuning(plan, out)
    if where.prefect:
        return str(_as_flow("tune", plan, where, None, out=out))
    with open_workers(where.workers, where.scheduler) as pool:
        return conclude(tuning, tuning.search(pool)())


def _as_flow(
    name: str, plan: Plan, where: Where, progress: Progress | None, **parameters: Any
) -> Any:
    logger.info("Starting Prefect and Dask")
    from flows.server import flush, prefect_server
    from flows.stages import CALLER, Caller

    flow = getattr(importlib.import_module(f"flows.{name}"), name)
    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet_prefect())
        wait_for_prefect = stack.enter_context(prefect_server())
        scheduler = where.scheduler
        if scheduler is None and where.workers != 0:
            scheduler = stack.enter_context(local_cluster(where.workers)).scheduler_address
        wait_for_prefect()
        caller = Caller(plan, progress)
        stack.callback(CALLER.reset, CALLER.set(caller))
        try:
            return flow(
                study=str(plan.path.resolve()),
                draws=plan.study.draws,
                years=plan.study.years,
                seed=plan.study.seed,
                workers=None if scheduler else 0,
                scheduler=scheduler,
                **parameters,
            )
        finally:
            if caller.flow_run is not None:
                flush(caller.flow_run, caller.tasks)


@contextlib.contextmanager
def _quiet_prefect() -> Iterator[None]:
    """Prefect's logs still reach its server. The terminal gets our progress and our one message."""
    names = ("", "prefect", "prefect.flow_runs", "prefect.task_runs")
    handlers = {
        h for name in names for h in logging.getLogger(name).handlers if h.name == "console"
    }
    levels = {handler: handler.level for handler in handlers}
    for handler in handlers:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)
