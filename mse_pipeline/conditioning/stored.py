"""`fit.json`: what a folder's fit came from, and the checksums that show it to be whole."""

import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import BaseModel, ValidationError

from mse_pipeline.inputs import patiently
from mse_pipeline.store import CREATOR, parsed, records

RECORD, POSTERIOR = "fit.json", "posterior.csv"
NOT_CONVERGED = "not-converged"


class Record(BaseModel):
    """The keys that are read back."""

    digest: str | None = None
    """None if the fit was never finished."""
    converged: bool = False
    summary: str = ""
    files: list[str] = []
    checksums: dict[str, str] = {}
    """The first release wrote none."""

    def vouches_for(self, name: str, data: bytes | None) -> bool:
        if not data or self.digest is None:
            return False
        if name in self.checksums:
            return records.checksum(data) == self.checksums[name]
        if name.endswith(".nc"):
            try:
                xr.load_dataset(io.BytesIO(data), group="series", engine="h5netcdf")
            except (OSError, ValueError):
                return False
            return True
        return data.rstrip().endswith(b"</html>") if name.endswith(".html") else data[-1:] == b"\n"


def parse_record(data: bytes | None, place: object) -> Record | None:
    """None if it is absent, damaged or another program's."""
    content = parsed(data)
    if not isinstance(content, dict) or content.get("creator") != CREATOR:
        return None
    records.require_format(content, place)
    try:
        return Record.model_validate(content)
    except ValidationError:
        return None


@dataclass(frozen=True)
class StoredFit:
    folder: Path
    record: Record

    @classmethod
    def of(cls, folder: Path) -> "StoredFit | None":
        record = parse_record(_read(folder / RECORD), folder / RECORD)
        return None if record is None else cls(folder, record)

    @property
    def files(self) -> list[str]:
        inside = self.folder.resolve()
        return [n for n in self.record.files if (inside / n).resolve().is_relative_to(inside)]

    def damaged(self, draws: int) -> list[str]:
        """The files that are not as they were written. A posterior has `draws` rows."""
        found = []
        for name in self.files:
            data = _read(self.folder / name)
            # With no checksum, only this shows a table that was cut between two lines.
            short = name.endswith(POSTERIOR) and (data or b"").count(b"\n") != draws + 2
            if short or not self.record.vouches_for(name, data):
                found.append(name)
        return found

    @property
    def standing(self) -> tuple[bool, bool]:
        """Whether it has a converged posterior, and whether every variant converged too."""
        data = _read(self.folder / POSTERIOR) or b""
        good = self.record.vouches_for(POSTERIOR, data)
        good = good and b"NOT CONVERGED" not in data.partition(b"\n")[0]
        return good, good and self.record.converged


def described(folder: Path, about: Mapping[str, Any]) -> dict[str, Any]:
    """The record of the files in a folder."""
    files = sorted(each for each in folder.rglob("*") if each.is_file())
    checksums = {f.relative_to(folder).as_posix(): records.checksum(f.read_bytes()) for f in files}
    return records.provenance(**about, files=list(checksums), checksums=checksums)


def _read(file: Path) -> bytes | None:
    return patiently(file.read_bytes) if file.is_file() else None
