"""What runs many pieces of work, and the simplest such thing: this process."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

from mse_pipeline.errors import RunError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")


class WorkerDeathError(RunError):
    """A piece of work kills its worker, even with nothing else running."""


class NoWorkersError(RunError):
    """A piece of work was under way when the cluster ran out of workers."""


class Workers(Protocol):
    """This process, or a Dask cluster."""

    dashboard: str | None

    @property
    def size(self) -> int:
        """How many pieces can run at once."""

    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        """Each item with its result or its error, in any order. May be called from many threads."""

    def vet(self, check: Callable[[], object] = bool) -> None:
        """Require every worker to have this software, and to pass a check."""

    def stop(self, cause: str = ...) -> None:
        """Abandon all work. Every `map` raises `RunError` with the first cause given."""


class InProcess:
    """No cluster: for small runs, and for stepping through a rule in a debugger."""

    dashboard: str | None = None
    size = 1
    _stopped: str | None = None

    def map(
        self, function: Callable[[S, T], R], shared: S, items: Iterable[T]
    ) -> Iterator[tuple[T, R | Exception]]:
        """Each item with its result or its error, in turn."""
        for item in items:
            if self._stopped:
                raise RunError(self._stopped)
            try:
                result: R | Exception = function(shared, item)
            except Exception as error:
                result = error
            yield item, result

    def vet(self, check: Callable[[], object] = bool) -> None:
        """Pass a check."""
        check()

    def stop(self, cause: str = "the run was stopped") -> None:
        """Begin no more items."""
        self._stopped = self._stopped or cause
