"""A sheet of an Excel workbook, whose rows are then treated like those of text."""

import io
import itertools
import zipfile
from collections.abc import Iterator
from typing import Any

from mse_pipeline.errors import abridged
from mse_pipeline.inputs.file import MOST_BYTES, InputFile
from mse_pipeline.inputs.formats.delimited import COMMENT
from mse_pipeline.inputs.formats.refusals import (
    TOO_LARGE_UNPACKED,
    RefusalError,
    one_of,
    refusing,
    require_room,
)
from mse_pipeline.inputs.tables.header import Row, find_start, table_of, with_one_header
from mse_pipeline.inputs.tables.numbers import as_cell
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import once

XLSX_MARK = b"PK\3\4"
XLS_MARK = b"\xd0\xcf\x11\xe0"

Sheets = dict[str, Iterator[list[Any]]]
"""The rows of each sheet, by its name."""


def read_sheet(file: InputFile, data: bytes, reading: Reading) -> Table:
    """The table in the chosen sheet, or in the only one with content."""
    reading.allow(file, "skip", "names", "sheet")
    with refusing(file):
        sheets = _xlsx(data) if data.startswith(XLSX_MARK) else _xls(data)
        rows = _chosen_rows(sheets, reading.sheet)
    rows = [row for row in rows if row.line > (reading.skip or 0)]
    comments = [row for row in rows if COMMENT.match(str(row.cells[0]))]
    if comments:
        once(f"{file}: passed over as a comment: row {', '.join(str(r.line) for r in comments)}")
        rows = [row for row in rows if row not in comments]
    if not rows:
        raise file.error("needs a header and at least one row")
    table = table_of(file, rows, find_start(rows, reading), reading, ".", "row")
    return with_one_header(table, reading)


def _chosen_rows(sheets: Sheets, chosen: str | None) -> list[Row]:
    """A sheet's rows that hold anything, padded to one width."""
    with_content = {}
    for name, values in sheets.items():
        filled = _filled_rows(values)
        first = next(filled, None)
        if first:
            with_content[name] = itertools.chain([first], filled)
    rows = []
    width = 0
    for row in with_content[one_of("sheet", with_content, chosen)]:
        rows.append(row)
        width = max(width, len(row.cells))
        require_room(len(rows) * width)
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _filled_rows(rows: Iterator[list[Any]]) -> Iterator[Row]:
    for number, values in enumerate(rows, 1):
        cells = [as_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(number, cells)


def _xlsx(data: bytes) -> Sheets:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if "[Content_Types].xml" not in archive.namelist():
        held = abridged(archive.namelist())
        raise RefusalError(f"is an archive of {held}, not a workbook. Save the table as CSV")
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise RefusalError(TOO_LARGE_UNPACKED)
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)

    def rows(name: str) -> Iterator[list[Any]]:
        for book in (values, formulas):
            book[name].reset_dimensions()  # some programs state too small a size
        # A formula that was never computed must not pass for a missing value.
        for computed, written in zip(values[name].iter_rows(), formulas[name].values, strict=True):
            yield [
                text if cell.value is None and cell.data_type != "str" else cell.value
                for cell, text in zip(computed, written, strict=True)
            ]

    return {sheet.title: rows(sheet.title) for sheet in values.worksheets}


def _xls(data: bytes) -> Sheets:
    import xlrd

    words = {
        xlrd.XL_CELL_ERROR: "#ERROR!",
        xlrd.XL_CELL_DATE: "a date",
        xlrd.XL_CELL_BOOLEAN: "yes or no",
    }
    absent = (xlrd.XL_CELL_ERROR, 0x2A)  # the code of #N/A

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for row in sheet.get_rows():
            yield ["" if (c.ctype, c.value) == absent else words.get(c.ctype, c.value) for c in row]

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return {sheet.name: rows(sheet) for sheet in book.sheets()}
