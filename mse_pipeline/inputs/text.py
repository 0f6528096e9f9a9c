"""Text files, however they were saved."""

import codecs
import functools
import logging
from pathlib import Path

from mse_pipeline.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with its mark, or else the Western Windows code page. Lines end in \\n."""
    data = read_bytes(path)
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if utf16 else ("utf-8-sig", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                _warn_once(path)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file that can be read. Save it as UTF-8")


@functools.cache
def _warn_once(path: Path) -> None:
    advice = "If names look wrong, save it as UTF-8"
    logging.getLogger(__name__).warning(
        "%s is not UTF-8, and is read as Windows-1252. %s", path, advice
    )
