"""Errors of the disk or the network: wait out those that pass, and explain those that last."""

import contextlib
import errno
from collections.abc import Callable, Iterator
from typing import TypeVar

from mse_pipeline.errors import InputError, RunError
from mse_pipeline.inputs import is_passing, patiently

T = TypeVar("T")

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS}
_WRONG_PLACE = (PermissionError, FileNotFoundError, FileExistsError, NotADirectoryError)
_NOT_OF_THE_STORE = (AssertionError, InputError, RunError)


class StoreError(RunError):
    """The store cannot be used, so there is no point in going on."""


@contextlib.contextmanager
def explained(store: object, action: str) -> Iterator[None]:
    """Turn an error into a `StoreError`. Object stores' clients raise more than `OSError`."""
    try:
        yield
    except _NOT_OF_THE_STORE:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise StoreError(f"{store}: cannot be {action}: {cause}") from None


def reading(store: object, read: Callable[[], T]) -> T | None:
    """What `read` returns, or None if its file is not there."""
    with explained(store, "read"), contextlib.suppress(*ABSENT):
        return patiently(read)
    return None


def writing(store: object, write: Callable[[], T]) -> T:
    """What `write` returns. It is tried again after any error that is not known to last."""
    with explained(store, "written"):
        return patiently(write, _may_pass)


def _may_pass(error: BaseException) -> bool:
    if is_passing(error):
        return True
    if isinstance(error, _WRONG_PLACE + _NOT_OF_THE_STORE) or not isinstance(error, Exception):
        return False
    return getattr(error, "errno", None) not in _LASTING
