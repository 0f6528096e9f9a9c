"""The pipeline's stages as Prefect tasks."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar
from uuid import UUID

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import PrefectFuture, wait
from prefect.runtime import flow_run
from prefect.states import Cancelled

from flows.plumbing.artifacts import show_store
from flows.plumbing.child import Child
from flows.plumbing.server import in_ui
from flows.plumbing.watch import Watch
from mse_pipeline import InputError, RunError, load_study
from mse_pipeline.execution import (
    ANY_AMOUNT,
    Batch,
    Filling,
    Need,
    Progress,
    Stages,
    Work,
    Workers,
    open_workers,
)
from mse_pipeline.inputs import read_toml
from mse_pipeline.study import Plan

T = TypeVar("T")

_CANCELLED = "the run was cancelled. The same command resumes it"

logger = logging.getLogger(__name__)


@dataclass
class Caller:
    """Passes between a flow and a command that runs it in its own process."""

    plan: Plan | None = None
    progress: Progress | None = None
    need: Need = ANY_AMOUNT
    server: Child | None = None
    """One that has been started already, in case it is needed."""
    meanwhile: Callable[[], object] = bool
    """Work that can be done while a server starts."""
    show: Callable[[Any], object] = bool
    is_in_ui: bool = False
    pool: Workers | None = None
    flow_run: UUID | None = None
    tasks: int = 0
    outcome: Future[Any] = field(default_factory=Future)
    """Set when the work ends, whether or not Prefect can record that."""
    cancelled: threading.Event = field(default_factory=threading.Event)

    def cancel(self) -> None:
        self.cancelled.set()
        if self.pool is not None:
            self.pool.stop(_CANCELLED)


CALLER: ContextVar[Caller] = ContextVar("caller")


class Opaque(Generic[T]):
    """Keeps Prefect from searching through a large result for futures."""

    def __init__(self, value: T) -> None:
        self.value = value


def run_name() -> str:
    file = Path(next(iter(flow_run.parameters.values())))
    with contextlib.suppress(InputError):
        return str(read_toml(file)[1].get("name") or file.stem)
    return file.stem


def _says_something(record: logging.LogRecord) -> bool:
    """The UI shows each task's state already."""
    return not record.getMessage().startswith("Finished in state Completed")


def _once(work: Callable[[], T]) -> Callable[[], T]:
    """Its first caller does the work, and every caller gets the outcome."""
    first, outcome = threading.Lock(), Future[T]()

    def shared() -> T:
        if first.acquire(blocking=False):
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)
        return outcome.result()

    return shared


class Tasks(Stages):
    """Made within a flow."""

    def __init__(self) -> None:
        super().__init__(self._advance)
        logging.getLogger("distributed").setLevel(logging.WARNING)
        self.caller = CALLER.get(Caller())
        self.caller.flow_run = UUID(flow_run.id)
        logging.getLogger("prefect.task_runs").addFilter(_says_something)
        if self.caller.is_in_ui:
            logger.info("In Prefect's UI: %s", in_ui(self.caller.flow_run))
        self.watch = Watch(self.caller.flow_run, self.caller.cancel)

    def carry_out(self, work: Callable[[], T], conclude: Callable[[T], Any]) -> Any:
        """A flow's body. The caller is given the work's result, and the flow's is `conclude`'s."""
        try:
            try:
                result = work()
            except BaseException as error:
                self.caller.outcome.set_exception(error)
                if isinstance(error, RunError) and self.caller.cancelled.is_set():
                    return Cancelled(message=_CANCELLED)
                raise
            self.caller.outcome.set_result(result)
            return conclude(result)
        finally:
            self.watch.close()

    def submit(self, name: str, label: str, work: Callable[[], T]) -> PrefectFuture[Opaque[T]]:
        # Prefect fills in {fields} of a name that is text, and a user's text must stay as it is.
        @task(name=name, task_run_name=lambda: label, cache_policy=NO_CACHE, persist_result=False)
        def stage() -> Opaque[T]:
            return Opaque(work())

        if self.caller.cancelled.is_set():
            raise RunError(_CANCELLED)
        self.caller.tasks += 1
        return stage.submit()

    def run(self, name: str, work: Callable[[], T]) -> T:
        return self.submit(name, name, work).result().value

    def check(self, study: str, draws: int | None, years: int | None, seed: int | None) -> Plan:
        return self.run(
            "check",
            lambda: self.caller.plan or load_study(study, draws=draws, years=years, seed=seed),
        )

    @contextlib.contextmanager
    def workers(
        self, workers: int | None, scheduler: str | None, plan: Work | None, need: Need = ANY_AMOUNT
    ) -> Iterator[Workers]:
        with contextlib.ExitStack() as stack:
            if self.caller.pool is None:
                opened = open_workers(workers, scheduler, plan, need, on_dask=True, dashboard=True)
                self.caller.pool = stack.enter_context(opened)
                stack.callback(setattr, self.caller, "pool", None)
            if link := self.caller.pool.dashboard:
                about = f"[{link}]({link}), while the cluster is up"
                self.watch.publish("markdown", "dask-dashboard", about, about)
            yield self.caller.pool

    def simulate(self, filling: Filling, workers: Workers, work: list[Batch]) -> None:
        """Scenarios that are stepped together start together, and all wait for the same work."""
        show_store(self.watch, filling.location)
        scenarios = filling.plan.scenarios
        leader = list(range(len(scenarios)))
        for batch in work:
            joined = {leader[block.scenario] for block in batch}
            leader = [min(joined) if each in joined else each for each in leader]
        shared = {
            first: _once(
                partial(
                    filling.simulate, workers, [b for b in work if leader[b[0].scenario] == first]
                )
            )
            for first in set(leader)
        }
        works = {
            f"scenario {each.name}": shared[k] for each, k in zip(scenarios, leader, strict=True)
        }
        self.together("scenario", works)

    def together(self, name: str, works: Mapping[str, Callable[[], T]]) -> list[T]:
        futures = [self.submit(name, label, work) for label, work in works.items()]
        wait(futures)
        # An error that is not fetched would leave the flow Completed.
        return [future.result().value for future in futures]

    def _advance(self, done: int, total: int) -> None:
        self.watch.advance(done, total)
        if self.caller.progress:
            self.caller.progress(done, total)
