"""Where blocks run: in this process, on a Dask cluster of our own, or on one that exists."""

import contextlib
import itertools
import logging
import pickle
import queue
import sys
import threading
import types
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

import dask
import distributed

from mse_pipeline.errors import InputError, RunError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_RETRIES = 2
_LEAVE_CTRL_C_TO_THE_DRIVER = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_LOCAL_SETTINGS = {
    # Dask's default has malloc return memory at once, so that every year's arrays would be mapped
    # and zeroed anew by the kernel.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # Huge pages, where glibc has them, save about a tenth of the loop's time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TOP_PAD_": 2**26,
    "distributed.nanny.pre-spawn-environ.GLIBC_TUNABLES": "glibc.malloc.hugetlb=1",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}

logger = logging.getLogger(__name__)


class Workers(Protocol):
    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        """Each item with its result or its error, in any order. May be called from many threads."""

    def stop(self) -> None:
        """Abandon all work."""


class InProcess:
    """No cluster: for small runs, and for stepping through a rule in a debugger."""

    def __init__(self) -> None:
        self._stopped = threading.Event()

    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        for item in items:
            if self._stopped.is_set():
                raise RunError("the run was stopped")
            try:
                yield item, function(shared, item)
            except Exception as error:
                yield item, error

    def stop(self) -> None:
        self._stopped.set()


class OnDask:
    def __init__(self, client: distributed.Client) -> None:
        self.client = client
        self._stopped = threading.Event()
        self._lock = threading.Lock()
        self._sent: tuple[object, distributed.Future[Any]] | None = None
        self._submitted = itertools.count()

    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        """Only a few futures exist at a time, so the scheduler's load stays small."""
        waiting = iter(items)
        pending: dict[distributed.Future[R], T] = {}
        finished: queue.SimpleQueue[distributed.Future[R]] = queue.SimpleQueue()
        try:
            sent, priority, window = self._send(shared), -next(self._submitted), self._window()
            while not self._stopped.is_set():
                for item in itertools.islice(waiting, max(window - len(pending), 0)):
                    future = self.client.submit(
                        function, sent, item, pure=False, retries=_RETRIES, priority=priority
                    )
                    pending[future] = item
                    future.add_done_callback(finished.put)
                if not pending:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    window = self._window()
                else:
                    yield pending.pop(future), self._fetch(future)
            raise RunError("the run was stopped")
        except (distributed.CancelledError, OSError) as error:
            raise RunError(f"lost the Dask scheduler ({error}). The same command resumes") from None
        finally:
            for future in pending:
                future.release()

    def stop(self) -> None:
        self._stopped.set()

    def _window(self) -> int:
        """A few more than can run. A long queue would leave some workers idle at the end."""
        return 5 * int(sum(self.client.nthreads().values())) // 4 + 1

    def _send(self, shared: object) -> "distributed.Future[Any]":
        """Send once, as a task: unlike scattered data, a task outlives the worker that holds it."""
        with self._lock:
            if self._sent is None or self._sent[0] is not shared:
                key = f"inputs-{uuid.uuid4().hex}"
                self._sent = shared, self.client.submit(pickle.loads, pickle.dumps(shared), key=key)
            return self._sent[1]

    @staticmethod
    def _fetch(future: "distributed.Future[R]") -> R | Exception:
        try:
            return future.result()
        except distributed.CancelledError:
            raise
        except Exception as error:
            return error


@contextlib.contextmanager
def open_workers(workers: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """The cluster at `scheduler`, or else a local one of `workers` processes, stopped afterwards.

    There is one process for each core by default. With 0, work is done in this process.
    """
    check_choice(workers, scheduler)
    with contextlib.ExitStack() as stack:
        pool: Workers = InProcess()
        if workers != 0:
            address = scheduler or stack.enter_context(local_cluster(workers)).scheduler_address
            pool = OnDask(stack.enter_context(_connect(address)))
        stack.callback(pool.stop)
        yield pool


def check_choice(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("give --workers for a local cluster or --scheduler for another, not both")
    if workers is not None and workers < 0:
        raise InputError(f"--workers is {workers}, but must be 0 or more")


@contextlib.contextmanager
def local_cluster(workers: int | None) -> Iterator[distributed.LocalCluster]:
    with dask.config.set(_LOCAL_SETTINGS):
        with _main_module_hidden():
            cluster = distributed.LocalCluster(
                n_workers=workers or dask.system.CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                worker_dashboard_address=None,
                preload=[_LEAVE_CTRL_C_TO_THE_DRIVER],
                silence_logs=logging.CRITICAL,  # what matters comes back through the futures
            )
        with cluster:
            yield cluster


def _connect(address: str) -> distributed.Client:
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError as error:
        raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    if not client.nthreads():
        logger.warning("The scheduler at %s has no workers yet. Waiting for one", address)
    return client


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """New processes would run the user's script again, unless it had a `__main__` guard."""
    main, sys.modules["__main__"] = sys.modules["__main__"], types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
