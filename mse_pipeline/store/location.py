"""Where a store is, and the small JSON files in it."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec
import zarr

from mse_pipeline.errors import InputError

FORMAT_VERSION = 1
CREATOR = "mse-pipeline"


@dataclass(frozen=True)
class Location:
    """An absolute path or an fsspec URL, so that it means the same to every worker."""

    url: str

    @classmethod
    def of(cls, store: "str | Path | Location") -> "Location":
        if isinstance(store, Location):
            return store
        if "://" not in (text := os.fspath(store)):
            return cls(str(Path(text).expanduser().resolve()))
        try:
            fsspec.core.url_to_fs(text)
        except (ImportError, ValueError) as error:
            raise InputError(f"{text}: cannot be used as a store: {error}") from None
        return cls(text.rstrip("/"))

    def __str__(self) -> str:
        return self.url

    @property
    def fs(self) -> Any:
        return (
            fsspec.core.url_to_fs(self.url)[0] if "://" in self.url else fsspec.filesystem("file")
        )

    def path(self, name: str = "") -> str:
        return f"{self.url}/{name}".rstrip("/")

    def entries(self, folder: str = "") -> list[str]:
        self.fs.invalidate_cache()
        try:
            return [
                entry.rpartition("/")[2] for entry in self.fs.ls(self.path(folder), detail=False)
            ]
        except FileNotFoundError:
            return []

    def read_json(self, name: str) -> Any:
        """A file's content, or None if it is absent or cut short."""
        try:
            return json.loads(self.fs.cat_file(self.path(name)))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None

    def write_json(self, name: str, content: Any) -> None:
        self.fs.pipe_file(self.path(name), json.dumps(content).encode())

    def remove(self, name: str) -> None:
        if self.fs.exists(self.path(name)):
            self.fs.rm(self.path(name), recursive=True)

    def array(self, path: str, writable: bool = False) -> zarr.Array[Any]:
        return zarr.open_array(self.url, path=path, mode="r+" if writable else "r", zarr_format=3)

    @property
    def report(self) -> str:
        return self.url.removesuffix(".zarr") + ".html"

    def has_report(self) -> bool:
        mark = f'<meta name="generator" content="{CREATOR}">'.encode()
        return bool(self.fs.isfile(self.report)) and mark in self.fs.head(self.report)

    def own_attributes(self) -> dict[str, Any] | None:
        """The root attributes, if this is a store of ours."""
        root = self.read_json("zarr.json")
        attrs = root.get("attributes") if isinstance(root, dict) else None
        return attrs if isinstance(attrs, dict) and attrs.get("creator") == CREATOR else None

    def attributes(self) -> dict[str, Any]:
        """The root attributes of a store that this version can read."""
        if (attrs := self.own_attributes()) is None:
            found = (
                "is not a store of mse-pipeline" if self.fs.exists(self.url) else "does not exist"
            )
            raise InputError(f"{self}: {found}")
        if attrs.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{self}: has format {attrs.get('format_version')}, and this version of "
                f"mse-pipeline reads format {FORMAT_VERSION}. Upgrade mse-pipeline"
            )
        if not self.is_set_up():
            raise InputError(f"{self}: the run stopped before it began to simulate. Run it again")
        return attrs

    def is_set_up(self) -> bool:
        """Consolidating the metadata is the last step in creating a store."""
        return bool(self.read_json("zarr.json").get("consolidated_metadata"))
