"""A table that knows where each of its values came from, and its rows with their checks."""

import math
import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, NonNegativeInt

from mse_pipeline.errors import CONTROL_IN_PROSE, InputError, has_control, unknown
from mse_pipeline.inputs.bounds import require_short_numbers
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.tables.numbers import Cell, Convention, is_missing

Cells = NDArray[np.float64] | Sequence[Cell]
NamedColumns = list[tuple[str, Any]]

NOT_DATA = ("", "note", "notes", "remark", "remarks", "comment", "comments")
_ROW_NAMES = ("unnamed:0", "...1", "row.names", "__index_level_0__")
_BREAK = re.compile(r"\t|\r?\n")
_RETYPE = "Type the name again. In R or Python, write a backslash twice"
_PLAIN = re.compile(r"[0-9eE.+-]*")


class Reading(BaseModel):
    """Settings for what a file leaves in doubt."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    decimal: Literal[".", ","] | None = None
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    variable: str | None = None
    skip: NonNegativeInt | None = None
    names: tuple[str, ...] = ()
    row_names: bool = False

    def allow(self, file: InputFile, *used: str) -> None:
        """Refuse a setting that chooses a part of a file, if this format has no use for it."""
        given = self.model_dump(exclude_defaults=True, exclude=set(used))
        for name in ("skip", "names", "sheet", "variable", "samples"):
            if given.get(name):
                hint = ". To leave out the first draws, use `burn_in`" if name == "skip" else ""
                raise file.error(f"`{name}` has no effect on this kind of file{hint}")


def normal_name(name: str) -> str:
    """A name without regard to case or spaces."""
    return "".join(name.split()).lower()


@dataclass(frozen=True)
class Table:
    """Named columns of cells, with the file and the line that each row came from."""

    path: InputFile
    titles: Sequence[str]
    """The columns' names as they are written. That of row names is empty."""
    columns: Sequence[Cells]
    lines: Sequence[int]
    convention: Convention = field(default_factory=Convention)
    unit: str = "line"
    """What `lines` count."""
    others: tuple[InputFile, ...] = ()
    """More files that were read to make it."""
    first_line: str = ""
    """That of a text file, in which a fit describes itself."""

    def __post_init__(self) -> None:
        if not self.titles or not len(self):
            raise self.path.error("needs a header and at least one row")
        # A spreadsheet's heading may be wrapped within its cell.
        vars(self)["titles"] = [_BREAK.sub(" ", title) for title in self.titles]
        cause = next(filter(None, map(has_control, self.titles)), None)
        if cause:
            raise self.path.error(f"header: {cause}. {_RETYPE}")
        require_short_numbers(" ".join(self.titles), self.path)
        repeated = [name for name, count in Counter(self.header).items() if count > 1]
        if repeated:
            raise self.path.error(f"header: the column {repeated[0]!r} appears twice")

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def header(self) -> tuple[str, ...]:
        """Names in lower case, unless only case tells two apart, as in a model's `r` and `R`."""
        names = [normal_name(title) for title in self.titles]
        counts = Counter(names)
        names = [n if counts[n] == 1 else t for n, t in zip(names, self.titles, strict=True)]
        return ("" if names[0] in _ROW_NAMES else names[0], *names[1:])

    @cached_property
    def _by_name(self) -> dict[str, Cells]:
        return dict(zip(self.header, self.columns, strict=True))

    @cached_property
    def _titles(self) -> dict[str, str]:
        return dict(zip(self.header, self.titles, strict=True))

    def title(self, column: str) -> str:
        """A column's name as the file writes it."""
        return self._titles.get(column, column)

    def where(self, row: int, column: str) -> str:
        """The file, line and column of a cell, for a message."""
        return f"{self.path}: {self.unit} {self.lines[row]}, column {self.title(column) or 1}"

    def error(self, row: int, column: str, cause: str) -> InputError:
        """An error about one cell."""
        return InputError(f"{self.where(row, column)}: {cause}")

    def require(self, needed: Sequence[str], allowed: Sequence[str] = ()) -> None:
        """Refuse a column that is unknown, or one that is needed and absent."""
        known = (*needed, *allowed)
        for name in self.header:
            if name not in known and name not in NOT_DATA:
                raise self.path.error(f"header: {unknown('column', name, known)}")
        for name in needed:
            if name not in self.header:
                raise self.path.error(f"header: needs a column `{name}`")

    def rows(self, chosen: Sequence[int]) -> "Table":
        """A table of the chosen rows."""
        index = np.asarray(chosen, int)
        columns = [
            c[index] if isinstance(c, np.ndarray) else [c[k] for k in chosen] for c in self.columns
        ]
        return replace(self, columns=columns, lines=[self.lines[k] for k in chosen])

    def text(self, row: int, column: str) -> str:
        """A cell as text on one line. It is empty if the table lacks the column."""
        cell = self._by_name[column][row] if column in self._by_name else ""
        if not isinstance(cell, str):
            return f"{cell:.15g}"
        cause = None if cell.isprintable() else has_control(cell, CONTROL_IN_PROSE)
        if cause:
            raise self.error(row, column, f"{cause}. {_RETYPE}")
        return _BREAK.sub(" ", cell)

    def is_missing(self, row: int, column: str) -> bool:
        """Whether a cell has no value, or the table lacks the column."""
        return column not in self._by_name or is_missing(self._by_name[column][row])

    def number(self, row: int, column: str) -> float:
        """A cell's number."""
        try:
            return self.convention.read(self._by_name[column][row])
        except ValueError as error:
            raise self.error(row, column, str(error)) from None

    def numbers(self, column: str, gaps: bool = False) -> NDArray[np.float64]:
        """A column's numbers. With `gaps`, a missing value is NaN and not an error."""
        values = self._at_once(column) if column in self._by_name else None
        if values is not None:
            return values
        by_row = (
            np.nan if gaps and self.is_missing(row, column) else self.number(row, column)
            for row in range(len(self))
        )
        return np.fromiter(by_row, float)

    def _at_once(self, column: str) -> NDArray[np.float64] | None:
        cells = self._by_name[column]
        try:
            if not isinstance(cells, np.ndarray) and (
                self.convention.decimal != "." or not _PLAIN.fullmatch("".join(cells))  # type: ignore[arg-type]
            ):
                return None
            values = np.asarray(cells, float)
        except (TypeError, ValueError):
            return None
        return values if np.isfinite(values).all() else None


@dataclass(frozen=True)
class Record:
    """One row of a table. Its methods check each value, and name its place in an error."""

    table: Table
    row: int
    seen: dict[Hashable, int]

    def error(self, column: str, cause: str) -> InputError:
        return self.table.error(self.row, column, cause)

    def has(self, column: str) -> bool:
        """Whether the row has a value in this column."""
        return not self.table.is_missing(self.row, column)

    def number(self, column: str, low: float = 0, high: float = math.inf) -> float:
        """A number from `low` to `high`."""
        if column not in self.table.header:
            raise self.error(column, "this row needs the column, and the table lacks it")
        value = self.table.number(self.row, column)
        if not low <= value <= high:
            wanted = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise self.error(column, f"found {value:g}, which must be {wanted}")
        return value

    def positive(self, column: str, high: float = math.inf) -> float:
        """A number above 0."""
        value = self.number(column, -math.inf if high == math.inf else 0, high)
        if not value > 0:
            raise self.error(column, f"found {value:g}, which must be above 0")
        return value

    def whole(self, column: str, low: int = 0, high: int = 9999) -> int:
        """A whole number from `low` to `high`."""
        value = self.number(column, low, high)
        if not value.is_integer():
            raise self.error(column, f"found {value:g}, where a whole number is needed")
        return int(value)

    def label(self, column: str) -> str:
        """A name, in lower case and with `_` for its spaces."""
        if not self.has(column):
            raise self.error(column, "found nothing, where a name is needed")
        return "_".join(self.table.text(self.row, column).lower().split())

    def choice(self, column: str, known: Collection[str]) -> str:
        """One of the `known` names. A column with only one choice may be left out."""
        if len(known) == 1 and column not in self.table.header:
            return next(iter(known))
        name = self.label(column)
        if name not in known:
            raise self.error(column, unknown(column, name, known))
        return name

    def once(self, column: str, *key: Hashable) -> None:
        """Refuse the row if an earlier one had the same key."""
        first = self.seen.setdefault(key, self.row)
        if first != self.row:
            raise self.error(column, f"repeats {self.table.unit} {self.table.lines[first]}")


def records(table: Table, needed: str, allowed: str = "") -> Iterator[Record]:
    """A table's rows. `needed` and `allowed` name its columns, with spaces between them."""
    table.require(needed.split(), allowed.split())
    seen: dict[Hashable, int] = {}
    return (Record(table, row, seen) for row in range(len(table)))
