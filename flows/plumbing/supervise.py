"""Run a flow from a command: start what it needs, and return even if Prefect's server does not."""

import contextlib
import contextvars
import logging
import threading
from collections.abc import Iterator
from concurrent import futures
from typing import Any

from prefect import Flow

from flows.plumbing.server import flush, lasting_server, own_server, using
from flows.plumbing.stages import CALLER, Caller
from mse_pipeline import RunError
from mse_pipeline.execution import open_workers

__all__ = ["Caller", "supervise"]

_SECONDS_TO_CANCEL = 30
_SECONDS_TO_RECORD = 25

logger = logging.getLogger(__name__)


def supervise(flow: Flow[..., Any], caller: Caller, **parameters: Any) -> Any:
    """The result of the flow's work. The caller's `show` has it before Prefect is done with it."""
    logger.info("Starting Prefect and Dask")
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_prefect())
        if api := lasting_server():
            caller.is_in_ui = True
            if caller.server:
                caller.server.process.kill()
        else:
            wait_for_server = stack.enter_context(own_server(started=caller.server))
            # Both take seconds, so the local workers start while the server does.
            if not parameters["scheduler"] and caller.plan and not caller.plan.cluster:
                opened = open_workers(parameters["workers"], need=caller.need, on_dask=True)
                caller.pool = stack.enter_context(opened)
            caller.meanwhile()
            api = wait_for_server()
        stack.enter_context(using(api))
        recorded = threading.Event()

        def run() -> None:
            CALLER.set(caller)
            try:
                flow(**parameters, return_state=True)
                if caller.flow_run is not None:
                    flush(caller.flow_run, caller.tasks)
                recorded.set()
            except Exception as error:
                logger.debug("Prefect failed", exc_info=error)
            if not caller.outcome.done():
                caller.outcome.set_exception(RunError("Prefect did not start the flow"))

        thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
        thread.start()
        try:
            while not futures.wait([caller.outcome], 0.5).done:
                pass
            caller.show(result := caller.outcome.result())
            return result
        except KeyboardInterrupt:
            caller.cancel()
            futures.wait([caller.outcome], _SECONDS_TO_CANCEL)
            raise
        finally:
            thread.join(_SECONDS_TO_RECORD)
            if not recorded.is_set():
                logger.warning("Prefect's server stopped answering, so its record is incomplete")
                logging.disable(logging.CRITICAL)


@contextlib.contextmanager
def quiet_prefect() -> Iterator[None]:
    """Prefect's logs still reach its server. The terminal gets our progress and our one message."""
    names = ("", "prefect", "prefect.flow_runs", "prefect.task_runs", "prefect._internal")
    handlers = {
        handler
        for name in names
        for handler in logging.getLogger(name).handlers
        if handler.name in ("console", "debug")
    }
    levels = {handler: handler.level for handler in handlers}
    for handler in handlers:
        handler.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for handler, level in levels.items():
            handler.setLevel(level)
