"""Files made for users. One that cannot be finished leaves the earlier file as it was."""

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path

from mse_pipeline.errors import InputError


@contextlib.contextmanager
def replacing(file: str | Path, suffixes: Collection[str]) -> Iterator[Path]:
    """A path to write to, which then takes the place of `file`."""
    file = Path(file)
    if file.suffix.lower() not in suffixes:
        raise InputError(f"{file}: the name must end in {' or '.join(suffixes)}")
    draft = file.with_name(f".{file.stem}.draft{file.suffix.lower()}")
    try:
        if file.is_dir():
            raise IsADirectoryError(0, "It is a folder")
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    try:
        yield draft
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
