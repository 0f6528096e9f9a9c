"""Finding workers: a local cluster, a scheduler that exists, or a cluster that a study names."""

import contextlib
import inspect
import logging
import os
import pkgutil
import sys
import types
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import distributed

from mse_pipeline.errors import InputError, Place, RunError
from mse_pipeline.execution.batch_jobs import BatchJobs
from mse_pipeline.execution.memory import MALLOC
from mse_pipeline.execution.on_dask import OnDask
from mse_pipeline.inputs import local_path, without_credentials, without_values
from mse_pipeline.study import ClusterTable

_LOOPBACK = "127.0.0.1"
_ON_EACH_WORKER = """
import signal, dask
signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is left to the driver
dask.config.set(scheduler="synchronous")  # a rule's own Dask arrays stay on its worker
"""
_LOCAL_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in MALLOC.items()},
    # Huge pages, where glibc has them, save about a tenth of the loop's time.
    "distributed.nanny.pre-spawn-environ.GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
    # Dask would close a nanny for good, if its worker were down 15 s after any earlier death.
    "distributed.deploy.lost-worker-timeout": "365d",
    # Dask's watch on itself shares the cores with the work.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextlib.contextmanager
def dask_workers(
    workers: int | None, scheduler: Any, table: ClusterTable, place: Place, dashboard: bool
) -> Iterator[OnDask]:
    """The given scheduler's workers, or so many local ones, or those that the table asks for."""
    with contextlib.ExitStack() as stack:
        cluster: Any = scheduler or (table.scheduler if workers is None else None)
        jobs = None
        if cluster is None and workers is None and table.kind:
            cluster, jobs = stack.enter_context(_named_cluster(table, place))
        elif cluster is None:
            count = table.workers if workers is None else workers
            cluster = stack.enter_context(local_cluster(count, dashboard))
        client = stack.enter_context(_connect(cluster, table, place))
        link = client.dashboard_link if dashboard else None
        pool = OnDask(client, 60 * table.wait_minutes, link and without_credentials(link))
        if jobs is not None:
            stack.enter_context(jobs.kept_up(cluster, lambda why: pool.stop(f"{place}: {why}")))
        yield pool


def check_table(table: ClusterTable, place: Place) -> None:
    """Refuse a `[cluster]` whose class, certificates or variables are missing."""
    _security(table, place)
    if table.kind:
        _cluster_class(table.kind, place / "class")
        _from_environment(table.arguments, place / "arguments")


@contextlib.contextmanager
def local_cluster(workers: int | None, dashboard: bool) -> Iterator[distributed.LocalCluster]:
    """Processes on this machine, one for each core by default, that listen only on loopback."""
    with (
        dask.config.set(_LOCAL_SETTINGS),
        distributed.LocalCluster(
            n_workers=workers or dask.system.CPU_COUNT,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": dashboard},
            worker_dashboard_address=None,
            silence_logs=logging.CRITICAL,  # what matters comes back through the futures
            worker_class=_Nanny,
            preload=[_ON_EACH_WORKER],
        ) as cluster,
    ):
        yield cluster


class _Nanny(distributed.Nanny):
    """Hides the user's script: a new process would run it again, unless it had a main guard."""

    starting = 0
    main: types.ModuleType

    async def instantiate(self) -> Any:
        if not _Nanny.starting:
            _Nanny.main = sys.modules["__main__"]
            sys.modules["__main__"] = types.ModuleType("__main__")
        _Nanny.starting += 1
        try:
            return await super().instantiate()
        finally:
            _Nanny.starting -= 1
            if not _Nanny.starting:
                sys.modules["__main__"] = _Nanny.main


@contextlib.contextmanager
def _named_cluster(table: ClusterTable, place: Place) -> Iterator[tuple[Any, BatchJobs | None]]:
    kind = _cluster_class(table.kind or "", place / "class")
    arguments = _from_environment(table.arguments, place / "arguments")
    cleaned = partial(without_values, values=dict(arguments))
    # Dask's dashboard has no password, and listens on every interface unless told otherwise.
    private = {"dashboard_address": f"{_LOOPBACK}:0"}
    accepted = inspect.signature(kind).parameters
    if "scheduler_options" in accepted:
        arguments["scheduler_options"] = private | arguments.get("scheduler_options", {})
    elif "dashboard_address" in accepted:
        arguments = private | arguments
    if table.tls is not None:
        arguments["security"] = _security(table, place)
    jobs = BatchJobs(cleaned) if getattr(kind, "job_cls", None) else None
    if jobs is not None:
        arguments["job_cls"] = jobs.watched(kind.job_cls)
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(kind(**arguments))
            if table.workers:
                cluster.scale(table.workers)
        except (TypeError, ValueError) as error:
            raise (place / "arguments").error(
                f"{table.kind} refuses them: {cleaned(error)}"
            ) from None
        except Exception as error:
            raise RunError(f"{place}: {table.kind} did not start: {cleaned(error)}") from None
        yield cluster, jobs


def _cluster_class(name: str, place: Place) -> Any:
    try:
        kind = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        hint = ""
        if name.startswith("dask_jobqueue"):
            hint = ". Install the extra `hpc`: pip install '.[hpc]'"
        raise place.error(f"cannot import {name}: {error}{hint}") from None
    if not (isinstance(kind, type) and hasattr(kind, "scale") and hasattr(kind, "close")):
        raise place.error(f"{name} is not a Dask cluster class, such as dask_jobqueue.SLURMCluster")
    return kind


def _from_environment(value: Any, place: Place) -> Any:
    """The value, with each `{ from_env = "NAME" }` replaced by that variable."""
    if isinstance(value, list):
        return [_from_environment(item, place) for item in value]
    if not isinstance(value, dict):
        return value
    if set(value) != {"from_env"}:
        return {key: _from_environment(item, place / key) for key, item in value.items()}
    name = str(value["from_env"])
    if name not in os.environ:
        raise place.error(f"the environment variable {name} is not set")
    return os.environ[name]


def _security(table: ClusterTable, place: Place) -> distributed.Security | None:
    if table.tls is None:
        return None
    files = {
        key: local_path(name, Path(place.file).parent)
        for key, name in table.tls.model_dump().items()
    }
    for key, file in files.items():
        if not file.is_file():
            raise (place / "tls" / key).error(f"there is no file {file}")
    own = {
        f"tls_{role}_{part}": str(files[part].resolve())
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    authority = str(files["ca_file"].resolve())
    return distributed.Security(require_encryption=True, tls_ca_file=authority, **own)


@contextlib.contextmanager
def _connect(cluster: Any, table: ClusterTable, place: Place) -> Iterator[distributed.Client]:
    if isinstance(cluster, distributed.Client):  # the user's own, which stays open
        if cluster.status != "running" or cluster.asynchronous:
            raise InputError("the Dask client is closed, or is an asynchronous one")
        yield cluster
        return
    by_address = isinstance(cluster, str)
    security = _security(table, place) if by_address else None
    if by_address and cluster.startswith("tls://") and not security:
        security = distributed.Security(require_encryption=True)
        if not (security.tls_ca_file and security.tls_client_cert):  # type: ignore[attr-defined]
            raise InputError(f"{cluster}: needs certificates. Give them in [cluster.tls]")
    try:
        client = distributed.Client(cluster, timeout=15, set_as_default=False, security=security)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"the scheduler {cluster}: {error}") from None
    except OSError as error:
        cause = error.__cause__ or error
        raise RunError(f"cannot reach the Dask scheduler at {cluster}: {cause}") from None
    # A lost scheduler is reported once, by us, and not as Dask's tracebacks.
    logs = map(logging.getLogger, ("distributed.client", "distributed.batched"))
    levels = {log: log.level for log in logs}
    for log in levels:
        log.setLevel(logging.CRITICAL)
    try:
        yield client
    finally:
        with contextlib.suppress(OSError):
            client.close(timeout=5)
        for log, level in levels.items():
            log.setLevel(level)
