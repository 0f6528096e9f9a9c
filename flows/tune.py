"""Tuning as a Prefect flow."""

from functools import partial
from typing import Any

from prefect import flow

from flows.plumbing.stages import Tasks, run_name
from mse_pipeline.analysis import Tuning
from mse_pipeline.report import conclude


@flow(name="tune", flow_run_name=run_name)
def tune(
    study: str,
    out: str,
    draws: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Any:
    """Tune a study's procedure, saving the work in `out`. Returns a block for the study."""
    tasks = Tasks()

    def work() -> str:
        tuning = Tuning(tasks.check(study, draws, years, seed), out)
        with tasks.workers(workers, scheduler, tuning.plan, tuning.need) as pool:
            searched = tasks.run("search", partial(tuning.search, pool))
            tuned = tasks.run(
                "check on fresh noise", partial(tuning.check_on_fresh_noise, searched)
            )
        return conclude(tuning, tuned)

    return tasks.carry_out(work, str)
