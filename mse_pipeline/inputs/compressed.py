"""Files that are compressed with gzip, bzip2 or xz."""

import bz2
import gzip
import io
import lzma
import zlib
from typing import Any

from mse_pipeline.inputs.file import MOST_BYTES, InputFile

UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError)
TOO_LARGE_UNPACKED = f"unpacks to more than {MOST_BYTES:,} bytes. Save only the part that is needed"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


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
