"""The process of a Prefect server of our own. Starting it needs no import of Prefect."""

import contextlib
import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from mse_pipeline.errors import InputError

RECORD_OF_UP = "mse-up.json"


@dataclass(frozen=True)
class Child:
    process: "subprocess.Popen[bytes]"
    origin: str

    def go(self, log: Path) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # whoever waits for it finds that it has died
            self.process.stdin.write(os.fsencode(log) + b"\n")
            self.process.stdin.flush()


@contextlib.contextmanager
def child(port: int = 0, settings: Mapping[str, str] | None = None) -> Iterator[Child]:
    """With no `settings`, it is a temporary server with no UI."""
    try:
        with socket.create_server(("127.0.0.1", port)) as listener:
            port = listener.getsockname()[1]
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot use port {port}: {error}. Choose another with --port") from None
    origin, temporary = f"http://127.0.0.1:{port}", {"PREFECT__SERVER_EPHEMERAL": "1"}
    environment = {
        **os.environ,
        **(settings or temporary),
        "PREFECT__SERVER_FINAL": "1",
        "PREFECT_SERVER_UI_ENABLED": str(bool(settings)),
        # Whoever can call the API can run code, and by default any page in a browser could.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": origin,
    }
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "flows.plumbing.serve", str(port)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,  # it must outlast Ctrl-C, to record the cancellation
    )
    try:
        yield Child(process, origin)
    finally:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=6 if settings else 0)
        process.kill()
        process.wait()


@contextlib.contextmanager
def head_start(wanted: bool) -> Iterator[Child | None]:
    """A server that starts while a study is read, unless there is plainly a lasting one."""
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    if not wanted or os.environ.get("PREFECT_API_URL") or (home / RECORD_OF_UP).exists():
        yield None
    else:
        with child() as started:
            yield started
