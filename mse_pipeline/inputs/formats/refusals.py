"""How the reader of a binary format refuses a file."""

import contextlib
import importlib
import warnings
from collections.abc import Collection, Iterator
from typing import Any

from mse_pipeline.errors import InputError, abridged, unknown
from mse_pipeline.inputs.file import MOST_VALUES, InputFile


class RefusalError(Exception):
    """Why a file cannot be used. `refusing` adds the file's name."""


@contextlib.contextmanager
def refusing(file: InputFile) -> Iterator[None]:
    """Turn a refusal, or whatever a library raises for a damaged file, into an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except RefusalError as error:
        raise file.error(str(error)) from None
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise file.error(
            f"is damaged, or is not in the format that it seems to be ({cause})"
        ) from None


def import_extra(module: str) -> Any:
    """Import a library of the extra `formats`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RefusalError("needs the extra `formats`: pip install '.[formats]'") from None


def require_room(values: float) -> None:
    """Refuse more values than a file may hold."""
    if values > MOST_VALUES:
        raise RefusalError(f"holds more than {MOST_VALUES:,} values. Thin it first")


def one_of(kind: str, names: Collection[str], chosen: str | None) -> str:
    """The sheet or variable that the user chose, or else the only one."""
    if chosen is None and len(names) != 1:
        held = f"holds several: {abridged(names)}. Choose one with the setting `{kind}` (--{kind})"
        raise RefusalError(held if names else "holds no table")
    if chosen is not None and chosen not in names:
        raise RefusalError(unknown(kind, chosen, names))
    return chosen or next(iter(names))
