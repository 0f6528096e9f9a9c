"""Errors of the disk or the network: wait out those that pass, and explain those that last."""

import contextlib
import errno
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from mse_pipeline.errors import InputError, RunError
from mse_pipeline.inputs import is_passing, patiently

T = TypeVar("T")

ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
_PAUSES = (0.5, 1, 2, 4, 8)
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS}
_WRONG_PLACE = (PermissionError, FileNotFoundError, FileExistsError, NotADirectoryError)
_NOT_OF_THE_STORE = (AssertionError, InputError, RunError)


class StoreError(RunError):
    """The store cannot be used, so there is no point in going on."""


@contextlib.contextmanager
def explained(store: object, action: str) -> Iterator[None]:
    """Object stores' clients raise errors of their own, not only `OSError`."""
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


def persistently(store: object, write: Callable[[], T]) -> T:
    with explained(store, "written"):
        for pause in _PAUSES:
            try:
                return write()
            except _NOT_OF_THE_STORE:
                raise
            except _WRONG_PLACE as error:
                if not is_passing(error):
                    raise
                return patiently(write)  # briefly: on Windows, a file that is open looks forbidden
            except Exception as error:
                if getattr(error, "errno", None) in _LASTING:
                    raise
            time.sleep(pause)
        return write()
