"""The Prefect server that a run reports to: a configured one, that of `mse up`, or its own."""

import contextlib
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from flows.plumbing.child import RECORD_OF_UP, Child, child
from flows.plumbing.serve import REPORTS
from mse_pipeline import RunError
from mse_pipeline.inputs import is_url, without_credentials
from mse_pipeline.store import Location, is_running, parsed, this_process

_SECONDS_TO_START = 180  # a first start also builds the database
_SECONDS_TO_RECORD = 20
_REPORTS_KEPT = 200


def lasting_server() -> str | None:
    return get_current_settings().api.url or server_of_up()


def server_of_up() -> str | None:
    with contextlib.suppress(FileNotFoundError):
        if is_running(record := parsed(_record().read_bytes())):
            return str(record["api"])
    return None


@contextlib.contextmanager
def announced(api: str) -> Iterator[None]:
    """Lets this user's other commands find a server, with nothing to configure."""
    _record().write_text(json.dumps(this_process() | {"api": api}))
    try:
        yield
    finally:
        _record().unlink(missing_ok=True)


def _record() -> Path:
    return get_current_settings().home / RECORD_OF_UP


@contextlib.contextmanager
def using(api: str) -> Iterator[None]:
    with temporary_settings({PREFECT_API_URL: api}):
        try:
            with get_client(sync_client=True) as client:
                client.read_flows(limit=1)
        except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
            status = getattr(getattr(error, "response", None), "status_code", None)
            cause = {401: "it wants a password in PREFECT_API_AUTH_STRING", None: "no answer"}
            raise RunError(
                f"cannot reach Prefect at {without_credentials(api)}: "
                f"{cause.get(status, f'HTTP status {status}')}. See `mse up` and --no-prefect"
            ) from None
        yield


@contextlib.contextmanager
def own_server(
    port: int = 0, ui: bool = False, started: Child | None = None
) -> Iterator[Callable[[], str]]:
    """Begins to start a server. Yields a call that waits until it answers, and gives its API."""
    home = get_current_settings().home
    log, pages = home / "mse-server.log", str(home / "ui")
    of_ui = {"PREFECT_SERVER_UI_API_URL": "/api", "PREFECT_SERVER_UI_STATIC_DIRECTORY": pages}

    def wait() -> str:
        deadline = time.monotonic() + _SECONDS_TO_START
        with httpx.Client(trust_env=False) as client:
            while server.process.poll() is None and time.monotonic() < deadline:
                with contextlib.suppress(httpx.TransportError):
                    client.get(f"{server.origin}/api/health")
                    return f"{server.origin}/api"
                time.sleep(0.1)
        raise RunError(f"Prefect's server did not start. See {log}, or try --no-prefect")

    with (
        contextlib.nullcontext(started) if started else child(port, of_ui if ui else None) as server
    ):
        home.mkdir(parents=True, exist_ok=True)
        server.go(log)
        yield wait


def in_ui(flow_run: UUID) -> str:
    """The address of a run's page."""
    settings = get_current_settings()
    if settings.api.url == server_of_up():
        return f"{str(settings.api.url).removesuffix('/api')}/v2/runs/flow-run/{flow_run}"
    base = settings.ui_url or str(settings.api.url).removesuffix("/api")
    return without_credentials(f"{base}/runs/flow-run/{flow_run}")


def report_link(flow_run: UUID, store: Location) -> str:
    """`mse up` shows a copy, which stays this run's whatever becomes of the store."""
    settings, report = get_current_settings(), Location(store.report)
    if (api := server_of_up()) is None or api != settings.api.url:
        return report.url if is_url(report.url) else Path(report.url).as_uri()
    (folder := settings.home / REPORTS).mkdir(exist_ok=True)
    for old in sorted(folder.iterdir(), key=lambda file: -file.stat().st_mtime)[_REPORTS_KEPT:]:
        old.unlink(missing_ok=True)
    (folder / f"{flow_run.hex}.html").write_bytes(store.parent.read(report.name) or b"")
    return f"{api.removesuffix('/api')}/{REPORTS}/{flow_run.hex}.html"


def flush(flow_run: UUID, task_runs: int) -> None:
    """Wait until the server has recorded a run's tasks, which it does in the background."""
    APILogWorker.drain_all(_SECONDS_TO_RECORD)
    EventsWorker.drain_all(_SECONDS_TO_RECORD)
    this_run = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run]))
    deadline = time.monotonic() + _SECONDS_TO_RECORD
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            recorded = client.read_task_runs(
                flow_run_filter=this_run, offset=max(task_runs - 100, 0)
            )
            ended = [run for run in recorded if run.state and run.state.is_final()]
            if len(ended) >= min(task_runs, 100):
                return
            time.sleep(0.03)
