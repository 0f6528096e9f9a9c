"""The Prefect server that a run reports to: the configured one, or an embedded one."""

import contextlib
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.server.api.server import SubprocessASGIServer
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from mse_pipeline import RunError

# A first start also builds the database, and can take longer than Prefect's own limit of 20 s.
_SECONDS_TO_START = 180
_SECONDS_TO_RECORD = 20


@contextlib.contextmanager
def prefect_server() -> Iterator[Callable[[], None]]:
    """Begins to start a server if none is configured. Yields a call that waits until it answers."""
    if url := get_current_settings().api.url:
        yield lambda: _require(url)
        return
    server = SubprocessASGIServer()
    with contextlib.ExitStack() as stack:
        thread = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(server.stop)
        started = thread.submit(server.start, _SECONDS_TO_START)

        def wait() -> None:
            try:
                started.result()
            except (RuntimeError, httpx.HTTPError) as error:
                raise RunError(
                    f"Prefect's server did not start: {error} Try --no-prefect"
                ) from None
            stack.enter_context(temporary_settings({PREFECT_API_URL: server.api_url}))

        yield wait


def _require(url: str) -> None:
    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise RunError(f"cannot reach Prefect at {url}: {error}. Start it, or use --no-prefect")


def flush(flow_run: UUID, task_runs: int) -> None:
    """Wait until the server has recorded a run's tasks, which it does in the background."""
    APILogWorker.drain_all(_SECONDS_TO_RECORD)
    EventsWorker.drain_all(_SECONDS_TO_RECORD)
    this_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run]))
    deadline = time.monotonic() + _SECONDS_TO_RECORD
    with get_client(sync_client=True) as client, contextlib.suppress(httpx.HTTPError):
        while time.monotonic() < deadline:
            recorded = client.read_task_runs(
                flow_run_filter=this_run, offset=max(task_runs - 100, 0)
            )
            ended = [run for run in recorded if run.state and run.state.is_final()]
            if len(ended) >= min(task_runs, 100):
                return
            time.sleep(0.25)
