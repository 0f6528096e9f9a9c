"""An input file, on disk or at an fsspec URL."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path, PurePath

from mse_pipeline.addresses import checked_url, filesystem, is_url
from mse_pipeline.errors import InputError


@dataclass(frozen=True)
class InputFile:
    address: str

    @classmethod
    def of(cls, name: "str | Path | InputFile", folder: Path = Path()) -> "InputFile":
        if isinstance(name, InputFile):
            return name
        return cls(checked_url(text) if is_url(text := str(name)) else str(folder / text))

    def __str__(self) -> str:
        return self.address

    @property
    def name(self) -> str:
        return PurePath(self.address).name

    def read(self) -> bytes:
        try:
            data = bytes(filesystem(self.address).cat_file(self.address))
        except Exception as error:  # object stores' clients have errors of their own
            absent = isinstance(error, FileNotFoundError) and "there is no such file"
            cause = absent or getattr(error, "strerror", None) or error
            raise InputError(f"{self}: cannot be read: {cause}") from None
        vars(self)["digest"] = hashlib.sha256(data).hexdigest()
        return data

    @functools.cached_property
    def digest(self) -> str:
        """Of the bytes that were last read, even if the file has changed since."""
        return hashlib.sha256(self.read()).hexdigest()
