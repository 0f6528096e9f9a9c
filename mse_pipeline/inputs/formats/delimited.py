"""Delimited text: its comments, its delimiter and its cells."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs.file import MOST_VALUES, InputFile
from mse_pipeline.inputs.formats.refusals import refusing, require_room
from mse_pipeline.inputs.tables.header import (
    SAMPLE,
    Row,
    TableStart,
    find_start,
    has_row_names,
    table_of,
    with_one_header,
)
from mse_pipeline.inputs.tables.numbers import Cell, is_number, is_word
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import once

Line = tuple[int, str]

_ALIGNED = "  "  # runs of spaces, where single ones separate thousands
_DELIMITERS = ("\t", ";", "|", ",", " ", _ALIGNED)
_TOP = 4000  # characters, from which a long table's names and decimal mark are taken
_NAMED = {"tab": "\t", "space": " "}
# A spreadsheet's errors, such as #N/A and #DIV/0!, are values.
COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t])')
_BLANK = re.compile(r'[\s,;|"]*')
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|\[ *\n)')
_WORD = re.compile(r'"([^"]*)"(?=[ \t]|$)|([^ \t]+)')


def read_delimited(file: InputFile, text: str, reading: Reading) -> Table:
    """The table in a text, which may have titles, comments and any usual delimiter."""
    reading.allow(file, "skip", "names")
    if _JSON.match(text):
        raise file.error("is JSON, not a table. Save the table as CSV")
    if len(text) > MOST_VALUES:  # its lines may not fit in memory, so judge by the last
        last = text[-100_000:].rstrip().rpartition("\n")[2]
        with refusing(file):
            require_room(text.count("\n") * (1 + max(map(last.count, "\t;|,"))))
    lines: list[Line] = []
    comments: list[Line] = []
    for number, line in enumerate(text.split("\n"), 1):
        if number > (reading.skip or 0) and not _BLANK.fullmatch(line):
            group = comments if COMMENT.match(line) else lines
            group.append((number, line))
    excel = re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0][1]) if lines else None
    if excel:
        del lines[0]
    layout = _layout(file, lines, reading, excel[1] if excel else None)
    above = [comment for comment in comments if comment[0] < lines[0][0]]
    named = _with_names_in(above[-1], file, layout, reading) if above else reading
    table = _long_table(file, lines, named, layout) or _table(file, lines, named, layout)
    among = [number for number, _ in comments[len(above) :]]
    if among:
        once(f"{file}: passed over as a comment: line {abridged(among)}")
    first_line = text[:200_000].partition("\n")[0]
    return with_one_header(replace(table, first_line=first_line), reading)


def table_from_lines(file: InputFile, lines: Sequence[Line], reading: Reading) -> Table:
    """The table in some numbered lines of a file."""
    return _table(file, lines, reading, _layout(file, lines, reading, None))


def _with_names_in(comment: Line, file: InputFile, layout: "_Layout", reading: Reading) -> Reading:
    """Take a comment for the header of a table that has none, as NumPy's `savetxt` writes it."""
    if layout.start != (None, 0) or reading.names:
        return reading
    number, text = comment
    rows = _split(file, [(number, text.strip().lstrip("#").replace('"', ""))], layout.delimiter)
    names = tuple(rows[0].cells) if rows else ()
    if len(names) == layout.width > 1 and not any(map(is_number, names)):
        return reading.model_copy(update={"names": names})
    return reading


def _long_table(
    file: InputFile, lines: Sequence[Line], reading: Reading, layout: "_Layout"
) -> Table | None:
    """A long table whose cells pandas converts. None unless each line is a full row of numbers."""
    one_row_a_line = [row.line for row in layout.rows] == [number for number, _ in lines[:SAMPLE]]
    at_top = max(SAMPLE, _TOP // len(lines[-1][1]))
    if len(lines) <= at_top or layout.delimiter == _ALIGNED or not one_row_a_line:
        return None
    import pandas as pd  # slow to import, and a short table is read without it

    # Before 3.1, pandas' usual conversion could be wrong in the last place.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exactly: dict[str, Any] = {"float_precision": "round_trip"} if is_old else {}
    numbers, texts = zip(*lines[layout.start.data :], strict=True)
    body = io.BytesIO("\n".join(texts).encode())
    delimiter = r"\s+" if layout.delimiter == " " else layout.delimiter
    try:
        top = _table(file, lines[:at_top], reading, layout)
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(body, sep=delimiter, header=None, na_filter=False, **exactly)
    except (ValueError, OverflowError):
        return None
    is_plain = top.convention.decimal == "." and all(dtype.kind in "iuf" for dtype in frame.dtypes)
    if not is_plain or frame.shape != (len(numbers), len(top.titles)):
        return None
    columns = [column.to_numpy(float) for _, column in frame.items()]
    return replace(top, columns=columns, lines=numbers)


def _table(file: InputFile, lines: Sequence[Line], reading: Reading, layout: "_Layout") -> Table:
    usual = None if layout.delimiter in (";", "\t") else "."  # as spreadsheets save, anywhere
    rows = _split(file, lines, layout.delimiter)
    return table_of(file, rows, layout.start, reading, usual, "line")


class _Layout(NamedTuple):
    """How the first lines of a table look under one delimiter."""

    delimiter: str
    rows: list[Row]
    start: TableStart
    width: int
    fits_header: bool
    row_names: bool
    share_of_numbers: float


def _layout(
    file: InputFile, lines: Sequence[Line], reading: Reading, stated: str | None
) -> _Layout:
    """The delimiter under which the first rows fit their header, and most cells are numbers.

    `csv.Sniffer` misses the delimiter in 291 of the 1,000 tables that `test_tables.py` writes (in
    89 without their titles and comments), and this reads them all.
    """
    stated = _NAMED.get(reading.delimiter, reading.delimiter) if reading.delimiter else stated
    delimiters = [stated] if stated else _DELIMITERS
    sample = lines[:SAMPLE]
    layouts = []
    errors = []
    present = [d for d in delimiters if " " in d or any(d in text for _, text in sample)]
    for delimiter in present or delimiters:
        try:
            rows = _split(file, sample, delimiter, whole=len(lines) <= SAMPLE)
        except InputError as error:
            errors.append(error)
            continue
        if not rows:
            continue
        start = find_start(rows, reading, spaces=delimiter == " ")
        data = rows[start.data :] or rows
        width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
        cells = [cell for row in data for cell in row.cells if cell]
        share = sum(not is_word(cell) for cell in cells) / len(cells)
        heading = len(reading.names) if start.header is None else len(rows[start.header].cells)
        row_names = start.header is not None and has_row_names(rows[start.header], data, reading)
        fits = (heading == width or row_names) and share > 0
        layouts.append(_Layout(delimiter, rows, start, width, fits, row_names, share))
    if any(layout.fits_header and layout.width > 1 + layout.row_names for layout in layouts):
        layouts = [layout for layout in layouts if layout.width > 1]
    best = max(layouts, key=_merit, default=None)
    if errors and not (best and best.fits_header):
        raise errors[0]
    if best is None:
        raise file.error("needs a header and at least one row")
    rival = next((other for other in layouts if _rivals(best, other)), None)
    if rival:
        line = best.rows[-1].line
        fewer, more = sorted((best.width, rival.width))
        raise file.error(
            f"line {line}, {dict(sample)[line][:40]!r}, may hold {fewer} or {more} "
            'values. Set `delimiter` (the flag --delimiter); for a single column, to ";"'
        )
    with refusing(file):
        require_room(len(lines) * best.width)
    return best


def _merit(layout: _Layout) -> tuple[bool, float, bool, bool]:
    regular = all(len(row.cells) == layout.width for row in layout.rows[layout.start.data :])
    return layout.fits_header, layout.share_of_numbers, " " not in layout.delimiter, regular


def _rivals(best: _Layout, other: _Layout) -> bool:
    """Whether another delimiter reads the lines as well as the best, but into other numbers."""
    may_be_within_numbers = best.delimiter in (",", " ", _ALIGNED) or best.width == 1
    all_numbers = other.share_of_numbers == best.share_of_numbers == 1
    if not (may_be_within_numbers and all_numbers) or other.width == best.width:
        return False
    if best.fits_header:
        return other.fits_header and other.row_names != best.row_names
    return best.start.header is None or best.width == 1


def _split(file: InputFile, lines: Sequence[Line], delimiter: str, whole: bool = True) -> list[Row]:
    rows = []
    if delimiter in (" ", _ALIGNED):
        for number, text in lines:
            cells = (
                [quoted or bare for quoted, bare in _WORD.findall(text)]
                if delimiter == " "
                else [cell.strip('"') for cell in re.split(r"[ \t]{2,}|\t", text.strip())]
            )
            rows.append(_row(number, text, cells, " "))
        return [row for row in rows if row.filled]
    stray = re.compile(f'" +(?=$|{re.escape(delimiter)})')
    texts = ((stray.sub('"', text) if '"' in text else text) + "\n" for _, text in lines)
    reader = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True)
    first = 0
    try:
        for cells in reader:
            rows.append(_row(*lines[first], cells, delimiter))
            first = reader.line_num
    except csv.Error as error:
        if whole or reader.line_num < len(lines):
            cause = f"a quotation mark is out of place ({error})"
            raise file.error(f"line {lines[first][0]}: {cause}") from None
    return [row for row in rows if row.filled]


def _row(number: int, text: str, parts: list[str], delimiter: str) -> Row:
    cells: list[Cell] = [part.strip() for part in parts]
    if "[" in text or "(" in text:  # a name such as N[1,2] is seldom quoted
        cells = []
        waiting = ""
        for k, part in enumerate(parts):
            waiting += part
            closes = re.match(r"\s*[\w*]+\s*[\])]?\.?\s*$", "".join(parts[k + 1 : k + 2]))
            is_open = closes and re.search(r"\w[\[(][\w*, ]+$", waiting)
            if is_open and re.search(r"[\])]", "".join(parts[k + 1 : k + 4])):
                waiting += delimiter
            else:
                cells.append(waiting.strip())
                waiting = ""
    return Row(number, cells, text.lstrip().startswith('"'))
