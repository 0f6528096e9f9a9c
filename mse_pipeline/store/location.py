"""Where a store is, and the small JSON files in it."""

import contextlib
import json
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from mse_pipeline.addresses import absolute, filesystem, is_url
from mse_pipeline.errors import InputError
from mse_pipeline.store.faults import explained, persistently

LATEST = "latest"
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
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
        location = cls(absolute(store))
        # Where there are no symbolic links, `latest` is a file that names a store beside it.
        if location.name == LATEST and (name := location.parent.read(LATEST)):
            return location.parent / name.decode(errors="replace").strip()
        return location

    def __truediv__(self, name: str) -> "Location":
        return Location(self.path(name) if is_url(self.url) else str(Path(self.url, name)))

    @property
    def name(self) -> str:
        return Path(self.url).name

    @property
    def parent(self) -> "Location":
        return Location(self.url.removesuffix(self.name)[:-1])

    def __str__(self) -> str:
        return self.url

    @property
    def fs(self) -> Any:
        return filesystem(self.url)

    def path(self, name: str = "") -> str:
        return f"{self.url}/{name}".rstrip("/")

    def entries(self, folder: str = "") -> list[str]:
        with explained(self, "read"), contextlib.suppress(FileNotFoundError):
            listed = self.fs.ls(self.path(folder), detail=False)
            return [entry.rpartition("/")[2] for entry in listed]
        return []

    def holds(self, name: str) -> bool:
        with explained(self, "read"):
            return bool(self.fs.exists(self.path(name)))

    def read(self, name: str) -> bytes | None:
        return self.read_many([name])[0]

    def read_many(self, names: Sequence[str]) -> list[bytes | None]:
        """An object store is asked for all at once."""
        paths, ends = [self.path(name) for name in names], [None] * len(names)
        with explained(self, "read"):
            found = self.fs.cat_ranges(paths, ends, ends, on_error="return") if paths else []
            for each in found:
                if isinstance(each, Exception) and not isinstance(each, _ABSENT):
                    raise each
        return [None if isinstance(each, Exception) else each for each in found]

    def read_json(self, name: str) -> Any:
        return parsed(self.read(name))

    def write(self, files: Mapping[str, bytes]) -> None:
        """A reader finds a file's old content or its new, never a part."""
        paths = {self.path(name): data for name, data in files.items()}
        if is_url(self.url):
            persistently(self, partial(self.fs.pipe, paths))
            return
        for path, data in paths.items():
            persistently(self, partial(_replace, Path(path), data))

    def write_json(self, name: str, content: Any) -> None:
        self.write({name: json.dumps(content).encode()})

    def write_root(self, metadata: Mapping[str, Any]) -> None:
        self.write({"zarr.json": json.dumps(metadata, indent=1).encode()})

    def remove(self, name: str) -> None:
        def remove() -> None:
            with contextlib.suppress(FileNotFoundError):
                if self.fs.isdir(self.path(name)):
                    self.fs.rm(self.path(name), recursive=True)
                else:
                    self.fs.rm_file(self.path(name))

        if self.holds(name):
            persistently(self, remove)

    def array(self, path: str) -> zarr.Array[Any]:
        return zarr.open_array(self.url, path=path, mode="r", zarr_format=3)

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
            found = "is not a store of mse-pipeline" if self.holds("") else "does not exist"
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


def _replace(file: Path, data: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(data)
        draft.replace(file)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def parsed(data: bytes | None) -> Any:
    """A JSON file's content, or None if it is absent or cut short."""
    try:
        return json.loads(data or b"")
    except ValueError:
        return None
