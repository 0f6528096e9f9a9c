"""The evaluation as a Prefect flow: a task for each stage and each scenario.

Blocks are plain Dask futures, which cost a fiftieth of a Prefect task.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar
from uuid import UUID

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, wait
from prefect.runtime import flow_run
from prefect.task_runners import ThreadPoolTaskRunner

from mse_pipeline import load_study
from mse_pipeline.plan import Plan
from mse_pipeline.results import raise_failures
from mse_pipeline.run import Progress, Run
from mse_pipeline.workers import open_workers

T = TypeVar("T")


@dataclass
class Caller:
    """Passes between the flow and a command that runs it in its own process."""

    plan: Plan | None = None
    progress: Progress | None = None
    flow_run: UUID | None = None
    tasks: int = 0


CALLER: ContextVar[Caller] = ContextVar("caller")


class _Opaque(Generic[T]):
    """Keeps Prefect from searching through a large result for futures."""

    def __init__(self, value: T) -> None:
        self.value = value


def _submit(
    caller: Caller, name: str, run_name: str, work: Callable[[], T]
) -> PrefectFuture[_Opaque[T]]:
    # Prefect fills in {fields} of a run's name, and a user's text must stay as it is.
    @task(name=name, task_run_name=lambda: run_name, cache_policy=NO_CACHE, persist_result=False)
    def stage() -> _Opaque[T]:
        return _Opaque(work())

    caller.tasks += 1
    return stage.submit()


def _run_name() -> str:
    plan = CALLER.get(Caller()).plan
    return plan.name if plan else str(flow_run.parameters["study"])


@flow(name="evaluate", flow_run_name=_run_name, task_runner=ThreadPoolTaskRunner(max_workers=8))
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
    """Run a study into a store, or resume it there. Returns the store's address."""
    caller = CALLER.get(Caller())
    caller.flow_run = UUID(flow_run.id)

    def stage(name: str, work: Callable[[], T]) -> T:
        return _submit(caller, name, name, work).result().value

    plan = stage(
        "check", lambda: caller.plan or load_study(study, draws=draws, years=years, seed=seed)
    )
    with open_workers(workers, scheduler) as pool:
        settings = partial(
            Run, overwrite=overwrite, block_size=block_size, progress=caller.progress
        )
        run = stage("prepare store", partial(settings, plan, out))
        blocks = stage("find unfinished blocks", partial(run.unfinished, pool))
        scenarios = [
            _submit(
                caller,
                "scenario",
                f"scenario {scenario.name}",
                partial(run.simulate, pool, [block for block in blocks if block.scenario == index]),
            )
            for index, scenario in enumerate(plan.scenarios)
        ]
        wait(scenarios)
        for scenario in scenarios:
            scenario.result()  # an error that is not fetched would leave the flow Completed
        raise_failures(stage("statistics", partial(run.summarise, pool)))
    return str(run.location)
