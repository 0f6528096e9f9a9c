"""Text files, however they were saved."""

import codecs
import functools
import logging
from pathlib import Path

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.file import InputFile


def read_text(path: Path | InputFile) -> str:
    """UTF-8, or UTF-16 with its mark, or else the Western Windows code page. Lines end in \\n."""
    data = InputFile.of(path).read()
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
def _warn_once(path: Path | InputFile) -> None:
    advice = "If names look wrong, save it as UTF-8"
    logging.getLogger(__name__).warning(
        "%s is not UTF-8, and is read as Windows-1252. %s", path, advice
    )
