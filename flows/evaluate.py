"""The evaluation as a Prefect flow: a task for each stage and each scenario.

Blocks are plain Dask futures, which cost a fiftieth of a Prefect task.
"""

from functools import partial
from typing import Any

from prefect import flow, get_run_logger
from prefect.states import Completed
from prefect.task_runners import ThreadPoolTaskRunner

from flows.condition import fit
from flows.plumbing.advise import Advising, give_advice
from flows.plumbing.artifacts import show_results, show_store
from flows.plumbing.stages import Tasks, run_name
from mse_pipeline import execution
from mse_pipeline.store import raise_failures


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
    dated: bool = False,
    assessments: list[str] | None = None,
    advice: Advising | None = None,
) -> Any:
    """Run a study into a store, or resume it, and write its report. Returns the store's address.

    Args:
        study: The study file.
        out: The store, or with `dated` a folder of stores. A path or an fsspec URL.
        draws: Replaces the study's number of draws.
        years: Replaces the study's number of years.
        seed: Replaces the study's seed.
        workers: The number of local processes.
        scheduler: The address of a Dask scheduler to use instead.
        overwrite: Replace the store, if it is one of ours.
        block_size: Draws in a block of work. It never changes a result.
        dated: Write a new dated store in `out`, unless nothing has changed since the latest.
        assessments: Files to condition first, in order, each into its `<name>-fit` folder.
        advice: A procedure and a table of real observations, to give the year's limits last.
    """
    tasks = Tasks()

    def work() -> execution.FinishedRun:
        for each in assessments or ():
            fit(tasks, each, None, workers, scheduler, overwrite=True).require_converged()
        plan = tasks.caller.plan = tasks.check(study, draws, years, seed)
        get_run_logger().info("%s", plan)
        run = execution.Run(plan, out, workers, scheduler, overwrite, block_size, dated)
        return execution.carry_out(run, tasks)

    def conclude(done: execution.FinishedRun) -> Any:
        is_new, failed = False, {each.procedure for each in done.failures}
        try:
            # Another procedure's failure fails the run, but has no bearing on this one's advice.
            if advice and advice.procedure not in failed and (plan := tasks.caller.plan):
                giving = partial(give_advice, plan, advice, done.store, tasks.watch)
                text, is_new = tasks.run("advise", giving)
                get_run_logger().info("%s", text)
        finally:
            show_results(tasks.watch, done)
            if done.changes:
                get_run_logger().info("%s", done.changes)
            if done.store.has_report():
                get_run_logger().info("Report: %s", done.store.report)
        raise_failures(done.failures)
        if not done.unchanged:
            if done.taken_on:
                get_run_logger().info("%s", done.verdict)
            return done.store.url
        show_store(tasks.watch, done.store)
        get_run_logger().info("%s", done.verdict)
        if is_new:
            message = "The evaluation is unchanged, but the advice is new."
            return Completed(name="Advised", message=message, data=done.store.url)
        return Completed(name="Unchanged", message=done.verdict, data=done.store.url)

    return tasks.carry_out(work, conclude)
