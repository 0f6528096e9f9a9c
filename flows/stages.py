"""The pipeline's stages as Prefect tasks."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Generic, TypeVar
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run

from mse_pipeline import load_study
from mse_pipeline.plan import Plan
from mse_pipeline.run import Progress

T = TypeVar("T")


@dataclass
class Caller:
    """Passes between a flow and a command that runs it in its own process."""

    plan: Plan | None = None
    progress: Progress | None = None
    flow_run: UUID | None = None
    tasks: int = 0


CALLER: ContextVar[Caller] = ContextVar("caller")


class Opaque(Generic[T]):
    """Keeps Prefect from searching through a large result for futures."""

    def __init__(self, value: T) -> None:
        self.value = value


def run_name() -> str:
    plan = CALLER.get(Caller()).plan
    return plan.name if plan else str(flow_run.parameters["study"])


class Stages:
    """Made within a flow."""

    def __init__(self) -> None:
        self.caller = CALLER.get(Caller())
        self.caller.flow_run = UUID(flow_run.id)

    def submit(self, name: str, label: str, work: Callable[[], T]) -> PrefectFuture[Opaque[T]]:
        # Prefect fills in {fields} of a name that is text, and a user's text must stay as it is.
        @task(name=name, task_run_name=lambda: label, cache_policy=NO_CACHE, persist_result=False)
        def stage() -> Opaque[T]:
            return Opaque(work())

        self.caller.tasks += 1
        return stage.submit()

    def run(self, name: str, work: Callable[[], T]) -> T:
        return self.submit(name, name, work).result().value

    def check(self, study: str, draws: int | None, years: int | None, seed: int | None) -> Plan:
        return self.run(
            "check",
            lambda: self.caller.plan or load_study(study, draws=draws, years=years, seed=seed),
        )
