"""A fit's folder, and its record `fit.json`, whose checksums show the folder to be whole."""

import contextlib
import json
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from mse_pipeline.inputs import patiently
from mse_pipeline.store import CREATOR, Location, parsed, records

RECORD = "fit.json"
POSTERIOR = "posterior.csv"
NOT_CONVERGED = "not-converged"


class FitRecord(BaseModel):
    """The keys of `fit.json` that are read back."""

    digest: str | None = None
    """None if the fit was never finished."""
    converged: bool = False
    summary: str = ""
    files: list[str] = []
    checksums: dict[str, str] = {}

    def vouches_for(self, name: str, data: bytes | None) -> bool:
        """Whether a file is as it was written. With no checksum, a table must end its last line."""
        if not data or self.digest is None:
            return False
        if name in self.checksums:
            return records.checksum(data) == self.checksums[name]
        return data.endswith(b"\n") or not name.endswith(".csv")


def parse_record(data: bytes | None, place: object) -> FitRecord | None:
    """The record in these bytes, or None if it is absent, damaged or another program's."""
    content = parsed(data)
    if not isinstance(content, dict) or content.get("creator") != CREATOR:
        return None
    records.require_format(content, place)
    try:
        return FitRecord.model_validate(content)
    except ValidationError:
        return None


def write_record(folder: Path, about: Mapping[str, Any]) -> None:
    """Write `fit.json`, with the checksum of every file that the folder holds."""
    checksums = {name: records.checksum(data) for name, data in _contents(folder).items()}
    record = records.provenance(**about, files=list(checksums), checksums=checksums)
    (folder / RECORD).write_text(json.dumps(record, indent=1), "utf-8")


@dataclass(frozen=True)
class StoredFit:
    """A folder on disk that holds a fit."""

    folder: Path
    record: FitRecord

    @classmethod
    def of(cls, folder: Path) -> "StoredFit | None":
        """The folder's fit, or None if it has no record that can be read."""
        record = parse_record(_read(folder / RECORD), folder / RECORD)
        return None if record is None else cls(folder, record)

    @property
    def files(self) -> list[str]:
        """The files that the record names, less any that lie outside the folder."""
        return _inside(self.folder, self.record.files)

    def damaged(self) -> list[str]:
        """The files that are not as they were written."""
        vouches_for = self.record.vouches_for
        return [name for name in self.files if not vouches_for(name, _read(self.folder / name))]

    @property
    def standing(self) -> tuple[bool, bool]:
        """Whether it has a converged posterior, and whether every variant converged too."""
        data = _read(self.folder / POSTERIOR) or b""
        origin = data.partition(b"\n")[0]
        good = self.record.vouches_for(POSTERIOR, data) and b"NOT CONVERGED" not in origin
        return good, good and self.record.converged


@contextlib.contextmanager
def on_disk(home: Path | Location) -> Iterator[Path]:
    """The folder itself, or a copy of a fit in an object store, whose changes are sent back."""
    if isinstance(home, Path):
        yield home
        return
    names = []
    for prefix in ("", f"{NOT_CONVERGED}/"):
        record = parse_record(home.read(prefix + RECORD), home / RECORD) or FitRecord()
        names += [prefix + name for name in (RECORD, *record.files)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        names = _inside(folder, names)
        fetched = zip(names, home.read_many(names), strict=True)
        before = {name: data for name, data in fetched if data is not None}
        Location.of(folder).write(before)
        yield folder
        after = _contents(folder)
    changed = {name: data for name, data in after.items() if data != before.get(name)}
    # A record vouches for the other files, so it comes last.
    last = {name: changed.pop(name) for name in list(changed) if name.endswith(RECORD)}
    for files in (changed, last):
        if files:
            home.write(files)
    for name in before.keys() - after.keys():
        home.remove(name)


def _inside(folder: Path, names: list[str]) -> list[str]:
    return [name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())]


def _contents(folder: Path) -> dict[str, bytes]:
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def _read(file: Path) -> bytes | None:
    return patiently(file.read_bytes) if file.is_file() else None
