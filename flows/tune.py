"""Tuning as a Prefect flow."""

from functools import partial

from prefect import flow

from flows.stages import Stages, run_name
from mse_pipeline.tuning import Tuning
from mse_pipeline.tuning.verdict import conclude
from mse_pipeline.workers import open_workers


@flow(name="tune", flow_run_name=run_name)
def tune(
    study: str,
    out: str,
    draws: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Tune a study's procedure, saving the work in `out`. Returns a block for the study."""
    stages = Stages()
    tuning = Tuning(stages.check(study, draws, years, seed), out)
    with open_workers(workers, scheduler) as pool:
        check = stages.run("search", partial(tuning.search, pool))
        tuned = stages.run("check on fresh noise", check)
    return conclude(tuning, tuned)
