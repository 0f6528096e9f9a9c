"""Where a store is, and the small JSON files in it."""

import contextlib
import json
import os
import uuid
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union
from urllib.parse import quote

from fsspec.implementations.memory import MemoryFile

from mse_pipeline.errors import InputError, RunError
from mse_pipeline.inputs import absolute, filesystem, is_url
from mse_pipeline.store.faults import ABSENT, explained, persistently, reading
from mse_pipeline.store.removal import remove_from, remove_from_disk

if TYPE_CHECKING:
    import xarray as xr

Store: TypeAlias = Union[str, Path, "Location", "xr.Dataset"]
"""A store's address, or the statistics that were read from it."""

_MEMORY = "memory://"
_released: list[str] = []
LATEST = "latest"
SKELETON_MARKER = "blocks/skeleton.json"
FORMAT_VERSION = 1
CREATOR = "mse-pipeline"


class _Held(str):
    """The address of a store in memory, which lasts as long as this very object does."""

    def __deepcopy__(self, memo: object) -> "_Held":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def _release(folder: str) -> None:
    """It may be called in the midst of a walk over the files, so their names stay until later."""
    fs = filesystem(folder)
    for name in [each for each in list(fs.store) if each.startswith(fs._strip_protocol(folder))]:
        fs.store[name] = MemoryFile(fs, name)
        _released.append(name)


@dataclass(frozen=True)
class Location:
    """An absolute path or an fsspec URL, so that it means the same to every worker."""

    url: str

    @classmethod
    def of(cls, store: "Store") -> "Location":
        if isinstance(store, Location):
            return store
        if not isinstance(store, str | os.PathLike):
            if (source := getattr(store, "encoding", {}).get("source")) is None:
                raise InputError(
                    f"found {type(store).__name__}, where a store is needed: its path, or the "
                    "statistics that `run_study` returned, as they came"
                )
            if not store.encoding.get("sizes", {}).items() <= dict(store.sizes).items():
                raise InputError(
                    "found a selection of the statistics, but this works on their whole store. "
                    "Give them as they came, and select from the answer"
                )
            store = source
        if isinstance(store, _Held):
            return cls(store)
        location = cls(absolute(str(store)))
        # Where there are no symbolic links, `latest` is a file that names a store beside it.
        if location.name == LATEST and (name := location.parent.read(LATEST)):
            return location.parent / name.decode(errors="replace").strip()
        return location

    @classmethod
    def in_memory(cls) -> "Location":
        """A new one, which is emptied once nothing refers to it."""
        while _released:
            filesystem(_MEMORY).store.pop(_released.pop(), None)
        url = _Held(f"{_MEMORY}mse-{uuid.uuid4().hex}/results")
        weakref.finalize(url, _release, url.removesuffix("/results")).atexit = False
        return cls(url)

    @property
    def is_in_memory(self) -> bool:
        return self.url.startswith(_MEMORY)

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
        listed = reading(self, lambda: self.fs.ls(self.path(folder), detail=False)) or []
        # A folder made in S3's console holds an empty key with the folder's own name.
        itself = f"{self.fs._strip_protocol(self.path(folder))}/"
        return [entry.rstrip("/").rpartition("/")[2] for entry in listed if entry != itself]

    def holds(self, name: str) -> bool:
        # Not `exists`, which takes any error for absence.
        return reading(self, lambda: self.fs.info(self.path(name))) is not None

    def read(self, name: str) -> bytes | None:
        return self.read_many([name])[0]

    def read_many(self, names: Sequence[str]) -> list[bytes | None]:
        """An object store is asked for all at once."""
        paths, ends = [self.path(name) for name in names], [None] * len(names)
        with explained(self, "read"):
            found = self.fs.cat_ranges(paths, ends, ends, on_error="return") if paths else []
        return [
            self._read_again(path, each) if isinstance(each, Exception) else each
            for path, each in zip(paths, found, strict=True)
        ]

    def _read_again(self, path: str, error: Exception) -> bytes | None:
        # Windows forbids reading a folder, where others say that it is one.
        if isinstance(error, ABSENT) or (not is_url(path) and self.fs.isdir(path)):
            return None
        return reading(self, partial(self.fs.cat_file, path))

    def read_json(self, name: str) -> Any:
        return parsed(self.read(name))

    def root(self) -> Any:
        """`zarr.json`, not to be changed. It is large, so it is parsed again only if it differs."""
        return _parsed_root(self.read("zarr.json"))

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
        self.write({"zarr.json": json.dumps(metadata).encode()})

    def remove(self, name: str) -> None:
        """Remove a file or a folder, and make sure that it is gone."""
        if not self.holds(name):
            return
        if is_url(self.url):
            persistently(self, partial(remove_from, self.fs, self.path(name)))
        else:
            persistently(self, partial(remove_from_disk, Path(self.path(name))))

    @property
    def report(self) -> str:
        return self.url.removesuffix(".zarr") + ".html"

    @property
    def report_tag(self) -> str:
        """How a report says which store it is of."""
        return f'<meta name="store" content="{quote(self.name, errors="replace")}">'

    def twin(self) -> "Location | None":
        """Another store whose report has the same name, as `res` is to `res.zarr`."""
        stem = self.url.removesuffix(".zarr")
        if self.name == ".zarr" or stem.endswith(".zarr"):
            return None
        twin = Location(f"{stem}.zarr" if stem == self.url else stem)
        return twin if twin.holds(SKELETON_MARKER) else None

    def has_report(self) -> bool:
        """Whether the file `report` is a report of ours, and not that of another store."""
        about = reading(self, lambda: self.fs.info(self.report))
        if about is None or about["type"] == "directory" or not about["size"]:
            return False
        head = reading(self, lambda: self.fs.cat_file(self.report, start=0, end=2048)) or b""
        if f'<meta name="generator" content="{CREATOR}">'.encode() not in head:
            return False
        return (twin := self.twin()) is None or twin.report_tag.encode() not in head

    def own_attributes(self) -> dict[str, Any] | None:
        """The root attributes, if this is a store of ours."""
        root = self.root()
        attrs = root.get("attributes") if isinstance(root, dict) else None
        return dict(attrs) if isinstance(attrs, dict) and attrs.get("creator") == CREATOR else None

    def salvaged_attributes(self) -> dict[str, Any] | None:
        """What is still known of a store of ours whose root is lost or cut short.

        Of one that keeps no copy of its attributes, that is only its `members`.
        """
        marker = self.read_json(SKELETON_MARKER)
        if not isinstance(marker, dict) or not isinstance(files := marker.get("checksums"), dict):
            return None
        if isinstance(self.root(), dict):
            return None
        members = sorted({name.partition("/")[0] for name in files})
        return marker.get("attributes") or {"creator": CREATOR, "members": members}

    def attributes(self) -> dict[str, Any]:
        """The root attributes of a store that this version can read."""
        if (attrs := self.own_attributes()) is None:
            if (salvaged := self.salvaged_attributes()) is not None:
                cure = "`mse run` mends it" if "identity" in salvaged else "Run it with --overwrite"
                raise RunError(f"{self}: zarr.json is damaged. {cure}")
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
        root = self.root()
        return isinstance(root, dict) and bool(root.get("consolidated_metadata"))


def _replace(file: Path, data: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        draft.write_bytes(data)
        draft.replace(file)
    except BaseException:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise


def parsed(data: bytes | None) -> Any:
    """A JSON file's content, or None if it is absent or cut short."""
    try:
        return json.loads(data or b"")
    except ValueError:
        return None


_parsed_root = lru_cache(2)(parsed)
