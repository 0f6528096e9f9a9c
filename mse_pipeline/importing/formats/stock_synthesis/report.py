"""The files of a run, and the tables of its Report.sso in any version's layout."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mse_pipeline.errors import InputError
from mse_pipeline.inputs import InputFile, decoded, unpacked
from operating_models.declaration import Array

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_GAP = re.compile(r"(?i)_|-|NA|-?(nan|inf|1\.#).*")
_OLDER_NAMES = {
    "year": "yr",
    "gender": "sex",
    "submorph": "platoon",
    "birthseason": "birthseas",
    "spawn_bio": "spawnbio",
    "adjusted": "bias_adjusted",
    "bias-adjusted": "bias_adjusted",
}


def find(folder: Path, name: str) -> Path | None:
    """A file of that name in any case, which may be gzipped."""
    found = InputFile(str(folder / name)).beside(re.escape(name) + r"(\.gz)?")
    return Path(found[0].address) if found else None


def whole_text(path: Path) -> str:
    """Stock Synthesis ends every line, so a last one without its end may have lost digits."""
    file = InputFile.of(path)
    text = decoded(unpacked(file, file.read()), path)
    if text[text.rfind("\n") + 1 :].strip():
        line = text.count("\n") + 1
        raise InputError(f"{path}: is cut short in line {line}. Copy it again from the run")
    return text


class Row(NamedTuple):
    line: int
    cells: list[str]


class Estimate(NamedTuple):
    value: float
    error: float
    """Zero if it was fixed, or if the run has no Hessian."""


@dataclass(frozen=True)
class Block:
    """One table. Its columns have the newest version's names, in lower case."""

    path: Path
    name: str
    header: list[str]
    rows: list[Row]

    def error(self, cause: str, row: Row | None = None) -> InputError:
        line = f"line {row.line}, in " if row else ""
        return InputError(f"{self.path}: {line}{self.name}: {cause}")

    def text(self, row: Row, column: str) -> str:
        if column not in self.header:
            raise self.error(f"has no column {column}")
        if (position := self.header.index(column)) >= len(row.cells):
            raise self.error(f"ends before the column {column}", row)
        return row.cells[position]

    def number(self, row: Row, column: str, gaps: bool = False) -> float:
        text = self.text(row, column)
        if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
            return float(text)
        if gaps and _GAP.fullmatch(text):
            return math.nan
        raise self.error(f"column {column} must be a number, not {text!r}", row)

    def where(self, column: str, *texts: str) -> "Block":
        return replace(self, rows=[row for row in self.rows if self.text(row, column) in texts])

    def by(self, *columns: str) -> dict[tuple[int, ...], Row]:
        return {tuple(int(self.number(row, name)) for name in columns): row for row in self.rows}

    @cached_property
    def ages(self) -> list[str]:
        ages = [name for name in self.header if name.isdecimal()]
        if len(ages) < 2 or ages != [str(age) for age in range(len(ages))]:
            raise self.error("its header must list the ages from 0")
        return ages

    def at_age(self, row: Row) -> Array:
        if len(row.cells) != len(self.header):
            raise self.error(f"has {len(row.cells)} values for {len(self.header)} columns", row)
        values = np.array([self.number(row, age) for age in self.ages])
        if (values < 0).any():
            raise self.error(f"the value at age {values.argmin()} is negative", row)
        return values


class Report:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files = [path]
        self.text = whole_text(path)
        self.lines = self.text.split("\n")
        self._first_words = [(line.split(maxsplit=1) or [""])[0].lower() for line in self.lines]
        self.version = self._version()
        # The last table that every version writes, and lists in its contents.
        if self.search(r"^\s*[XY]\s+Dynamic_Bzero") and not self.has("Z_AT_AGE_Annual_1"):
            raise self.error(
                f"is cut short at line {len(self.lines) - 1}, before the end of Dynamic_Bzero, "
                "which its contents list. Copy it again, or let the run finish"
            )

    def _version(self) -> str:
        found = re.search(r"V(3\.[0-9]{2}[0-9A-Za-z.]*)", self.text[:2000])
        if not found:
            raise self.error("line 1 must name a version of Stock Synthesis, such as #V3.30.22")
        if not found[1].startswith(("3.24", "3.30")):
            raise self.error(f"is from Stock Synthesis {found[1]}. Run it again in 3.24 or 3.30")
        return found[1].removesuffix(".00")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def beside(self, path: Path) -> str:
        """The text of another of the run's files."""
        self.files.append(path)
        return whole_text(path)

    def search(self, pattern: str) -> re.Match[str] | None:
        return re.search(pattern, self.text, re.IGNORECASE | re.MULTILINE)

    def setting(self, *labels: str) -> list[str]:
        """The words after the first label that begins a line."""
        found = self.search(rf"^[ \t]*(?:{'|'.join(map(re.escape, labels))}):?[ \t](.*)")
        return found[1].split() if found else []

    def numbers(self, *labels: str) -> list[float]:
        words = " ".join(self.setting(*labels)).partition("#")[0].split()
        if wrong := [word for word in words if not _NUMBER.fullmatch(word)]:
            raise self.error(f"{labels[0]} must be a number, not {wrong[0]!r}")
        return [float(word) for word in words]

    def has(self, name: str) -> bool:
        return self._title(name) is not None

    def _title(self, name: str) -> int | None:
        """A title begins its line, which tells it from its entry in the contents."""
        titles = (word.partition("_with_")[0] for word in self._first_words)
        return next((k for k, title in enumerate(titles) if title == name.lower()), None)

    def table(self, name: str, key: str, columns: Sequence[str] = ()) -> Block:
        """The rows under a title, for as long as they have a number in the column `key`."""
        if (title := self._title(name)) is None:
            raise self.error(
                f"has no table {name}. If the file is not cut short, ask for the full report "
                "in starter.ss and run Stock Synthesis again"
            )
        for number in range(title + 1, min(title + 200, len(self.lines))):
            header = [_OLDER_NAMES.get(word, word) for word in self.lines[number].lower().split()]
            if {key, *columns} <= set(header):
                block = Block(self.path, name, header, [])
                return replace(block, rows=self._rows(block, key, number + 1))
        needed = ", ".join([key, *columns])
        raise self.error(f"line {title + 1}: {name} needs a header with the columns {needed}")

    def _rows(self, block: Block, key: str, start: int) -> list[Row]:
        rows: list[Row] = []
        position = block.header.index(key)
        for number, line in enumerate(self.lines[start:], start + 1):
            row = Row(number, line.split())
            if not row.cells or row.cells[0].startswith("#"):
                continue
            cell = "".join(row.cells[position : position + 1])
            follows = bool(rows) and rows[-1].line == number - 1
            alike = not rows or len(row.cells) == len(rows[-1].cells)
            if not (follows or alike or row.cells[0].isdecimal()):  # a title may hold numbers
                return rows
            if _NUMBER.fullmatch(cell) or (follows and _GAP.fullmatch(cell)):
                rows.append(row)
            elif follows and alike:
                raise block.error(f"column {key} must be a number, not {cell!r}", row)
            else:
                return rows
        raise block.error("the file ends in this table, so it is cut short. Copy it again")

    @cached_property
    def parameters(self) -> dict[str, Estimate]:
        table = self.table("PARAMETERS", "num", ["label", "value"])
        return {
            label: Estimate(table.number(row, "value", not needed), _error(table, row))
            for row in table.rows
            for label in [table.text(row, "label")]
            for needed in [label.startswith(("SR_", "NatM"))]
        }

    @cached_property
    def derived(self) -> dict[str, Estimate]:
        table = self.table("DERIVED_QUANTITIES", "value", ["label", "stddev"])
        return {
            newest_label(row.cells[0]): Estimate(
                table.number(row, "value", gaps=True), _error(table, row)
            )
            for row in table.rows
            if row.cells[0].startswith(("SSB_", "SPB_", "Recr_"))
        }

    def labels(self, pattern: str) -> list[str]:
        """Those of the parameters that begin with a pattern."""
        return [label for label in self.parameters if re.match(pattern, label, re.IGNORECASE)]


def _error(table: Block, row: Row) -> float:
    """A deviation's row may lack some columns, and we need no deviation's error."""
    column = "stddev" if "stddev" in table.header else "parm_stdev"
    if column not in table.header[: len(row.cells)] or row.cells[-1] == "dev":
        return 0.0
    text = table.text(row, column)
    return table.number(row, column) if re.fullmatch(r"[^#]*[0-9]", text) else 0.0


def newest_label(label: str) -> str:
    """
    >>> newest_label("SPB_Virgin")
    'SSB_Virgin'
    """
    return re.sub(r"^SPB_", "SSB_", label)
