"""How far the work has got: in a terminal, a log or a notebook."""

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Any

Progress = Callable[[int, int], None]
"""Told the replicates done so far, and those in all."""
StatusLine = Callable[[str, float | None], None]
"""Told what to say, and the share that is done if that is known."""

_SECONDS_BETWEEN_LINES = 10


def _in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    return hasattr(shell, "kernel")


def is_watched() -> bool:
    """Whether a person is likely to be waiting, and not a script."""
    return _in_notebook() or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar() -> Iterator[Progress]:
    """Shows the replicates that are done, and the time that is left."""
    began: tuple[float, int] | None = None

    def show(done: int, total: int) -> None:
        nonlocal began
        now = time.monotonic()
        began = began or (now, done)
        text = f"{done:,} of {total:,} replicates"
        if began[1] < done < total:
            left = (now - began[0]) * (total - done) / (done - began[1])
            text += f", {timedelta(seconds=round(left))} left"
        line(text, done / total)

    with status_line() as line:
        yield show


def status_line() -> contextlib.AbstractContextManager[StatusLine]:
    """One line that is written over. In a log, it is an occasional new one."""
    if _in_notebook():
        return contextlib.nullcontext(_in_cell())
    return _on_terminal() if is_watched() else contextlib.nullcontext(_in_log())


def _in_cell() -> StatusLine:
    display: Any = sys.modules["IPython.display"]
    handle = display.display(display.HTML(""), display_id=True)

    def show(text: str, share: float | None) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        page = f"<progress{value}></progress> {html.escape(text)}"
        handle.update({"text/html": page, "text/plain": text}, raw=True)

    return show


def _in_log() -> StatusLine:
    printed = -float("inf")

    def show(text: str, share: float | None) -> None:
        nonlocal printed
        if share == 1 or time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
            print(text, file=sys.stderr)
            printed = time.monotonic()

    return show


@contextlib.contextmanager
def _on_terminal() -> Iterator[StatusLine]:
    from rich import console, progress

    columns = progress.BarColumn(), progress.TextColumn("{task.description}")
    bar = progress.Progress(
        *columns,
        console=console.Console(stderr=True, highlight=False),
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("", total=None)

    def show(text: str, share: float | None) -> None:
        bar.start()
        total = None if share is None else 1
        bar.update(task, completed=share or 0, total=total, description=text, refresh=True)
        if share == 1:
            bar.stop()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
