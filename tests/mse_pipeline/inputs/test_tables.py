"""One table, saved in every way, is always the same numbers; a doubtful one is refused."""

import random
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from mse_pipeline import InputError
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats.choose import read_table
from mse_pipeline.inputs.tables.table import Reading

NAMES = ["year", "survey", "n[1,2]", "cv"]


def read(path, content=None, **settings):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(InputFile.of(path), Reading(**settings))
    return {name: table.numbers(name, gaps=True).tolist() for name in table.header if name}


def written(rng):
    """A table in a random combination of forms, and its numbers."""
    count = rng.choice([1, 2, 2, 5, 5, 45, 200])
    rows = [
        [
            2000 + k,
            round(rng.uniform(1e3, 9e6), 1),
            round(rng.uniform(-9, 9), 3),
            rng.randint(1, 99) / 128,
        ]
        for k in range(count)
    ]
    delimiter, decimal = rng.choice([",", ";", "\t", " ", "    "]), rng.choice(".,")
    spaced = not delimiter.strip(" ")
    group = rng.choice(["", "", "\u00a0", *[" "] * (delimiter != " ")])
    exponent, missing = (
        rng.choice(["", "", "D", "e"]),
        rng.choice(["NA", "-", *[""] * (not spaced)]),
    )
    if rng.random() < 0.5:
        rng.choice(rows)[1] = np.nan

    def cell(column, value):
        text = str(value)
        if np.isnan(value):
            text = missing
        elif column == 1:
            text = f"{value:,}".replace(",", group)
        elif column == 3 and exponent:
            text = f"{value:.8e}".replace("e", exponent)
        text = text.replace(".", decimal)
        return f'"{text}"' if delimiter in text else text

    pad = "" if spaced else rng.choice(["", " "])
    header = [rng.choice([str.upper, str.title, str])(name) + pad for name in NAMES]
    grid = [header, *([cell(*each) for each in enumerate(row)] for row in rows)]
    style = rng.choice(
        ["plain", "plain", "write.table", *["write.csv", "empty columns"] * (not spaced)]
    )
    if style.startswith("write"):
        grid[0] = ['""'] * (style == "write.csv") + [f'"{name}"' for name in header]
        grid[1:] = [[f'"{k + 1}"', *row] for k, row in enumerate(grid[1:])]
    elif style == "empty columns":
        grid = [["", *row[:2], "", *row[2:], ""] for row in grid]
    lines, padding = [delimiter.join(row) for row in grid], delimiter * (len(grid[0]) - 1)
    for extra in ("", padding, "# revised in 2019, é"):
        if rng.random() < 0.3:
            lines.insert(rng.randint(0, len(lines)), extra)
    for title in ("Table 3. Surveys of sardine, 1984-2015", "Relevés acoustiques" + padding):
        if rng.random() < 0.3:
            lines.insert(0, title)
    end = rng.choice(["\n", "\r\n", "\r"])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
    mark = "\ufeff" if encoding.endswith("e") else ""
    return (mark + end.join(lines) + rng.choice([end, ""])).encode(encoding), np.array(rows)


SEEDS = [range(250), pytest.param(range(250, 1000), marks=pytest.mark.slow)]


@pytest.mark.parametrize("seeds", SEEDS)
def test_every_form_gives_the_same_numbers(tmp_path, seeds):
    for seed in seeds:
        content, expected = written(random.Random(seed))
        found = read(tmp_path / "t.csv", content)
        assert list(found) == NAMES, content
        np.testing.assert_array_equal(np.array(list(found.values())).T, expected, str(content))


@pytest.mark.parametrize("seeds", SEEDS)
def test_damaged_text_is_read_or_refused_with_our_error(tmp_path, seeds):
    refused = 0
    for seed in seeds:
        content = bytearray(written(rng := random.Random(seed))[0])
        for _ in range(rng.randint(0, 4)):
            content[rng.randrange(len(content))] = rng.choice(b'\0\xff",;\n# [x')
        try:
            read(tmp_path / "t.csv", bytes(content[: rng.randint(0, 2 * len(content))]))
        except InputError as error:
            refused += str(error).startswith(str(tmp_path / "t.csv"))
    assert refused > len(seeds) / 2


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("sep=;\nx;y\n1,5;2\n", {"x": [1.5], "y": [2]}),
        ("x\n0,5\n0,25\n", {"x": [0.5, 0.25]}),
        ("x y\n1.5-105 \u22122\n", {"x": [1.5e-105], "y": [-2]}),
        ('x,y\n"1,234","12,345.5"\n', {"x": [1234], "y": [12345.5]}),
        ("x;y\n1.234;12.345,5\n", {"x": [1234], "y": [12345.5]}),
        ("1.5 2\n3 4\n", {"column1": [1.5, 3], "column2": [2, 4]}),
        ("# a b\n1.5 2\n", {"a": [1.5], "b": [2]}),
        ("0,1\n0.5,2\n", {"0": [0.5], "1": [2]}),
        ("year,1,2\n2000,0.5,3\n", {"year": [2000], "1": [0.5], "2": [3]}),
        ('"2001","2003"\n10.5,11.5\n', {"2001": [10.5], "2003": [11.5]}),
        ("1,2,3\n0.9,0.8,0.7\n", {"1": [0.9], "2": [0.8], "3": [0.7]}),
        ("r,R\n1,2\n", {"r": [1], "R": [2]}),
        ("x,y\n#N/A,2\n1,3\n", {"x": [np.nan, 1], "y": [2, 3]}),
        ("x,y\n2016,\n2017,3\n", {"x": [2016, 2017], "y": [np.nan, 3]}),
    ],
)
def test_other_habits(tmp_path, content, expected):
    np.testing.assert_equal(read(tmp_path / "t.csv", content), expected)


@pytest.mark.parametrize(
    ("content", "message", "setting", "expected"),
    [
        ('x,y\n"1,234",2\n', "line 2, column x: found '1,234'.*decimal", {"decimal": "."}, 1234),
        ("x\ty\n1,234\t2\n", "may be 1.234 or 1234", {"decimal": ","}, 1.234),
        ("x\ty\n1.234\t987\n", "may be 1.234 or 1234", {"decimal": ","}, 1234),
        ("x y\n1 234 0,2\n2 345 0,3\n", "one name fewer", {"delimiter": "space"}, 234),
        ("x;y\n1.234;2\n", "may be 1.234 or 1234", {"decimal": "."}, 1.234),
        ("x\n1,5\n2,7\n", "may hold 1 or 2 values.*delimiter", {"delimiter": ";"}, 1.5),
        ("x\n1 234\n2 345\n", "may hold 1 or 2 values", {"delimiter": "space"}, 234),
        ("x y\n501 0.5 9\n502 0.6 8\n", "has 3 values.*row_names", {"row_names": True}, 0.5),
        ("1,2\n3,4\nx,y\n7,8\n", "found 'x'|may hold", {"skip": 2}, 7),
    ],
)
def test_doubt_is_refused_until_a_setting_ends_it(tmp_path, content, message, setting, expected):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv", content)
    assert read(tmp_path / "t.csv", **setting)["x"][0] == expected


@pytest.mark.parametrize("before", [1, 900])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2", " has 2 values, but the header, line 1, has 3"),
        ("1,2,5,", " has 4 values"),
        ("1,two,3", ", column B: found 'two'"),
        ("1,inf,3", ", column B: found"),
        ("1,1_0,3", ", column B: found '1_0'"),
        ("#DIV/0!,2,3", ", column a: found '#DIV/0!'"),
        ("Total,2,3", ", column a: found 'Total'"),
        ('1,2,"3', ": a quotation mark is out of place"),
    ],
)
def test_a_bad_row_is_named(tmp_path, before, row, message):
    with pytest.raises(InputError, match=re.escape(f"t.csv: line {before + 2}{message}")):
        read(tmp_path / "t.csv", "a,B,c\n" + "1.5,2,3\n" * before + f"{row}\n4,5,6\n")


def test_a_header_that_lacks_a_name_is_not_taken_for_row_names(tmp_path):
    with pytest.raises(InputError, match="line 2 has 3 values"):
        read(tmp_path / "t.csv", "year,survey\n2015,1.5,2\n2016,3,4\n")


def test_rows_that_are_passed_over_are_mentioned(tmp_path, caplog):
    read(tmp_path / "t.csv", "My surveys\nx,y,z\n1,2,3\n#4,5,6\n")
    assert "title: line 1" in caplog.text
    assert "comment: line 4" in caplog.text


@pytest.mark.parametrize("header", ['"2001","2002"', "inf,nan"])
def test_a_row_that_names_replace_is_mentioned(tmp_path, caplog, header):
    assert read(tmp_path / "t.csv", f"{header}\n0.5,2\n", names=("a", "b"))["a"] == [0.5]
    assert "line 1 is taken for a header" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("name", ["é", "ø€", "größe", "année±µ"])
def test_the_names_in_a_short_file_are_kept(tmp_path, caplog, encoding, name):
    assert read(tmp_path / "t.csv", f"{name}\n1\n".encode(encoding)) == {name: [1]}
    assert ("Windows-1252" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["cp1250", "Windows-1250", "utf-16-le", "utf_16_be", "UTF8"])
def test_a_stated_encoding_is_used(tmp_path, encoding):
    assert read(tmp_path / "t.csv", "śledź\n1\n".encode(encoding), encoding=encoding) == {
        "śledź": [1]
    }


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("x\n1\n".encode("utf-16-le"), None, "UTF-16 with no byte-order mark, save it as UTF-8"),
        ("x\n12".encode("utf-16")[:-1], None, "is damaged, or is not utf-16"),
        (b"\xef\xbb\xbf\xe9\n1\n", None, "is damaged, or is not utf-8"),
        (b"\xe9\n1\n", "utf-8", "is damaged, or is not utf-8"),
        (b"x\n1\n", "western", "unknown encoding 'western'"),
        (b"", "cp1250", "needs a header"),
    ],
)
def test_bytes_that_are_not_the_text_they_claim_are_refused(tmp_path, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv", content, encoding=encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_empty_file_is_refused(tmp_path, encoding):
    with pytest.raises(InputError, match="needs a header"):
        read(tmp_path / "t.csv", "".encode(encoding))


def test_a_title_from_dos_does_not_stop_a_table(tmp_path):
    assert read(tmp_path / "t.csv", "Fänge Rügen\nx,y,z\n1,2,3\n".encode("cp850"))["z"] == [3]


def test_points_in_a_long_table_may_still_separate_thousands(tmp_path):
    with pytest.raises(InputError, match=r"may be 1\.234 or 1234"):
        read(tmp_path / "t.csv", "x;y\n" + "1.234;2\n" * 900)
    assert read(tmp_path / "t.csv", decimal=",")["x"] == [1234] * 900


def test_a_long_table_is_read_exactly(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(1).lognormal(0, 30, (200, 3)), columns=list("abc"))
    assert read(tmp_path / "t.csv", frame.to_csv()) == frame.to_dict("list")


@pytest.mark.parametrize(
    ("late", "message"),
    [("\n1,,3\n", "line 2003, column b"), ("True,2,3\n", "line 2002, column a: found 'True'")],
)
def test_a_long_table_keeps_count_of_lines(tmp_path, late, message):
    (path := tmp_path / "t.csv").write_text("a,b,c\n" + "1,2,3\n" * 2000 + late + "\n\n")
    with pytest.raises(InputError, match=message):
        list(map((table := read_table(InputFile.of(path))).numbers, table.header))


def test_a_long_table_may_have_whole_numbers_and_last_empty_lines(tmp_path):
    rows = "1,2,3\n" * 2000 + f"0.5,{2**53 + 3},{2**63}\r\n\r\n"
    (path := tmp_path / "t.csv").write_bytes(f"a,b,c\n{rows}".encode())
    table = read_table(InputFile.of(path))
    assert list(table.lines) == list(range(2, 2003))
    assert [column[-1] for column in table.columns] == [0.5, float(2**53 + 3), 2.0**63]


@pytest.mark.parametrize("full", [40, pytest.param(100_001, marks=pytest.mark.slow)])
def test_too_many_values_are_refused_from_the_top_and_a_count_of_lines(tmp_path, full):
    header, row = ",".join(f"p{k}" for k in range(1000)), ",".join("1" * 1000)
    with pytest.raises(InputError, match="more than 100,000,000 values"):
        read(tmp_path / "t.csv", f"{header}\n" + f"{row}\n" * full + "1\n" * (100_001 - full))


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(3_000_000_000)
    with pytest.raises(InputError, match="the most is 2,000,000,000"):
        read(tmp_path / "t.csv")


def workbook(path, **sheets):
    book = xlwt.Workbook() if path.suffix == ".xls" else openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name) if path.suffix == ".xls" else book.create_sheet(name)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                sheet.write(r, c, value) if path.suffix == ".xls" else sheet.cell(
                    r + 1, c + 1, value
                )
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", [".xls", ".xlsx"])
def test_workbooks(tmp_path, suffix):
    rows = [
        ["Surveys", 2016],
        [],
        ["", " Year", "", "Survey", "cv"],
        ["", 2015, "", "1 234,5", 1.234],
        ["", 2016, "", "-", 0.1],
    ]
    path = workbook(tmp_path / f"t{suffix}", data=rows, bad=[["x", "y"], [1, True]], empty=[])
    with pytest.raises(
        InputError, match=r"several: data, bad. Choose one with the setting `sheet`"
    ):
        read(path)
    expected = {"year": [2015, 2016], "survey": [1234.5, np.nan], "cv": [1.234, 0.1]}
    np.testing.assert_equal(read(path, sheet="data"), expected)
    with pytest.raises(InputError, match="row 2, column y"):
        read(path, sheet="bad")


@pytest.mark.parametrize("cell", ["=1+1", "#DIV/0!"])
def test_a_formula_with_no_value_is_not_a_missing_survey(tmp_path, cell):
    with pytest.raises(InputError, match="row 3, column y: found"):
        read(workbook(tmp_path / "t.xlsx", data=[["x", "y"], [1, 2], [3, cell]]))


def test_the_working_groups_tables(public_data):
    for name, reader in {
        "hake_landings-tac-history.csv": pd.read_csv,
        "Surveytrend_anewest_taf.xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
    }.items():
        expected = reader(path := public_data / "tables" / name)
        np.testing.assert_allclose(np.array(list(read(path).values())).T, expected, rtol=1e-14)


def test_a_column_of_remarks_is_allowed_but_not_a_misspelt_one(tmp_path):
    (path := tmp_path / "t.csv").write_text("year,Remarks,cvv\n2016,late start,0.2\n")
    with pytest.raises(InputError, match="unknown column 'cvv'"):
        read_table(InputFile.of(path)).require(["year"], ["cv"])
