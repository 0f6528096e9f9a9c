"""Delimited text: comments, the delimiter, and a fast way through plain numbers."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mse_pipeline.errors import InputError, abridged
from mse_pipeline.inputs.addresses import is_url
from mse_pipeline.inputs.file import MOST_VALUES, InputFile
from mse_pipeline.inputs.tables.header import (
    SAMPLE,
    Row,
    Start,
    find_start,
    has_row_names,
    table_of,
    with_one_header,
)
from mse_pipeline.inputs.tables.numbers import Cell, is_number, is_word
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import decoded, once

Line = tuple[int, str]

_ALIGNED = "  "  # runs of spaces, where single ones separate thousands
_DELIMITERS = ("\t", ";", "|", ",", " ", _ALIGNED)
_TOP = 4000  # bytes
_NAMED = {"tab": "\t", "space": " "}
# A spreadsheet's errors, such as #N/A and #DIV/0!, are values.
COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t])')
_BLANK = re.compile(r'[\s,;|"]*')
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|\[ *\n)')
_WORD = re.compile(r'"([^"]*)"(?=[ \t]|$)|([^ \t]+)')


def read_delimited(file: InputFile, data: bytes, reading: Reading) -> Table:
    reading.allow(file, "skip", "names")
    _require_room(file, last := _last_line(data))
    if _JSON.match(file.top(_TOP)):
        raise file.error("is JSON, not a table. Save the table as CSV")
    table = _plain_numbers(file, data, reading, last)
    table = table or _carefully(file, decoded(data, file, reading.encoding), reading)[0]
    return with_one_header(table, reading)


def _last_line(data: bytes) -> int:
    """The number of the last line that holds anything. NumPy counts faster than `bytes` does."""
    tail = data[-_TOP:]
    codes = np.frombuffer(data, np.uint8, len(data) - len(tail) + len(tail.rstrip()))
    pieces = np.array_split(codes, 1 + len(codes) // 2**18)
    return 1 + sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _require_room(file: InputFile, values: int) -> None:
    if values > MOST_VALUES:
        raise file.error(f"holds more than {MOST_VALUES:,} values. Thin it first")


def _carefully(file: InputFile, text: str, reading: Reading) -> tuple[Table, "_Layout"]:
    lines: list[Line] = []
    comments: list[Line] = []
    for line in list(enumerate(text.split("\n"), 1))[reading.skip :]:
        if not _BLANK.fullmatch(line[1]):
            (comments if COMMENT.match(line[1]) else lines).append(line)
    stated = None
    if lines and (excel := re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0][1])):
        stated, lines = excel[1], lines[1:]
    layout = _layout(file, lines, reading, stated)
    above = [line for line in comments if line[0] < lines[0][0]]
    if above and layout.start == (None, 0) and not reading.names:
        # NumPy's `savetxt` writes its header as a comment.
        number, text = above[-1]
        rows = _split(file, [(number, text.strip().lstrip("#").replace('"', ""))], layout.delimiter)
        names = tuple(rows[0].cells) if rows else ()
        if len(names) == layout.width > 1 and not any(map(is_number, names)):
            reading = reading.model_copy(update={"names": names})
    table = _table(file, lines, reading, layout)
    if among := comments[len(above) :]:
        once(f"{file}: passed over as a comment: line {abridged(number for number, _ in among)}")
    return table, layout


def table_from_lines(file: InputFile, lines: Sequence[Line], reading: Reading) -> Table:
    return _table(file, lines, reading, _layout(file, lines, reading, None))


def _table(file: InputFile, lines: Sequence[Line], reading: Reading, layout: "_Layout") -> Table:
    usual = None if layout.delimiter in (";", "\t") else "."  # as spreadsheets save, anywhere
    rows = _split(file, lines, layout.delimiter)
    return table_of(file, rows, layout.start, reading, usual, "line")


class _Layout(NamedTuple):
    delimiter: str
    rows: list[Row]
    start: Start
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
    sample, found, errors = lines[:SAMPLE], [], []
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
        found.append(_Layout(delimiter, rows, start, width, fits, row_names, share))
    if any(each.fits_header and each.width > 1 + each.row_names for each in found):
        found = [each for each in found if each.width > 1]
    best = max(found, key=_merit, default=None)
    if errors and not (best and best.fits_header):
        raise errors[0]
    if best is None:
        raise file.error("needs a header and at least one row")
    for other in found if best.delimiter in (",", " ", _ALIGNED) or best.width == 1 else ():
        all_numbers = other.share_of_numbers == best.share_of_numbers == 1
        if all_numbers and other.width != best.width and _rivals(best, other):
            line, text = next(each for each in lines if each[0] == best.rows[-1].line)
            fewer, more = sorted((best.width, other.width))
            raise file.error(
                f"line {line}, {text[:40]!r}, may hold {fewer} or {more} "
                'values. Set `delimiter` (the flag --delimiter); for a single column, to ";"'
            )
    _require_room(file, len(lines) * best.width)
    return best


def _merit(layout: _Layout) -> tuple[bool, float, bool, bool]:
    regular = all(len(row.cells) == layout.width for row in layout.rows[layout.start.data :])
    return layout.fits_header, layout.share_of_numbers, " " not in layout.delimiter, regular


def _rivals(best: _Layout, other: _Layout) -> bool:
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
    reader, first = csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=True), 0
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
        cells, waiting = [], ""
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


def _plain_numbers(file: InputFile, data: bytes, reading: Reading, last: int) -> Table | None:
    """A long table of nothing but numbers: its top carefully, and then all of it by pandas."""
    end = 0
    for _ in range(8):
        end = data.find(b"\n", end) + 1
    end = data.find(b"\n", max(end, _TOP)) + 1
    if not end or b"\0" in data:
        return None
    try:
        text = data[:end].decode("utf-8-sig").replace("\r\n", "\n")
        top, layout = _carefully(file, text, reading)
    except ValueError:
        return None
    lines, delimiter = range(top.lines[0], last + 1), layout.delimiter
    _require_room(file, len(lines) * layout.width)
    plain = delimiter != _ALIGNED and top.convention.decimal == "."
    if not plain or len(top) < 4 or len(top.titles) != layout.width:
        return None
    try:
        expected = list(top.numbers(top.header[-1]))
    except (ValueError, OverflowError):
        return None
    import pandas as pd  # slow to import, and a short table is read without it

    # Before 3.1, pandas' usual conversion could be wrong in the last place.
    is_old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exactly: dict[str, Any] = {"float_precision": "round_trip"} if is_old else {}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            # pandas reads a file on disk with several threads. Told a `dtype`, it converts column
            # by column, which takes over twice as long once the file outgrows the CPU's cache.
            frame = pd.read_csv(
                file.address if file.is_as_read() else io.BytesIO(data),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                skiprows=lines[0] - 1,
                na_filter=False,
                compression=None,
                **exactly,
            )
    except (ValueError, OverflowError):
        return None
    if (
        frame.shape != (len(lines), layout.width)
        or any(dtype.kind not in "iuf" for dtype in frame.dtypes)
        or not (is_url(file.address) or file.is_as_read())
    ):
        return None
    columns = [column.to_numpy(float) for _, column in frame.items()]
    # A quotation in a title could have made pandas start on another line.
    if top.lines[-1] != lines[len(top) - 1] or list(columns[-1][: len(top)]) != expected:
        return None
    return Table(file, top.titles, columns, lines)
