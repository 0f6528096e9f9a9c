"""How the bytes of a user's file become text."""

import codecs
import functools
import logging
from pathlib import Path

from bs4.dammit import UnicodeDammit

from mse_pipeline.errors import InputError, printable
from mse_pipeline.inputs.bounds import require_short_numbers
from mse_pipeline.inputs.file import InputFile

# Latin-1 takes the five bytes that Windows-1252 lacks, so that the library never has to guess.
_USUAL_ENCODINGS = ("utf-8", "cp1252", "latin-1")

logger = logging.getLogger(__name__)


def read_text(path: Path | InputFile) -> str:
    """Read a text file, as `decoded` describes."""
    return decoded(InputFile.of(path).read(), path)


def as_unicode(data: bytes, encoding: str | None = None) -> UnicodeDammit:
    """Decode by a byte-order mark, or else by the first encoding that fits every byte."""
    encodings = [encoding, *_USUAL_ENCODINGS] if encoding else _USUAL_ENCODINGS
    return UnicodeDammit(data, user_encodings=encodings)


def decoded(data: bytes, path: object, encoding: str | None = None) -> str:
    """A file's text, with a line feed at the end of each line. `encoding` is the user's choice."""
    try:
        chosen = codecs.lookup(encoding).name if encoding else None
    except (LookupError, ValueError):
        raise InputError(f"{path}: unknown encoding {encoding!r}. Try cp1250 or utf-8") from None
    if not data:
        return ""
    result = as_unicode(data, chosen)
    text = result.unicode_markup or ""
    used = codecs.lookup(str(result.original_encoding)).name
    stated = result.detector.sniffed_encoding or chosen
    if stated and codecs.lookup(stated).name != used:
        raise InputError(f"{path}: is damaged, or is not {stated}. Save it again as UTF-8")
    if "\0" in text:
        raise InputError(
            f"{path}: is neither text nor in a format that can be read. If it is UTF-16 with no "
            "byte-order mark, save it as UTF-8, or for a table set `encoding` to utf-16-le or "
            "utf-16-be"
        )
    if not stated and used != "utf-8":
        once(f"{path} is not UTF-8, so it is read as Windows-1252. Check its names")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    require_short_numbers(text, path)
    return text.lstrip("\ufeff").rstrip("\x1a")


@functools.cache
def once(message: str) -> None:
    """Log a warning, unless this process has given it before."""
    logger.warning("%s", printable(message))
