"""An input file, on disk or at an fsspec URL."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.addresses import checked_url, filesystem, is_url

MOST_BYTES = 2_000_000_000
MOST_VALUES = 100_000_000
GIVEN: ContextVar[Mapping[str, "InputFile"]] = ContextVar("given")
"""Tables that stand in for files, by their names."""


@dataclass(frozen=True)
class InputFile:
    """The address of a file that a user named. Its errors begin with that address."""

    address: str

    @classmethod
    def of(cls, name: "str | Path | InputFile", folder: Path = Path()) -> "InputFile":
        """The file for a URL, for a path from `folder`, or for the name of a given table."""
        if isinstance(name, InputFile):
            return name
        if name in GIVEN.get({}):
            return GIVEN.get()[str(name)]
        text = str(name)
        if is_url(text):
            return cls(checked_url(text))
        return cls(str(local_path(text, folder)))

    def __str__(self) -> str:
        return self.address

    def error(self, cause: str) -> InputError:
        """An error about this file."""
        return InputError(f"{self}: {cause}")

    @property
    def name(self) -> str:
        return PurePath(self.address).name

    @property
    def suffix(self) -> str:
        return PurePath(self.address).suffix.lower()

    @property
    def fs(self) -> Any:
        return filesystem(self.address)

    def beside(self, pattern: str) -> "list[InputFile]":
        """The files in its folder whose names match a regular expression, in any case."""
        folder = self.address.removesuffix(self.name)
        with self._explained():
            names = [PurePath(path).name for path in self.fs.ls(folder or ".", detail=False)]
        matching = [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]
        return [InputFile(folder + name) for name in sorted(matching, key=counting_order)]

    def expanded(self) -> "list[InputFile]":
        """The files that match a `*` in its name, or else this file alone."""
        if "*" not in self.name:
            return [self]
        matching = self.beside(re.escape(self.name).replace(r"\*", ".*"))
        if not matching:
            raise self.error("no file matches")
        return matching

    def is_folder(self) -> bool:
        """Whether the address is that of a folder."""
        with self._explained():
            return bool(self.fs.isdir(self.address))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # object stores' clients have errors of their own
            cause = getattr(error, "strerror", None) or error
            if isinstance(error, FileNotFoundError):
                cause = "there is no such file"
            raise self.error(f"cannot be read: {cause}") from None

    def read(self) -> bytes:
        """The file's bytes, unless there are too many."""
        with self._explained():
            about = self.fs.info(self.address)
            if about["type"] == "directory":
                raise ValueError("it is a folder")
            if (about["size"] or 0) > MOST_BYTES:
                raise ValueError(f"it has {about['size']:,} bytes, and the most is {MOST_BYTES:,}")
            with self.fs.open(self.address) as opened:  # a pipe has no size, and may have no end
                data = bytes(opened.read(about["size"] or 2**26))
                if opened.read(1):
                    raise ValueError("it is still growing")
        vars(self)["_data"] = data
        return data

    @functools.cached_property
    def digest(self) -> str:
        """The hash of the bytes that were last read, even if the file has changed since."""
        return hashlib.sha256(vars(self)["_data"]).hexdigest()


def local_path(name: str, folder: Path) -> Path:
    """A path from a study, which may have been written on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def digests(files: Iterable[InputFile], folder: Path) -> dict[str, str]:
    """Each file's hash, by its name as a study in `folder` would write it."""
    by_name = {}
    for file in files:
        path = Path(file.address)
        inside = not is_url(file.address) and path.is_relative_to(folder)
        by_name[path.relative_to(folder).as_posix() if inside else file.address] = file.digest
    return by_name


def counting_order(name: str) -> list[tuple[float, str]]:
    """A key that sorts the numbers within names by their value.

    >>> sorted(["chain10", "chain2"], key=counting_order)
    ['chain2', 'chain10']
    """
    parts = re.findall(r"[0-9]+|[^0-9]+", name.lower())
    return [(float(part), "") if part[0] in "0123456789" else (-1, part) for part in parts]
