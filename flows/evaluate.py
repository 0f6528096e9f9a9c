"""The evaluation as a Prefect flow: a task for each stage and each scenario.

Blocks are plain Dask futures, which cost a fiftieth of a Prefect task.
"""

from functools import partial

from prefect import flow
from prefect.futures import wait
from prefect.task_runners import ThreadPoolTaskRunner

from flows.stages import Stages, run_name
from mse_pipeline.results import raise_failures
from mse_pipeline.run import Run
from mse_pipeline.workers import open_workers


@flow(name="evaluate", flow_run_name=run_name, task_runner=ThreadPoolTaskRunner(max_workers=8))
def evaluate(
    study: str,
    out: str,
    draws: int | None = None,
    years: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    block_size: int | None = None,
) -> str:
    """Run a study into a store, or resume it, and write its report. Returns the store's address."""
    stages = Stages()
    plan = stages.check(study, draws, years, seed)
    with open_workers(workers, scheduler) as pool:
        prepare = partial(
            Run,
            plan,
            out,
            overwrite=overwrite,
            block_size=block_size,
            progress=stages.caller.progress,
        )
        run = stages.run("prepare store", prepare)
        blocks = stages.run("find unfinished blocks", partial(run.unfinished, pool))
        scenarios = [
            stages.submit(
                "scenario",
                f"scenario {scenario.name}",
                partial(run.simulate, pool, [block for block in blocks if block.scenario == index]),
            )
            for index, scenario in enumerate(plan.scenarios)
        ]
        wait(scenarios)
        for scenario in scenarios:
            scenario.result()  # an error that is not fetched would leave the flow Completed
        failures = stages.run("statistics", partial(run.summarise, pool))
    stages.run("report", run.report)
    raise_failures(failures)
    return str(run.location)
