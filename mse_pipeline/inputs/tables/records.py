"""A table row by row, each value checked as it is taken."""

import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass

from mse_pipeline.errors import InputError, unknown
from mse_pipeline.inputs.tables.table import Table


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
