"""Trying again after an error of the file system that passes by itself."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PAUSES = (0.02, 0.1, 0.4, 1.5, 3.0)
"""Seconds between attempts."""

_PASSING = {errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.EIO, errno.ETIMEDOUT}
# Access denied (which is how replacing an open file fails), sharing and lock violations, a
# share that dropped out or timed out, a folder whose deleted files are still open, a mapped file.
_PASSING_ON_WINDOWS = {5, 32, 33, 59, 64, 121, 145, 1224}


def is_passing(error: BaseException) -> bool:
    """Whether the same work may succeed in a moment, as when a virus scanner holds a file."""
    if not isinstance(error, OSError):
        return False
    return (
        error.errno in _PASSING
        or getattr(error, "winerror", None) in _PASSING_ON_WINDOWS
        # On Windows, `open` reports a sharing violation as a plain EACCES. Elsewhere a true
        # refusal is only reported a few seconds later.
        or error.errno == errno.EACCES
        or isinstance(error, ConnectionResetError)
    )


def patiently(work: Callable[[], T]) -> T:
    """The result of `work`, which is repeated for a few seconds while its error may pass.

    `work` must be safe to repeat. An error that lasts is raised as it is. Setting up tenacity
    would take as many lines as this loop does.
    """
    for pause in PAUSES:
        try:
            return work()
        except OSError as error:
            if not is_passing(error):
                raise
        time.sleep(pause)
    return work()
