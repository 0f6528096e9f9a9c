"""One writer at a time, on any file system or object store.

A run writes a claim of its own, and only then looks for others. So of two that start together, at
least one sees the other and withdraws.
"""

import contextlib
import logging
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from mse_pipeline.errors import InputError
from mse_pipeline.store.faults import StoreError
from mse_pipeline.store.location import Location, parsed

_PREFIX = ".claim-"
SECONDS_BETWEEN_RENEWALS = 3
SECONDS_UNTIL_DEAD = 30
RENEWING = threading.Lock()
"""Held while a store is renamed, since a renewal just then would make its folder again."""

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Claim:
    """A file in a store, which says that one run is writing there."""

    location: Location
    name: str

    def is_held(self) -> bool:
        """Whether this process can see the claim in the store."""
        return self.location.holds(self.name)

    def check(self) -> None:
        """Called before a write, so that a dead run's workers cannot spoil its successor's work."""
        if not self.is_held():
            raise StoreError(f"{self.location}: this run no longer holds its claim on the store")


def is_claim(entry: str) -> bool:
    """Whether a name in a store's folder is that of a claim."""
    return entry.startswith(_PREFIX)


@contextlib.contextmanager
def claimed(location: Location) -> Iterator[Claim]:
    """Hold a claim on a store, or refuse if a living run has one."""
    claim = Claim(location, f"{_PREFIX}{uuid.uuid4().hex}")
    released = threading.Event()
    owner = this_process()

    def renew() -> None:
        renewals = 0
        while not released.wait(SECONDS_BETWEEN_RENEWALS):
            renewals += 1
            with RENEWING, contextlib.suppress(StoreError):
                claim.check()
                location.write_json(claim.name, owner | {"renewals": renewals})

    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        try:
            location.write_json(claim.name, owner)
        except StoreError as error:
            raise InputError(str(error)) from None
        for other in filter(is_claim, location.entries()):
            if other != claim.name:
                _require_dead(location, other)
                location.remove(other)
        yield claim
    finally:
        released.set()
        renewing.join()
        with contextlib.suppress(StoreError):
            location.remove(claim.name)


def refuse_if_in_use(location: Location) -> None:
    """Refuse a store that a run on this machine is writing, before anything is started."""
    for name in filter(is_claim, location.entries()):
        owner = location.read_json(name)
        if is_running(owner):
            raise _in_use(location, owner)


def this_process() -> dict[str, Any]:
    """What tells this process from any other, even one that later gets its number."""
    started = psutil.Process().create_time() - psutil.boot_time()
    return {"host": socket.gethostname(), "system": _system(), "pid": os.getpid(), "age": started}


def is_running(owner: Any) -> bool | None:
    """Whether a process described by `this_process` lives. None if it is not on this system."""
    if not isinstance(owner, dict) or owner.get("system") != _system():
        return None
    try:
        process = psutil.Process(owner["pid"])
        same = abs(process.create_time() - psutil.boot_time() - owner["age"]) < 2
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


def _system() -> str:
    """Where a process number has meaning. Containers can share a host's name, and not those."""
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()} {os.getuid()}"
    return socket.gethostname()


def _require_dead(location: Location, name: str) -> None:
    """Another machine's claim is watched for a renewal, which needs no agreement between clocks."""
    first = location.read(name)
    running = is_running(parsed(first))
    if first is None or running is False:
        return
    if running:
        raise _in_use(location, parsed(first))
    logger.info("Waiting up to %d s to see if another run is using it", SECONDS_UNTIL_DEAD)
    deadline = time.monotonic() + SECONDS_UNTIL_DEAD
    while time.monotonic() < deadline:
        time.sleep(0.5)
        now = location.read(name)
        if now is None:
            return
        if now != first:
            raise _in_use(location, parsed(now) or parsed(first) or {})


def _in_use(location: Location, owner: dict[str, Any]) -> InputError:
    return InputError(
        f"{location}: is in use by another run (process {owner.get('pid')} on "
        f"{owner.get('host')}). Wait for it, stop it, or choose another --out"
    )
