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
_DERIVED = "SSB_", "SPB_", "Recr_", "F_", "annF_", "Fstd_", "ForeCatch", "OFLCatch_"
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
    files = InputFile(str(folder / name)).beside(re.escape(name) + r"(\.gz)?")
    return Path(files[0].address) if files else None


def _text(path: Path) -> str:
    file = InputFile.of(path)
    return decoded(unpacked(file, file.read()), path)


def whole_text(path: Path) -> str:
    """A file's text. Stock Synthesis ends each line, so one without its end may lack digits."""
    text = _text(path)
    if text[text.rfind("\n") + 1 :].strip():
        line = text.count("\n") + 1
        raise InputError(f"{path}: is cut short in line {line}. Copy it again from the run")
    return text


class ReportRow(NamedTuple):
    """The words on one line of a report."""

    line: int
    cells: list[str]


class ReportedValue(NamedTuple):
    """An estimate and its standard error."""

    value: float
    error: float
    """Zero if it was fixed, or if the run has no Hessian."""


@dataclass(frozen=True)
class ReportTable:
    """One table. Its columns have the newest version's names, in lower case."""

    path: Path
    name: str
    header: list[str]
    rows: list[ReportRow]

    def error(self, cause: str, row: ReportRow | None = None) -> InputError:
        line = f"line {row.line}, in " if row else ""
        return InputError(f"{self.path}: {line}{self.name}: {cause}")

    def text(self, row: ReportRow, column: str) -> str:
        if column not in self.header:
            raise self.error(f"has no column {column}")
        position = self.header.index(column)
        if position >= len(row.cells):
            raise self.error(f"ends before the column {column}", row)
        return row.cells[position]

    def number(self, row: ReportRow, column: str, gaps: bool = False) -> float:
        """A cell's number. With `gaps`, a mark for a missing value gives NaN."""
        text = self.text(row, column)
        if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
            return float(text)
        if gaps and _GAP.fullmatch(text):
            return math.nan
        raise self.error(f"column {column} must be a number, not {text!r}", row)

    def where(self, column: str, *texts: str) -> "ReportTable":
        """A table of the rows that have one of these texts in a column."""
        return replace(self, rows=[row for row in self.rows if self.text(row, column) in texts])

    def by(self, *columns: str) -> dict[tuple[int, ...], ReportRow]:
        """The rows, by the whole numbers in these columns."""
        return {tuple(int(self.number(row, name)) for name in columns): row for row in self.rows}

    @cached_property
    def ages(self) -> list[str]:
        """The columns that are ages."""
        ages = [name for name in self.header if name.isdecimal()]
        if len(ages) < 2 or ages != [str(age) for age in range(len(ages))]:
            raise self.error("its header must list the ages from 0")
        return ages

    def at_age(self, row: ReportRow) -> Array:
        """A row's values, from age 0."""
        if len(row.cells) != len(self.header):
            raise self.error(f"has {len(row.cells)} values for {len(self.header)} columns", row)
        values = np.array([self.number(row, age) for age in self.ages])
        if (values < 0).any():
            raise self.error(f"the value at age {values.argmin()} is negative", row)
        return values


class Report:
    """A run's Report.sso, and a list of the files that have been read with it."""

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
        stated = re.search(r"V(3\.[0-9]{2}[0-9A-Za-z.]*)", self.text[:2000])
        if not stated:
            raise self.error("line 1 must name a version of Stock Synthesis, such as #V3.30.22")
        if not stated[1].startswith(("3.24", "3.30")):
            raise self.error(f"is from Stock Synthesis {stated[1]}. Run it again in 3.24 or 3.30")
        return stated[1].removesuffix(".00")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def beside(self, path: Path, whole: bool = True) -> str:
        """The text of another of the run's files. Unless `whole`, its last line need not end."""
        self.files.append(path)
        return whole_text(path) if whole else _text(path)

    def search(self, pattern: str) -> re.Match[str] | None:
        """The first match of a pattern, in any case."""
        return re.search(pattern, self.text, re.IGNORECASE | re.MULTILINE)

    def setting(self, *labels: str) -> list[str]:
        """The words after the first label that begins a line."""
        line = self.search(rf"^[ \t]*(?:{'|'.join(map(re.escape, labels))}):?[ \t](.*)")
        return line[1].split() if line else []

    def numbers(self, *labels: str) -> list[float]:
        """The numbers after the first label that begins a line."""
        words = " ".join(self.setting(*labels)).partition("#")[0].split()
        wrong = [word for word in words if not _NUMBER.fullmatch(word)]
        if wrong:
            raise self.error(f"{labels[0]} must be a number, not {wrong[0]!r}")
        return [float(word) for word in words]

    @property
    def f_basis(self) -> str:
        """The run's own words for the F that it reports."""
        return " ".join(self.setting("F_report_basis", "F_std_report_basis"))

    def has(self, name: str) -> bool:
        """Whether it has a table of this name."""
        return self._title(name) is not None

    def _title(self, name: str) -> int | None:
        """The line of a table's title. That begins the line, unlike its entry in the contents."""
        titles = (word.partition("_with_")[0] for word in self._first_words)
        return next((k for k, title in enumerate(titles) if title == name.lower()), None)

    def table(self, name: str, key: str, columns: Sequence[str] = ()) -> ReportTable:
        """The rows under a title, for as long as they have a number in the column `key`."""
        title = self._title(name)
        if title is None:
            raise self.error(
                f"has no table {name}. If the file is not cut short, ask for the full report "
                "in starter.ss and run Stock Synthesis again"
            )
        for number in range(title + 1, min(title + 200, len(self.lines))):
            header = [_OLDER_NAMES.get(word, word) for word in self.lines[number].lower().split()]
            if {key, *columns} <= set(header):
                block = ReportTable(self.path, name, header, [])
                return replace(block, rows=self._rows(block, key, number + 1))
        needed = ", ".join([key, *columns])
        raise self.error(f"line {title + 1}: {name} needs a header with the columns {needed}")

    def _rows(self, block: ReportTable, key: str, start: int) -> list[ReportRow]:
        rows: list[ReportRow] = []
        position = block.header.index(key)
        for number, line in enumerate(self.lines[start:], start + 1):
            row = ReportRow(number, line.split())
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
    def parameters(self) -> dict[str, ReportedValue]:
        """The run's parameters, by label."""
        table = self.table("PARAMETERS", "num", ["label", "value"])
        parameters = {}
        for row in table.rows:
            label = table.text(row, "label")
            value = table.number(row, "value", gaps=not label.startswith(("SR_", "NatM")))
            parameters[label] = ReportedValue(value, _error(table, row))
        return parameters

    @cached_property
    def derived(self) -> dict[str, ReportedValue]:
        """The run's spawning biomass, recruits, F and forecast catches, by label."""
        table = self.table("DERIVED_QUANTITIES", "value", ["label", "stddev"])
        return {
            newest_label(row.cells[0]): ReportedValue(
                table.number(row, "value", gaps=True), _error(table, row)
            )
            for row in table.rows
            if row.cells[0].startswith(_DERIVED)
        }

    def labels(self, pattern: str) -> list[str]:
        """The labels of the parameters that begin with a pattern."""
        return [label for label in self.parameters if re.match(pattern, label, re.IGNORECASE)]


def _error(table: ReportTable, row: ReportRow) -> float:
    """A row's standard error. It is 0 for a deviation, whose row may lack some columns."""
    column = "stddev" if "stddev" in table.header else "parm_stdev"
    if column not in table.header[: len(row.cells)] or row.cells[-1] == "dev":
        return 0.0
    text = table.text(row, column)
    return table.number(row, column) if re.fullmatch(r"[^#]*[0-9]", text) else 0.0


def newest_label(label: str) -> str:
    """A label as the newest version writes it.

    >>> newest_label("SPB_Virgin")
    'SSB_Virgin'
    """
    return re.sub(r"^SPB_", "SSB_", label)
