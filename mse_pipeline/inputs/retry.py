"""Trying again after an error of the file system that passes by itself."""

import errno
from collections.abc import Callable
from typing import TypeVar

import tenacity

T = TypeVar("T")

FIRST_PAUSE = 0.02
"""Seconds before a second attempt. Each later pause is four times as long, and all take 7 s."""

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


def patiently(work: Callable[[], T], may_pass: Callable[[BaseException], bool] = is_passing) -> T:
    """The result of `work`, which is repeated for a few seconds while its error may pass.

    `work` must be safe to repeat. An error that lasts is raised as it is.
    """
    attempts = tenacity.Retrying(
        retry=tenacity.retry_if_exception(may_pass),
        wait=tenacity.wait_exponential(FIRST_PAUSE, exp_base=4),
        stop=tenacity.stop_after_attempt(6),
        reraise=True,
    )
    return attempts(work)
