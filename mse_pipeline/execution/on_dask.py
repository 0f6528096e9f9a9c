"""Many pieces of work, as futures on a Dask cluster."""

import contextlib
import functools
import logging
import pickle
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import distributed

from mse_pipeline.errors import RunError
from mse_pipeline.execution.workers import NoWorkersError, WorkerDeathError
from mse_pipeline.store import identity
from mse_pipeline.study import pickled

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

logger = logging.getLogger(__name__)


class OnDask:
    """Only a few more futures exist than can run, so the scheduler's load stays small."""

    def __init__(self, client: distributed.Client, patience: float, dashboard: str | None) -> None:
        self.client = client
        self.dashboard = dashboard
        self._patience = patience
        self._stopped: str | None = None
        self._changed = threading.Condition()
        self._trial = threading.Lock()
        self._running: dict[distributed.Future[Any], str] = {}
        self._threads: dict[str, int] = {}
        self._sent: tuple[object, distributed.Future[Any]] | None = None
        self._counted = -float("inf")
        self._last_seen = time.monotonic()

    @property
    def size(self) -> int:
        """How many pieces can run at once."""
        return max(sum(self._threads.values()), 1)

    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        """Each item with its result or its error, as they finish."""
        waiting = deque(items)
        pending: dict[distributed.Future[R], T] = {}
        finished: deque[distributed.Future[R]] = deque()
        try:
            with self._scheduler_needed():
                while waiting or pending:
                    with self._changed:
                        # A long queue would leave some workers idle at the end.
                        room = 5 * self._count_threads() // 4
                        while waiting and len(self._running) < room and not self._trial.locked():
                            item = waiting.popleft()
                            pending[self._submit(function, shared, item, finished)] = item
                        if not finished:
                            self._changed.wait(1)
                    while finished:
                        future = finished.popleft()
                        item = pending.pop(future)
                        result = _fetch(future)
                        if isinstance(result, distributed.KilledWorker):
                            result = self._alone(function, shared, item)
                        yield item, result
        except NoWorkersError as error:
            yield from ((item, error) for item in pending.values())
            raise
        finally:
            with self._changed:
                for future in pending:
                    self._running.pop(future, None)
                    future.release()

    def vet(self, check: Callable[[], object] = bool) -> None:
        """Require every worker to have this software, and to pass a check."""
        with self._scheduler_needed():
            if not self._count_threads():
                logger.warning("The cluster has no workers yet. Waiting for one")
            while not self._count_threads():
                time.sleep(0.2)
            results = self.client.run(_vetted, identity.software(), check, on_error="return")
        for address, result in sorted(results.items()):
            if isinstance(result, Exception) and not isinstance(result, OSError):  # or it has left
                raise RunError(f"the worker at {address} cannot take part: {result}")

    def stop(self, cause: str = "the run was stopped") -> None:
        """Abandon all work."""
        self._stopped = self._stopped or cause

    def _submit(
        self, function: Callable[[S, T], R], shared: S, item: T, finished: deque[Any]
    ) -> "distributed.Future[R]":
        def done(future: "distributed.Future[R]") -> None:
            with self._changed:
                self._running.pop(future, None)
                finished.append(future)
                self._changed.notify_all()

        if self._sent is None or self._sent[0] is not shared:
            # Sent once, as a task: unlike scattered data, a task outlives the worker that holds it.
            key = f"inputs-{uuid.uuid4().hex}"
            self._sent = shared, self.client.submit(_Parcel, pickled(shared), key=key)
        key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        # Left to itself, Dask would queue work behind the inputs while other workers stand idle.
        load = Counter(self._running.values())
        shares = {address: load[address] / threads for address, threads in self._threads.items()}
        idlest = min(shares, key=shares.__getitem__, default="")
        future: distributed.Future[R] = self.client.submit(
            _vetted,
            identity.software(),
            _with_parcel,
            function,
            self._sent[1],
            item,
            key=key,
            workers=idlest or None,
            allow_other_workers=bool(idlest),
        )
        self._running[future] = idlest
        future.add_done_callback(done)
        return future

    def _alone(self, function: Callable[[S, T], R], shared: S, item: T) -> R | Exception:
        """Dask blames every task that a dying worker held. Running one alone finds the cause."""
        finished: deque[distributed.Future[R]] = deque()
        with self._trial, self._changed:
            while self._running:
                self._count_threads()
                self._changed.wait(1)
            self._count_threads()
            self._sent = None  # or the task that holds the inputs may be the one that Dask blames
            future = self._submit(function, shared, item, finished)
            try:
                while not finished:
                    self._count_threads()
                    self._changed.wait(1)
                result = _fetch(future)
            finally:
                future.release()
        if isinstance(result, distributed.KilledWorker):
            return WorkerDeathError("it kills its worker every time, by a crash or for memory")
        return result

    def _count_threads(self) -> int:
        """The cluster's threads. Raises if the run is stopped, or has long had no workers."""
        if self._stopped:
            raise RunError(self._stopped)
        now = time.monotonic()
        if now - self._counted > 1:
            if self.client.status != "running":
                raise OSError("the connection closed")
            self._counted = now
            self._threads = self.client.nthreads()
        if self._threads:
            self._last_seen = now
        elif now - self._last_seen > self._patience:
            raise NoWorkersError(f"the cluster has had no workers for {self._patience:g} s")
        return sum(self._threads.values())

    @contextlib.contextmanager
    def _scheduler_needed(self) -> Iterator[None]:
        try:
            yield
        except RunError:
            raise
        except Exception as error:
            lost = isinstance(error, distributed.CancelledError | OSError)
            if not lost and self.client.status == "running":
                raise
            self.stop("lost the Dask scheduler. The same command resumes")
            raise RunError(self._stopped) from None


class _Parcel:
    """Shared inputs, opened by the work itself, so that a refusal to load them is its result."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._data,)

    @functools.cached_property
    def content(self) -> Any:
        return pickle.loads(self._data)


def _with_parcel(function: Callable[[Any, T], R], parcel: _Parcel, item: T) -> R:
    return function(parcel.content, item)


def _fetch(future: "distributed.Future[R]") -> R | Exception:
    try:
        return future.result()
    except distributed.CancelledError:
        raise
    except Exception as error:
        return error


def _vetted(expected: dict[str, str], function: Callable[..., R], *arguments: Any) -> R:
    """Call a function on a worker that has the driver's software. One may join at any time."""
    if identity.software() != expected:
        changes = ", ".join(identity.differences(expected, identity.software())).replace(
            " was ", " here is "
        )
        raise RunError(f"its software differs: {changes.replace(', is ', ', there ')}")
    return function(*arguments)
