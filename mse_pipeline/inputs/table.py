"""Delimited tables with a header."""

import csv
import io
import math
import re
from collections import Counter
from dataclasses import dataclass

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.text import read_text

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


@dataclass(frozen=True)
class Table:
    path: InputFile
    header: tuple[str, ...]
    rows: list[list[str]]
    lines: list[int]
    """The line of the file on which each row ends."""

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}, column {column}: {cause}")

    def text(self, row: int, column: str) -> str:
        return self.rows[row][self.header.index(column)] if column in self.header else ""

    def number(self, row: int, column: str) -> float:
        return self._parsed(self.text(row, column), row, column)

    def numbers(self, column: str) -> list[float]:
        index = self.header.index(column)
        return [self._parsed(cells[index], row, column) for row, cells in enumerate(self.rows)]

    def _parsed(self, text: str, row: int, column: str) -> float:
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text)):
            found = repr(text) if text else "nothing"
            raise self.error(row, column, f"found {found}, where a number such as 1234.5 is needed")
        return value


def normal_name(name: str) -> str:
    """A name without regard to case or spaces."""
    return "".join(name.split()).lower()


def read_table(path: InputFile) -> Table:
    """A table separated by commas, semicolons or tabs. Empty rows and `#` lines are passed over."""
    lines = ["" if line.startswith("#") else line for line in read_text(path).split("\n")]
    first = next((line for line in lines if line.strip(" ,;\t")), "")
    delimiter = max(",;\t", key=first.count)
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=delimiter, strict=True)
    rows, numbers = [], []
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                rows.append(cells)
                numbers.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    if len(rows) < 2:
        raise InputError(f"{path}: needs a header and at least one row")
    for cells, number in zip(rows, numbers, strict=True):
        if len(cells) != len(rows[0]):
            raise InputError(
                f"{path}: line {number} has {len(cells)} values, "
                f"but the header on line {numbers[0]} has {len(rows[0])}"
            )
    used = [index for index in range(len(rows[0])) if any(cells[index] for cells in rows)]
    if len(used) < len(rows[0]):
        rows = [[cells[index] for index in used] for cells in rows]
    header = tuple(map(normal_name, rows[0]))
    if repeated := [name for name, count in Counter(header).items() if count > 1]:
        raise InputError(f"{path}: line {numbers[0]}: the column {repeated[0]!r} appears twice")
    return Table(path, header, rows[1:], numbers[1:])
