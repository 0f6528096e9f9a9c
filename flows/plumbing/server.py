"""The Prefect server that a run reports to: a configured one, that of `mse up`, or its own."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from uuid import UUID

import httpx
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

from flows.plumbing.serve import REPORTS
from mse_pipeline import InputError, RunError
from mse_pipeline.inputs import is_url, without_credentials
from mse_pipeline.store import Location, is_running, parsed, this_process

_SECONDS_TO_START = 180  # a first start also builds the database
_REPORTS_KEPT = 200


def lasting_server() -> str | None:
    """The API of the configured server, or of `mse up`, if there is one."""
    return get_current_settings().api.url or server_of_up()


def server_of_up() -> str | None:
    """The API of `mse up`, if this user has it running."""
    with contextlib.suppress(FileNotFoundError):
        record = parsed(_record().read_bytes())
        if is_running(record):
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
    return get_current_settings().home / "mse-up.json"


@contextlib.contextmanager
def using(api: str) -> Iterator[None]:
    """Point Prefect at a server, once that is known to answer."""
    from prefect import get_client  # it is slow to import, and a server may be waiting to start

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
def own_server(port: int = 0, ui: bool = False) -> Iterator[Callable[[], str]]:
    """Begins to start a server. Yields a call that waits until it answers, and gives its API."""
    port = _free(port)
    origin = f"http://127.0.0.1:{port}"
    home = get_current_settings().home
    home.mkdir(parents=True, exist_ok=True)
    log = home / "mse-server.log"
    settings = {
        "PREFECT__SERVER_FINAL": "1",
        "PREFECT_SERVER_UI_ENABLED": str(ui),
        # Whoever can call the API can run code, and by default any page in a browser could.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origin,
    }
    if ui:
        settings["PREFECT_SERVER_UI_API_URL"] = "/api"
        settings["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(home / "ui")
    else:
        settings["PREFECT__SERVER_EPHEMERAL"] = "1"
    with log.open("wb") as output:
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.plumbing.serve", str(port)],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | settings,
            start_new_session=True,  # it must outlast Ctrl-C, to record the cancellation
        )

    def wait() -> str:
        deadline = time.monotonic() + _SECONDS_TO_START
        with httpx.Client(trust_env=False) as client:
            while server.poll() is None and time.monotonic() < deadline:
                with contextlib.suppress(httpx.TransportError):
                    client.get(f"{origin}/api/health")
                    return f"{origin}/api"
                time.sleep(0.05)
        raise RunError(f"Prefect's server did not start. See {log}, or try --no-prefect")

    try:
        yield wait
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired):
            server.communicate(timeout=6 if ui else 0)
        server.kill()
        server.wait()


def _free(port: int) -> int:
    """The port, once it is known to be free. With 0, the system chooses one."""
    try:
        with socket.create_server(("127.0.0.1", port)) as listener:
            return int(listener.getsockname()[1])
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot use port {port}: {error}. Choose another with --port") from None


def in_ui(flow_run: UUID) -> str:
    """The address of a run's page."""
    settings = get_current_settings()
    if settings.api.url == server_of_up():
        return f"{str(settings.api.url).removesuffix('/api')}/v2/runs/flow-run/{flow_run}"
    base = settings.ui_url or str(settings.api.url).removesuffix("/api")
    return without_credentials(f"{base}/runs/flow-run/{flow_run}")


def report_link(flow_run: UUID, store: Location) -> str:
    """A link to a run's report. `mse up` shows a copy, which outlasts the store."""
    settings = get_current_settings()
    report = Location(store.report)
    api = server_of_up()
    if api is None or api != settings.api.url:
        return report.url if is_url(report.url) else Path(report.url).as_uri()
    folder = settings.home / REPORTS
    folder.mkdir(exist_ok=True)
    for old in sorted(folder.iterdir(), key=lambda file: -file.stat().st_mtime)[_REPORTS_KEPT:]:
        old.unlink(missing_ok=True)
    (folder / f"{flow_run.hex}.html").write_bytes(store.parent.read(report.name) or b"")
    return f"{api.removesuffix('/api')}/{REPORTS}/{flow_run.hex}.html"
