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
    address: str

    @classmethod
    def of(cls, name: "str | Path | InputFile", folder: Path = Path()) -> "InputFile":
        if isinstance(name, InputFile):
            return name
        if name in GIVEN.get({}):
            return GIVEN.get()[str(name)]
        if is_url(text := str(name)):
            return cls(checked_url(text))
        return cls(str(local_path(text, folder)))

    def __str__(self) -> str:
        return self.address

    def error(self, cause: str) -> InputError:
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
            names = [PurePath(each).name for each in self.fs.ls(folder or ".", detail=False)]
        found = [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]
        return [InputFile(folder + name) for name in sorted(found, key=counting_order)]

    def expanded(self) -> "list[InputFile]":
        """Itself, or the files that match a `*` in its name."""
        if "*" not in self.name:
            return [self]
        if not (found := self.beside(re.escape(self.name).replace(r"\*", ".*"))):
            raise self.error("no file matches")
        return found

    def is_folder(self) -> bool:
        with self._explained():
            return bool(self.fs.isdir(self.address))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # object stores' clients have errors of their own
            absent = isinstance(error, FileNotFoundError) and "there is no such file"
            cause = absent or getattr(error, "strerror", None) or error
            raise self.error(f"cannot be read: {cause}") from None

    def read(self) -> bytes:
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
        """Of the bytes that were last read, even if the file has changed since."""
        return hashlib.sha256(vars(self)["_data"]).hexdigest()


def local_path(name: str, folder: Path) -> Path:
    """A path from a study, which may have been written on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()


def digests(files: Iterable[InputFile], folder: Path) -> dict[str, str]:
    """By name, as a study in that folder would write it."""
    found = {}
    for file in files:
        path = Path(file.address)
        inside = not is_url(file.address) and path.is_relative_to(folder)
        found[path.relative_to(folder).as_posix() if inside else file.address] = file.digest
    return found


def counting_order(name: str) -> list[tuple[float, str]]:
    """
    >>> sorted(["chain10", "chain2"], key=counting_order)
    ['chain2', 'chain10']
    """
    parts = re.findall(r"[0-9]+|[^0-9]+", name.lower())
    return [(float(part), "") if part[0] in "0123456789" else (-1, part) for part in parts]
