import bz2
import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._readers import limits, tables
from fastdemog._readers.tables import read_cells, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "year,survival,change\n2001,0.5,-1.25\n2002,0.625,1200\n2003,0.75,3e-2\n"
VALUES = [[2001, 0.5, -1.25], [2002, 0.625, 1200], [2003, 0.75, 0.03]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SPACED = CLEAN.replace(",", "   ")


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": SPACED,
    "space after comma": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.splitlines()),
    "declared separator": "sep=;\n" + GERMAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "latin-1": ("Données\n" + CLEAN).encode("latin-1"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "title": "Hoopoes, Valais\n\n" + CLEAN,
    "padded title": "Hoopoes,,\nExported,2024,\n,,\n" + CLEAN,
    "title with commas over semicolons": "Hoopoes, Valais\nFemales, all\n" + GERMAN,
    "title over spaces": "Rates of hoopoes in the Valais\n" + SPACED,
    "title as wide as the header": "Rates of hoopoes\n\n" + SPACED,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "comments": "# a, b\n" + CLEAN.replace("\n2002", '\n# 5" of rain\n2002'),
    "header in a comment": "# " + SPACED,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "other case": CLEAN.replace("survival", " Survival "),
    "write.table": '"year" "survival" "change"\n"7" 2001 0.5 -1.25\n"8" 2002 0.625 1200\n"9" 2003 0.75 0.03\n',
    "unnamed first column": ",year,survival,change\n0,2001,0.5,-1.25\n1,2002,0.625,1200\n2,2003,0.75,0.03\n",
    "unicode minus": CLEAN.replace("-", "−"),
    "percent": CLEAN.replace("0.625", "62.5%"),
    "thousands space": GERMAN.replace("1200", "1\u202f200"),
    "thousands comma": CLEAN.replace("1200", '"1,200.00"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize("name", SAME_TABLE)
def test_ways_of_saving_give_the_same_numbers(write, monkeypatch, name, is_streamed):
    if is_streamed:
        monkeypatch.setattr(tables, "_CELLS_KEPT", 0)
    table = read_table(write(SAME_TABLE[name]))
    assert table.block(["year", "survival", "change"]).tolist() == VALUES


def test_numbers_are_rounded_exactly(write):
    values = np.random.default_rng(1).lognormal(0, 30, 500)
    text = "id;x\n" + "".join(f"{row};{value!r}\n" for row, value in enumerate(values.tolist()))
    for content in (text, text.replace(".", ",")):
        np.testing.assert_array_equal(read_table(write(content)).numbers("x"), values)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a,x\n1,1.234\n2,5\n", 1.234),
        ("a;x\n1;1,234\n2;0,5\n", 1.234),
        ("a;x\n0,5;1,234\n2;5\n", 1.234),
        ("a;x\n0,5;1.234\n2;5\n", 1234),
        ('a,x\n0.5,"1,234"\n2,5\n', 1234),
        ('a,x\n1,"1,234"\n2,"1,234,567"\n', 1234),
        ('a,x,seen\n0.5,1.234,"1,2"\n2,5,3\n', 1.234),
    ],
)
def test_other_cells_settle_a_number_with_two_readings(write, content, expected):
    assert read_table(write(content)).numbers("x")[0] == expected


@pytest.mark.parametrize(
    "content", ["a;x\n1;1,234\n2;5\n", "a;x\n1;1.234\n2;5\n", 'a,x\n1,"1,234"\n', "a;x\n1;1.234\n2;0,5\n"]
)
def test_an_unsettled_number_is_refused(write, content):
    with pytest.raises(InputError, match=r"line 2, column 'x'.*could be 1\.234 or 1234"):
        read_table(write(content)).numbers("x")


@pytest.mark.parametrize("cell", ["", "NA", "NaN", "#N/A", " n/a ", "-"])
def test_missing_is_never_zero(write, cell):
    table = read_table(write(f"Title\n\nx,a\n1,1\n{cell},2\n"))
    np.testing.assert_array_equal(table.numbers("x", allow_missing=True), [1, np.nan])
    with pytest.raises(InputError, match="line 5, column 'x': the value is missing"):
        table.numbers("x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,x\n1,1_0\n", "line 2, column 'x': '1_0' is not a number"),
        ("a,x\n1,0.5²\n", "not a number"),
        (",a,x\n-,-,-\n1,2,3\n", "line 2, column 'x': the value is missing"),
        ("a,x\n1,Inf\n", "infinite"),
        ("a,x\n1,1e999\n", "infinite"),
        ("a,x,x\n1,2,3\n", "columns 2 and 3 are both named 'x'"),
        ("a,xx\n1,2\n", "Did you mean 'xx'"),
        ("a,x\n2001,0,5\n2002,0,7\n", "line 2.*has 3 cells, but the header on line 1 has 2"),
        ("a,x,b\n1,2\n3,4,5\n", "line 2.*has 2 cells"),
        ("a x b\n1 2 3\n4 5 6\n7 8\n", "line 4.*has 2 cells"),
        ('a,x,b\n1,2,"open\n3,4,5\n6,7,"again\n', "line 2: a quotation mark"),
        ("1,2\n3,4\n", "Add a header row"),
        ("a,x\n", "no rows below the header"),
        ("\n\n", "holds no data"),
        (b"\x01\x02\0\0\x03\x04", "binary"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be read"),
    ],
)
def test_refusals_name_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write(content)).numbers("x")


def test_a_wrong_path_is_refused(write, tmp_path):
    write(CLEAN)
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'table\.csv'"):
        read_table(tmp_path / "tabel.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


def test_text_keeps_what_was_written(write):
    table = read_table(write('id,note,x\n007,"a, ""b""\nc",1\n008,5" tall,2\n009,Zürich,3\n'.encode("cp1252")))
    assert table.text("id") == ["007", "008", "009"]
    assert table.text("note") == ['a, "b"\nc', '5" tall', "Zürich"]
    assert table.lines.tolist() == [2, 4, 5]


def test_case_decides_between_columns_only_when_exact(write):
    table = read_table(write("Sa,sa,Sj\n1,2,3\n"))
    assert [table.find(name) for name in ("sa", "SA", "sj")] == ["sa", None, "Sj"]


def test_years_can_be_headings(write):
    table = read_table(write("Captures\nid,1990,1991,1992\na,0,1,1\nb,1,0,0\n"))
    assert table.names == ("id", "1990", "1991", "1992")


@pytest.mark.parametrize("line", ["#2004,0.5,1", "Source: field notes,,"])
def test_a_line_that_might_be_data_is_not_dropped_silently(write, line):
    with pytest.warns(FastdemogWarning, match="line 5"):
        assert len(read_table(write(CLEAN + line))) == 3


def test_a_short_last_row_is_padded_with_a_warning(write):
    with pytest.warns(FastdemogWarning, match="line 5: the row is short"):
        table = read_table(write(CLEAN + "2004,0.5"))
    assert np.isnan(table.numbers("change", allow_missing=True)[-1])


def test_a_large_file_that_shrinks_is_refused(write, monkeypatch):
    monkeypatch.setattr(tables, "_CELLS_KEPT", 0)
    table = read_table(write(CLEAN))
    write(CLEAN[:36])
    with pytest.raises(InputError, match="changed while"):
        table.numbers("year")


def test_workbook(workbook):
    rows = [["Title"], [], [None, "x", "day", "n"], [None, 1.234, datetime.date(2020, 3, 1), "0,5"], [None, 2, None, 1]]
    table = read_table(workbook(notes=[["Read me"]], data=rows))
    assert table.numbers("x").tolist() == [1.234, 2]
    assert table.numbers("n").tolist() == [0.5, 1]
    assert table.text("day") == ["2020-03-01", ""]
    assert table.place(1).endswith("sheet 'data', row 5")


def test_text_in_a_workbook_can_be_ambiguous(workbook):
    with pytest.raises(InputError, match=r"could be 1\.25 or 1250"):
        read_table(workbook(data=[["a", "x"], [0.5, "1.250"]])).numbers("x")


def test_choice_of_sheet(workbook):
    path = workbook(north=[["a", "x"], [1, 2]], south=[["a", "x"], [3, 4]])
    assert read_table(path, sheet="South").numbers("x").tolist() == [4]
    with pytest.warns(FastdemogWarning, match="'north' and not 'south'"):
        assert read_table(path).numbers("x").tolist() == [2]
    with pytest.raises(InputError, match="Did you mean 'south'"):
        read_table(path, sheet="soth")


def test_data_frame():
    frame = pd.DataFrame(
        {"n": pd.array([1, None], "Int64"), "x": ["0,5", "2"], "day": pd.to_datetime(["2020-03-01", None])},
        index=pd.Index([2001, 2002], name="year"),
    )
    table = read_table(frame)
    np.testing.assert_array_equal(table.block(["year", "n", "x"]), [[2001, 1, 0.5], [2002, np.nan, 2]])
    assert table.text("day") == ["2020-03-01", ""]
    with pytest.raises(InputError, match="row 2, column 'n'"):
        table.numbers("n")


def test_cells_without_a_header(write):
    (grid,) = read_cells(write("# 2001\n;a;b\na;0,5;1,234\n\nb;NA;\n")).values()
    assert grid.rows == [["", "a", "b"], ["a", "0,5", "1,234"], [], ["b", "NA"]]
    assert (grid.lines, grid.comments) == ([2, 3, 4, 5], {1: "# 2001"})
    assert (grid.parse(1, 0), grid.number(1, 2)) == (None, 1.234)
    with pytest.raises(InputError, match="line 5, column 2: 'NA'"):
        grid.number(3, 1)


def test_files_that_unpack_to_filler_are_refused(write, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_ALLOWANCE_BYTES", 2**16)
    with pytest.raises(InputError, match="500 times its size"):
        read_table(write(bz2.compress(b"a,b\n" + b"0,0\n" * 10**5)))
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 10**6)
    with pytest.raises(InputError, match="500 times its size"):
        read_table(tmp_path / "book.xlsx")


@pytest.mark.parametrize("limit", ["LINE_CHARACTERS", "LINES", "COLUMNS", "GRID_CELLS"])
def test_limits_on_text(write, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read_cells(write(CLEAN))


@pytest.mark.parametrize("limit", ["WORKBOOK_BYTES", "GRID_CELLS"])
def test_limits_on_workbooks(workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read_table(workbook(data=VALUES))
