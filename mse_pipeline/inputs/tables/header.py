"""From rows of cells to a table: find the header under any titles, and check each row."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.tables.numbers import Cell, Convention, is_missing, is_number, is_word
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import once

_EMPTY = "\0"
"""In place of the name of a column that holds nothing."""
SAMPLE = 30
"""Rows that are looked at to find the header."""
_BELOW = 20
"""Rows with which the first is compared."""
_YEARS = range(1800, 2200)


class Row(NamedTuple):
    """The cells on one line of a file."""

    line: int
    cells: list[Cell]
    quoted: bool = False
    """Its first cell is."""

    @property
    def filled(self) -> int:
        """How many cells are not empty."""
        return len(self.cells) - self.cells.count("")

    @property
    def words(self) -> int:
        """How many cells are neither numbers nor missing."""
        return sum(map(is_word, self.cells))


class TableStart(NamedTuple):
    """The positions, among a file's rows, of the header and of the first row of data."""

    header: int | None
    data: int


def _text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:g}"


def find_start(rows: Sequence[Row], reading: Reading, spaces: bool = False) -> TableStart:
    """Find the header below any titles. `spaces` says that single spaces separate the cells."""
    rows = rows[:SAMPLE]
    numbers: list[int] = []  # in each row so far
    used = max(row.filled for row in rows[len(rows) // 2 :])
    headings: list[int] = []
    for k, row in enumerate(rows):
        numbers.append(sum(map(is_number, row.cells)))
        below_header = headings and min(rows[headings[-1]].filled, len(row.cells)) >= used
        if numbers[k] and row.filled >= min(2, used) and (numbers[k] > row.words or below_header):
            break
        if row.words and not numbers[k] and (row.filled > 1 or used <= 2):
            headings.append(k)
    else:
        headings = headings[:1]
        k = 0
    if reading.skip is not None:
        headings = [h for h in headings if h == 0]
        k = 0
    if headings:
        header = ([h for h in headings if rows[h].filled > 1] or headings)[-1]
        # Names have no spaces where a title has. So the later row is then not the header.
        while not spaces and header - 1 in headings:
            above = rows[header - 1]
            if above.filled < max(used, 2) or any(" " in str(cell) for cell in above.cells):
                break
            header -= 1
        return TableStart(header, header + 1)
    width = len(rows[k].cells)
    while k and numbers[k - 1] and len(rows[k - 1].cells) == width and rows[k - 1].filled > 1:
        k -= 1
    if k + 1 < len(rows) and _names_columns(rows[k], rows[k + 1], bool(reading.names)):
        return TableStart(k, k + 1)
    return TableStart(None, k)


def _names_columns(row: Row, below: Row, named: bool) -> bool:
    """Whether a row with numbers in it is a header all the same, as one of years or ages is."""
    texts = [_text(c) for c in row.cells if is_number(c)]
    if not texts or not all(text.isdecimal() and len(text) < 5 for text in texts):
        return False
    if row.quoted and not below.quoted:
        return True
    if named:  # by the user, so only quotes show a header
        return False
    values = list(map(int, texts))
    counting = values == list(range(values[0], values[0] + len(values)))
    series = len(values) > 2 or (len(values) == 2 and not 0 < values[0] < 1800)
    return row.words > below.words or (counting and series)


def has_row_names(header: Row, data: Sequence[Row], reading: Reading) -> bool:
    """Whether the rows begin with names that have no heading, as R's `write.table` gives."""
    first = [row.cells[0] for row in data]
    if len(data[0].cells) != len(header.cells) + 1 or not any(row.cells[-1] for row in data):
        return False
    counted = reading.row_names or first == [str(n + 1) for n in range(len(first))]
    return counted or all(row.quoted for row in data) or not any(map(is_number, first))


def _require_row_names(file: InputFile, header: Row, data: Sequence[Row], reading: Reading) -> None:
    """Refuse unquoted row names that may be a counter under a header that lacks a name."""
    if data[0].quoted or reading.row_names:
        return
    counter = re.fullmatch(r"(?i)i|n?(sim|iter\w*|draw|sample|mcmc|rep)", str(header.cells[0]))
    thousands = all(
        re.fullmatch(r"\d{3}([.,]\d*)?", str(row.cells[1:2] and row.cells[1])) for row in data
    )
    short = f"{file}: the header on line {header.line} has one name fewer than the rows have values"
    if counter or (thousands and not reading.delimiter):
        raise InputError(f"{short}. Name each column, or set `row_names` if the first holds them")
    once(f"{short}, so the first column is taken for R's row names")


def _titles(
    file: InputFile, rows: Sequence[Row], start: TableStart, reading: Reading, unit: str
) -> list[str]:
    """A name for each cell of a row. Says which rows above the table are passed over."""
    data = rows[start.data :]
    if not data:
        raise file.error("needs a header and at least one row")
    above = rows[: start.data if start.header is None else start.header]
    if above:
        once(f"{file}: passed over as a title: {unit} {abridged(row.line for row in above)}")
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    titles = []
    if start.header is not None:
        header = rows[start.header]
        titles = [_text(c) for c in header.cells]
        if reading.names:
            once(f"{file}: {unit} {header.line} is taken for a header, which `names` replaces")
        elif any(map(is_number, header.cells)):
            once(
                f"{file}: {unit} {header.line} is taken for the header. If it is data, set `names`"
            )
        if has_row_names(header, data, reading):
            _require_row_names(file, header, data, reading)
            titles = ["", *titles]
        named = max(k + 1 for k, title in enumerate(titles) if title)
        spare = all(not any(row.cells[len(titles) :]) for row in data)
        if any(len(row.cells) == len(titles) for row in data) or width < named or not spare:
            width = len(titles)
    for row in data:
        if len(row.cells) != width:
            model = (
                "others have" if start.header is None else f"the header, {unit} {header.line}, has"
            )
            raise file.error(
                f"{unit} {row.line} has {len(row.cells)} values, but {model} {width}. "
                "If the layout is misread, set `delimiter`, `skip` or `row_names`"
            )
    titles = (titles + [""] * width)[:width]
    used = [k for k in range(width) if titles[k] or any(row.cells[k] != "" for row in data)]
    if reading.names and len(reading.names) != len(used):
        raise file.error(f"has {len(used)} columns, but `names` gives {len(reading.names)}")
    for position, k in enumerate(used):
        unnamed = "" if position == 0 and start.header is not None else f"column{position + 1}"
        titles[k] = reading.names[position] if reading.names else titles[k] or unnamed
    kept = set(used)
    return [title if k in kept else _EMPTY for k, title in enumerate(titles)]


def table_of(
    file: InputFile,
    rows: Sequence[Row],
    start: TableStart,
    reading: Reading,
    usual: str | None,
    unit: str,
) -> Table:
    """Make a table of rows. `usual` is the decimal mark to take where no cell shows it."""
    titles = _titles(file, rows, start, reading, unit)
    data = rows[start.data :]
    columns = zip(titles, zip(*(row.cells for row in data), strict=True), strict=True)
    kept = [(title, column) for title, column in columns if title != _EMPTY]
    convention = Convention(reading.decimal, grouped=True)
    if reading.decimal is None:
        cells = list(itertools.chain.from_iterable(column for _, column in kept))
        in_doubt = usual is None or any("," in cell for cell in cells if isinstance(cell, str))
        convention = Convention.of(cells if in_doubt else (), usual)
    names, values = zip(*kept, strict=True)
    return Table(file, names, values, [row.line for row in data], convention, unit)


def with_one_header(table: Table, reading: Reading) -> Table:
    """Refuse a second row of headings, which must not be taken for the first row of data."""
    if reading.names and reading.skip is not None:  # the user has said where the data begin
        return table
    row = 0 if _begins_with_headings(table) else _repeat_of_header(table)
    if row is None:
        return table
    cells = (_text(column[row]) for column in table.columns)
    raise table.path.error(
        f"{table.unit} {table.lines[row]} ({abridged(filter(None, cells), 4)}) looks "
        "like a second header, which is not data. Keep one row of names, such as numbers[1]. Or "
        "set `names`, and `skip` for all that is above the data"
    )


def _begins_with_headings(table: Table) -> bool:
    """Whether the first row holds units, or the ages or years under a merged cell."""
    labels: list[float] = []
    words = gaps = merged = alike = 0
    for name, cells in zip(table.header, table.columns, strict=True):
        below = [cell for cell in cells[1 : 1 + _BELOW] if not is_missing(cell)]
        if not name or not below or not all(map(is_number, below)):
            continue
        first = cells[0].removesuffix("+") if isinstance(cells[0], str) else cells[0]
        if is_missing(first):
            gaps += 1
        elif not is_number(first):
            words += 1
        else:
            try:
                label, *values = map(table.convention.read, (first, *below))
            except ValueError:
                return False
            if not label.is_integer():
                return False
            labels.append(label)
            merged += bool(re.fullmatch(r"column\d+", name))
            alike += not _stands_apart(label, values)
    if not labels:
        return words > 1 or (words == 1 and gaps > 0)
    if len(labels) < 2 or not _is_series(labels):
        return False
    under_merged = 0 < merged < len(table.header)
    if under_merged and gaps + words:
        return True
    return not alike and bool(
        len(labels) > 2 or labels[0] in _YEARS or under_merged or words + gaps
    )


def _stands_apart(label: float, values: list[float]) -> bool:
    if label in _YEARS and not any(_YEARS[0] <= value <= _YEARS[-1] for value in values):
        return True
    fractions = sum(not value.is_integer() for value in values)
    return 2 * fractions > len(values) or (len(values) > 2 and min(values) > 10 * max(label, 1))


def _is_series(labels: list[float]) -> bool:
    """Whether labels rise evenly, perhaps starting again for the next quantity."""
    steps = [after - before for before, after in itertools.pairwise(labels)]
    rises = [step for step in steps if step > 0]
    return len(set(rises)) == 1 and 2 * len(rises) > len(steps) and min(labels) >= 0


def _repeat_of_header(table: Table) -> int | None:
    """The row that repeats a header of numbers, as when whole tables were stacked."""
    named = [(t, cells) for t, cells in zip(table.titles, table.columns, strict=True) if t]
    if len(named) < 3 or not all(title.isdecimal() for title, _ in named):
        return None
    rows = list(range(len(table)))
    for title, cells in named:
        rows = [
            k for k in rows if cells[k] == (title if isinstance(cells[k], str) else float(title))
        ]
    return next(iter(rows), None)
