"""Whatever the parsers are given, they return or raise InputError; and what they return is what was written."""

import contextlib
import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdemog._errors import InputError
from fastdemog._readers.draw_names import parse_column
from fastdemog._readers.tables import read_cells, read_table
from tests.readers.simulated import frame, read

pytestmark = pytest.mark.filterwarnings("ignore::fastdemog._errors.FastdemogWarning")


def pieces(*words, most):
    return st.lists(st.sampled_from(words), max_size=most).map("".join)


TABLES = pieces(*',,;\t "#.-e%01²\r\n\n\n', "year", "phi", "f[1]", "NA", "1,234", "0.5", "sep=", "1 2", most=40)
NAMES = pieces(*"[],.: 012'²", "N", "phi", "f", "year", "stage", "9" * 30, most=7)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table.csv"


@settings(max_examples=400)
@given(content=TABLES.map(str.encode) | st.binary(max_size=40))
def test_any_file(path, content):
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        for grid in read_cells(path).values():
            assert len(grid.rows) == len(grid.lines)
    with contextlib.suppress(InputError):
        table = read_table(path)
        for name in table.names:
            assert len(table.text(name)) == len(table) == len(table.numbers(name, allow_missing=True))
    with contextlib.suppress(InputError):
        assert np.isfinite(read(path).rates).all()


@settings(max_examples=200)
@given(
    rows=st.lists(
        st.tuples(st.floats(allow_nan=False, allow_infinity=False), pieces(*'ab,;" ', most=6)), min_size=1, max_size=5
    ),
    separator=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(path, rows, separator, mark, quoting):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, delimiter=separator, quoting=quoting)
        writer.writerow(["x", "note", "half"])
        writer.writerows([repr(value).replace(".", mark), note, f"0{mark}5"] for value, note in rows)
    table = read_table(path)
    assert list(zip(table.numbers("x"), table.text("note"), strict=True)) == [(x, note.strip()) for x, note in rows]


@settings(max_examples=300)
@given(column=NAMES, rate=NAMES | st.just("phi"), abundance=NAMES | st.just("N"))
def test_any_names(column, rate, abundance):
    data = pd.concat([frame(), pd.DataFrame({column: np.ones(6)})], axis=1)
    with contextlib.suppress(InputError):
        series = read(data, names={"phi": rate}, abundance=abundance)
        assert series.abundance.shape == (6, series.rates.shape[1] + 1, 2)


@given(
    name=st.from_regex(r"[a-zφ][a-z0-9_]{0,4}(\.[a-z][a-z0-9]{0,3})?", fullmatch=True),
    index=st.lists(st.integers(0, 3000), max_size=3).map(tuple),
    form=st.sampled_from([("[", ",", "]"), ("[", ", ", "]"), (".", ".", ""), (".", ".", "."), (".", "..", ".")]),
)
def test_every_spelling_gives_the_same_variable(name, index, form):
    opening, between, closing = form
    column = name + opening + between.join(map(str, index)) + closing if index else name
    assert parse_column(column) == (name, index)
