"""A run's line to the Prefect UI. It has its own thread, so a dead server holds up no work."""

import contextlib
import contextvars
import threading
from collections import deque
from collections.abc import Callable
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import ArtifactCreate, ArtifactUpdate

_SECONDS_BETWEEN_UPDATES = 2
_SECONDS_TO_FINISH = 15


class Watch:
    """Sends artifacts and progress every few seconds, and notices a cancellation."""

    def __init__(self, flow_run: UUID, on_cancel: Callable[[], None]) -> None:
        self.flow_run = flow_run
        self._on_cancel = on_cancel
        self._waiting: deque[ArtifactCreate] = deque()
        self._progress: tuple[int, int] | None = None
        self._shown: tuple[int, int] | None = None
        self._bar: UUID | None = None
        self._closed = threading.Event()
        context = contextvars.copy_context()
        self._thread = threading.Thread(target=context.run, args=(self._loop,), daemon=True)
        self._thread.start()

    def publish(self, kind: str, key: str, description: str, data: Any) -> None:
        """Queue an artifact."""
        self._waiting.append(self._artifact(kind, key, description, data))

    def advance(self, done: int, total: int) -> None:
        """Note how many replicates are done."""
        self._progress = done, total

    def close(self) -> None:
        """Send what is left, if the server answers soon."""
        self._closed.set()
        self._thread.join(_SECONDS_TO_FINISH)

    def _artifact(self, kind: str, key: str, description: str, data: Any) -> ArtifactCreate:
        # The UI lists everything with one key together, where another run's could pass for ours.
        key = f"{key}-{self.flow_run.hex[-6:]}"
        return ArtifactCreate(
            type=kind, key=key, description=description, data=data, flow_run_id=self.flow_run
        )

    def _loop(self) -> None:
        last = False
        while not last:
            last = self._closed.wait(_SECONDS_BETWEEN_UPDATES)
            with (
                contextlib.suppress(Exception),  # it is tried again at the next update
                get_client(sync_client=True, httpx_settings={"timeout": 10}) as client,
            ):
                self._update(client)

    def _update(self, client: SyncPrefectClient) -> None:
        state = client.read_flow_run(self.flow_run).state
        if state and (state.is_cancelling() or state.is_cancelled()):
            self._on_cancel()
        progress = self._progress
        if progress and progress != self._shown:
            done, total = progress
            text = f"{done:,} of {total:,} replicates"
            share = 100 * done / total
            if self._bar is None:
                bar = self._artifact("progress", "progress", text, share)
                self._bar = client.create_artifact(bar).id
            else:
                client.update_artifact(self._bar, ArtifactUpdate(data=share, description=text))
            self._shown = progress
        while self._waiting:
            client.create_artifact(self._waiting[0])
            self._waiting.popleft()
