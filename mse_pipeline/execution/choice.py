"""Which workers a piece of work gets. Dask is imported only if they are Dask's."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mse_pipeline.errors import InputError, Place
from mse_pipeline.execution.compiling import load_kernels
from mse_pipeline.execution.forked import Forked, cores_to_fork
from mse_pipeline.execution.workers import InProcess, Workers
from mse_pipeline.inputs import refuse_credentials_in_address
from mse_pipeline.study import ClusterTable, Plan

_WORTH_A_COPY = 250_000
_WORTH_A_PROCESS = 10_000_000
"""Replicate-years that take about as long to simulate as such a worker takes to start."""

Scheduler = Any
"""The address of a Dask scheduler, or a `Client` that is connected to one."""


class Work(Protocol):
    """A study or an assessment."""

    @property
    def path(self) -> Path: ...

    @property
    def cluster(self) -> ClusterTable | None: ...


class Need(NamedTuple):
    """What a study asks of its workers."""

    replicate_years: float
    may_fork: bool = True
    """The clients of object stores do not survive it."""

    @classmethod
    def of(cls, plan: Plan, procedures: int | None = None, may_fork: bool = True) -> "Need":
        count = procedures or len(plan.procedures)
        return cls(plan.study.draws * len(plan.scenarios) * count * len(plan.years), may_fork)


ANY_AMOUNT = Need(math.inf, may_fork=False)


@contextlib.contextmanager
def open_workers(
    workers: int | None = None,
    scheduler: Scheduler = None,
    plan: Work | None = None,
    need: Need = ANY_AMOUNT,
    *,
    on_dask: bool = False,
    dashboard: bool = False,
) -> Iterator[Workers]:
    """The cluster at `scheduler`, or `workers` local processes, or else the plan's `[cluster]`.

    With none of those, it is whatever finishes first: this process, or a copy of it or a new one
    for each core. `on_dask` makes that a Dask cluster, even if it is one thread of this process.
    With 0 workers, there is no cluster at all. What is started here is stopped afterwards.
    """
    check_choice(workers, scheduler)
    free = workers is None and scheduler is None and not (plan and plan.cluster)
    small = free and need.replicate_years <= _WORTH_A_PROCESS
    forks = free and need.may_fork and not on_dask and need.replicate_years > _WORTH_A_COPY
    with contextlib.ExitStack() as stack:
        pool: Workers = InProcess()
        if forks and isinstance(plan, Plan) and (cores := cores_to_fork()) > 1:
            pool = Forked(cores, partial(load_kernels, plan))
        elif workers != 0 and (on_dask or not small):
            from mse_pipeline.execution.cluster import dask_workers

            table = (plan and plan.cluster) or ClusterTable()
            place = Place(plan.path if plan else "") / "cluster"
            workers, dashboard = (0, False) if small else (workers, dashboard)
            opened = dask_workers(workers, scheduler, table, place, dashboard)
            pool = stack.enter_context(opened)
        stack.callback(pool.stop)
        yield pool


def one_scheduler(scheduler: Scheduler, client: Any) -> Scheduler:
    if client is not None and scheduler is not None:
        raise InputError("give `client` or `scheduler`, not both")
    return scheduler if client is None else client


def check_choice(workers: int | None, scheduler: Scheduler, plan: Work | None = None) -> None:
    if plan is not None and workers is None and scheduler is None:
        check_cluster(plan)
    if isinstance(scheduler, str):
        refuse_credentials_in_address(scheduler)
    elif scheduler is not None and not hasattr(scheduler, "nthreads"):
        raise InputError(f"found {type(scheduler).__name__}, where a Dask Client is needed")
    if workers is not None and scheduler is not None:
        raise InputError("give --workers for a local cluster or --scheduler for another, not both")
    if workers is not None and workers < 0:
        raise InputError(f"--workers is {workers}, but must be 0 or more")


def check_cluster(plan: Work) -> None:
    """What can be known of a study's `[cluster]` without starting it."""
    if plan.cluster is not None:
        from mse_pipeline.execution.cluster import check_table

        check_table(plan.cluster, Place(plan.path) / "cluster")
