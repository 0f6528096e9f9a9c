"""Run a command's work, as a flow or directly."""

import importlib
import logging
from collections.abc import Callable

from flows.plumbing.child import Child
from mse_pipeline import execution
from mse_pipeline.execution import check_choice, progress_bar
from mse_pipeline.store import Location
from mse_pipeline.study import Plan, mention_absurd_units

logger = logging.getLogger(__name__)


def evaluate(
    run: execution.Run,
    prefect: bool,
    server: Child | None,
    show: Callable[[execution.FinishedRun], None],
) -> execution.FinishedRun:
    """`show` is called as soon as the report exists."""
    run.check()
    logger.info("%s", run.plan)
    execution.tune_malloc()
    _try_out(run.plan, run.workers)
    with progress_bar() as progress:
        if not prefect:
            show(done := execution.carry_out(run, execution.Stages(progress)))
            return done
        from flows.evaluate import evaluate as flow
        from flows.plumbing.supervise import Caller, supervise

        return supervise(  # type: ignore[no-any-return]
            flow,
            Caller(run.plan, progress, run.need, server, _load_the_report, show),
            **_of_study(run.plan),
            out=Location.of(run.out).url,
            workers=run.workers,
            scheduler=run.scheduler,
            overwrite=run.overwrite,
            block_size=run.block_size,
            dated=run.dated,
        )


def _try_out(plan: Plan, workers: int | None) -> None:
    if workers != 0:
        execution.load_kernels(plan)
    mention_absurd_units(plan)


def _load_the_report() -> None:
    importlib.import_module("mse_pipeline.report.page")


def tune(
    plan: Plan,
    out: str,
    workers: int | None,
    scheduler: str | None,
    prefect: bool,
    server: Child | None,
) -> str:
    from mse_pipeline.analysis import Tuning
    from mse_pipeline.report import conclude

    check_choice(workers, scheduler)
    tuning = Tuning(plan, out)
    _try_out(plan, workers)
    if not prefect:
        return conclude(tuning, tuning.solve(workers, scheduler))
    from flows.plumbing.supervise import Caller, supervise
    from flows.tune import tune as flow

    place = {"workers": workers, "scheduler": scheduler}
    return str(
        supervise(
            flow, Caller(plan, need=tuning.need, server=server), **_of_study(plan), out=out, **place
        )
    )


def _of_study(plan: Plan) -> dict[str, object]:
    sizes = plan.study.model_dump(include={"draws", "years", "seed"})
    return {"study": str(plan.path.resolve()), **sizes}
