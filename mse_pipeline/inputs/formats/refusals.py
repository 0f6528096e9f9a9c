"""How a reader refuses a file that is damaged or too large, and unpacks gzip, bzip2 or xz."""

import bz2
import contextlib
import gzip
import importlib
import io
import lzma
import warnings
import zlib
from collections.abc import Collection, Iterator
from typing import Any

from mse_pipeline.errors import InputError, abridged, unknown
from mse_pipeline.inputs.file import MOST_BYTES, MOST_VALUES, InputFile

UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
TOO_LARGE_UNPACKED = f"unpacks to more than {MOST_BYTES:,} bytes. Save only the part that is needed"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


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


def unpacking(stream: io.BufferedIOBase) -> io.BufferedIOBase:
    """A stream of what a compressed stream holds. Any other stream is returned as it is."""
    start = stream.read(8)
    stream.seek(0)
    for mark, opener in _OPENERS.items():
        if start.startswith(mark):
            stream = opener(stream)
    return stream


def unpacked(file: InputFile, data: bytes) -> bytes:
    """What a file's bytes hold, whether or not they are compressed."""
    try:
        stream = unpacking(io.BytesIO(data))
        while stream.read(2**18):  # first measure it, and keep nothing in memory
            if stream.tell() > MOST_BYTES:
                raise file.error(TOO_LARGE_UNPACKED)
        stream.seek(0)
        content = stream.read()
    except UNPACKING_ERRORS as error:
        raise file.error(f"is damaged or cut short: {error}") from None
    if content.startswith(tuple(_OPENERS)):
        raise file.error("is compressed twice. Unpack it first")
    return content
