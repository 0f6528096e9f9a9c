"""Workers that are copies of this process. They start at once, with all that it has loaded.

Threads would be no use: a rule's NumPy calls are short, and they spend their time at Python's lock.
"""

import contextlib
import ctypes
import functools
import gc
import multiprocessing
import os
import pickle
import platform
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

from mse_pipeline.errors import RunError
from mse_pipeline.execution.workers import InProcess, WorkerDeathError
from mse_pipeline.study import pickled

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

MALLOC = {
    "MALLOC_TRIM_THRESHOLD_": 2**28,
    "MALLOC_TOP_PAD_": 2**26,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
}
"""Or glibc would give back each year's arrays, for the kernel to map and zero anew. They are in
the order of `mallopt`'s codes."""
_TRIES = 3


def tune_malloc() -> None:
    """Only for a process that is ours alone."""
    if platform.libc_ver()[0] == "glibc":
        for code, value in enumerate(MALLOC.values(), 1):
            ctypes.CDLL(None).mallopt(-code, value)


def cores_to_fork() -> int:
    """Only Linux's libraries are safe in a copy, and JAX is not."""
    if sys.platform != "linux" or "jax" in sys.modules or multiprocessing.current_process().daemon:
        return 1
    cores = len(os.sched_getaffinity(0))
    with contextlib.suppress(OSError, ValueError):  # a container may have only a share of them
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, -(-quota // period))
    return cores


class Forked(InProcess):
    """The copies last for as long as `map` is given the same `shared`, which they inherit."""

    def __init__(self, size: int, load: Callable[[], object]) -> None:
        """`load` is called before a copy is made, for what each would otherwise load for itself."""
        self.size, self._load = size, functools.cache(load)
        self._copies: dict[Connection, int] = {}
        self._shared: object = None
        self._one_map = threading.RLock()

    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        waiting = deque((item, _TRIES) for item in items)
        busy: dict[Connection, tuple[T, int]] = {}
        with self._one_map:
            if shared is not self._shared:
                self._end()
                self._shared = shared
            try:
                while waiting or busy:
                    if self._stopped:
                        raise RunError(self._stopped)
                    while waiting and len(busy) < self.size:
                        idle = (
                            next((c for c in self._copies if c not in busy), None) or self._fork()
                        )
                        busy[idle] = waiting.popleft()
                        request = pickled((function, busy[idle][0]))
                        with contextlib.suppress(OSError):  # its death is noticed below
                            idle.send_bytes(request)
                    for ready in wait(list(busy), 1):
                        assert isinstance(ready, Connection)
                        result, (item, tries) = self._receive(ready), busy.pop(ready)
                        if isinstance(result, WorkerDeathError) and tries > 1:
                            waiting.append((item, tries - 1))
                        else:
                            yield item, result
            finally:
                self._end(list(busy))

    def stop(self, cause: str = "the run was stopped") -> None:
        super().stop(cause)
        with self._one_map:
            self._end()

    def _receive(self, copy: Connection) -> Any:
        try:
            return pickle.loads(copy.recv_bytes())
        except (EOFError, OSError):
            self._end([copy])
            return WorkerDeathError("it kills its worker every time, by a crash or for memory")

    def _fork(self) -> Connection:
        self._load()
        ours, theirs = multiprocessing.Pipe()
        _flush()
        with warnings.catch_warnings():  # of other threads, whose locks a copy never takes
            warnings.simplefilter("ignore", DeprecationWarning)
            pid = os.fork()
        if pid == 0:
            try:
                for other in (ours, *self._copies):  # so that it sees the end of this process
                    other.close()
                _serve(theirs, self._shared)
            finally:
                os._exit(0)
        theirs.close()
        self._copies[ours] = pid
        return ours

    def _end(self, copies: Iterable[Connection] | None = None) -> None:
        ending = [c for c in (self._copies if copies is None else copies) if c in self._copies]
        for copy in ending:
            copy.close()
            with contextlib.suppress(OSError):
                os.kill(self._copies[copy], signal.SIGKILL)
        for copy in ending:
            with contextlib.suppress(OSError):
                os.waitpid(self._copies.pop(copy), 0)


def _serve(driver: Connection, shared: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    gc.freeze()  # a search would copy every page that holds an inherited object
    tune_malloc()
    while True:
        request = driver.recv_bytes()
        try:
            function, item = pickle.loads(request)
            reply = pickled(function(shared, item))
        except Exception as error:
            reply = _portable(error)
        _flush()
        driver.send_bytes(reply)


def _portable(error: Exception) -> bytes:
    with contextlib.suppress(Exception):
        pickle.loads(data := pickled(error))
        return data
    return pickled(RuntimeError(f"{type(error).__name__}: {error}"))


def _flush() -> None:
    """A rule may print, and what is still buffered at a fork would be written twice."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
