"""What commands need to know of the terminal."""

import contextlib
import shutil
import sys
from collections.abc import Iterator
from typing import Any, TextIO, cast

from mse_pipeline.errors import printable


def width() -> int:
    """The terminal's columns, or 120 if there is none."""
    return shutil.get_terminal_size((120, 24)).columns


class Plain:
    """A stream that spells out control characters, so that no file's text can drive a terminal."""

    def __init__(self, stream: TextIO) -> None:
        # By this name rich finds the stream itself, for the codes of its help and progress bars.
        self.rich_proxied_file = stream

    def write(self, text: str) -> int:
        self.rich_proxied_file.write(printable(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.rich_proxied_file, name)


@contextlib.contextmanager
def plain_output() -> Iterator[None]:
    """Make the standard output and error `Plain` for a while."""
    out, errors = (own and cast(TextIO, Plain(own)) for own in (sys.stdout, sys.stderr))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        yield
