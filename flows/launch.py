"""Start what a run needs, run it, and stop what was started."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from flows.progress import progress_bar
from mse_pipeline.plan import Plan
from mse_pipeline.run import run_study
from mse_pipeline.store.create import resumable
from mse_pipeline.store.location import Location
from mse_pipeline.workers import check_choice, local_cluster

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    study: Path
    out: str
    workers: int | None
    scheduler: str | None
    overwrite: bool
    block_size: int | None


def launch(plan: Plan, request: Request, prefect: bool) -> None:
    check_choice(request.workers, request.scheduler)
    resumable(plan, Location.of(request.out), request.overwrite)
    logger.info("%s", plan)
    if prefect:
        _as_flow(plan, request)
        return
    with progress_bar() as progress:
        run_study(
            plan,
            request.out,
            workers=request.workers,
            scheduler=request.scheduler,
            overwrite=request.overwrite,
            block_size=request.block_size,
            progress=progress,
        )


def _as_flow(plan: Plan, request: Request) -> None:
    logger.info("Starting Prefect and Dask")
    from flows.evaluate import CALLER, Caller, evaluate
    from flows.server import flush, prefect_server

    with contextlib.ExitStack() as stack:
        stack.enter_context(_quiet_prefect())
        wait_for_prefect = stack.enter_context(prefect_server())
        scheduler = request.scheduler
        if scheduler is None and request.workers != 0:
            scheduler = stack.enter_context(local_cluster(request.workers)).scheduler_address
        wait_for_prefect()
        caller = Caller(plan, stack.enter_context(progress_bar()))
        stack.callback(CALLER.reset, CALLER.set(caller))
        try:
            evaluate(
                study=str(request.study.resolve()),
                out=str(Location.of(request.out)),
                draws=plan.study.draws,
                years=plan.study.years,
                seed=plan.study.seed,
                workers=None if scheduler else 0,
                scheduler=scheduler,
                overwrite=request.overwrite,
                block_size=request.block_size,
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
