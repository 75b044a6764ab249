import contextlib
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from fastdemog._asymptotics import analyse_matrices
from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._readers.compadre import parse_matrix_string
from fastdemog._readers.matrices import MatrixSet, fecundity_mask, read_matrices
from tests.test_asymptotics import assert_every_nan_has_a_reason

R_FILES = Path(__file__).parent / "matrix_files"
WET = [[0, 4.5], [0.25, 0.5]]
DRY = [[0.1, 1.5], [0.2, 0.4]]
STAGES = ("young", "old")
BLOCK = ",young,old\nyoung,0,4.5\nold,0.25,0.5\n"
DRY_BLOCK = ",young,old\nyoung,0.1,1.5\nold,0.2,0.4\n"
ROWS = "site,year,a11,a12,a21,a22\nhill,2001,0,4.5,0.25,0.5\nhill,2002,0.1,1.5,0.2,0.4\nbog,2001,0,1,NA,0\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        path = tmp_path / "plant.txt"
        path.write_text(text, encoding="utf-8")
        return read_matrices(path, **options)

    return read_text


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        (BLOCK, STAGES),
        ("A plant, 2001\n\n" + BLOCK + "\nlambda,1.34\n", STAGES),
        (BLOCK.replace(",", ";").replace(".", ","), STAGES),
        (BLOCK.replace("\n", "\n\n"), STAGES),
        ("stage,Young,Old\nyoung,0,4.5\nold,0.25,0.5", STAGES),
        (",young,old\nold,0.25,0.5\nyoung,0,4.5", STAGES),
        (",,From,\n,,young,old\nTo,young,0,4.5\n,old,0.25,0.5", STAGES),
        ('"young" "old"\n"young" 0 4.5\n"old" 0.25 0.5', STAGES),
        ("young,old\n0,4.5\n0.25,0.5", STAGES),
        ("young,0,4.5\nold,0.25,0.5", STAGES),
        (",y,o\nyoung,0,4.5\nold,0.25,0.5", STAGES),
        (",0,1\n0,0,4.5\n1,0.25,0.5", ("0", "1")),
        ("2001,1,2\n1,0,4.5\n2,0.25,0.5", None),
        ('"","V1","V2"\n"1",0,4.5\n"2",0.25,0.5', None),
        ("0,4.5\n0.25,0.5", None),
        ("  0     4.5\n  0.25  0.5\n", None),
        ("a11,a12,a21,a22\n0,4.5,0.25,0.5", None),
        ("a11,a21,a12,a22\n0,0.25,4.5,0.5", None),
        ('"A[1,1]","A[2,1]","A[1,2]","A[2,2]"\n0,0.25,4.5,0.5', None),
        ("[0 4.5 0.25 0.5]", None),
        ("A = [0, 4.5;\n     0.25, 0.5];", None),
        ("matA\n[0 4.5 0.25 0.5]", None),
        ("id,matA,MatrixClassAuthor\n7,[0 4.5 0.25 0.5],[young||old]", STAGES),
        (json.dumps(WET), None),
        (json.dumps({"stages": STAGES, "matrix": WET}, indent=1), STAGES),
    ],
)
def test_forms_of_one_matrix(read, text, stages):
    found = read(text)
    assert_array_equal(found.stacked(), [WET])
    assert found.stages == (stages,)
    assert found.fecundity is None


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"2001\n{BLOCK}\n2002\n{DRY_BLOCK}", ("2001", "2002")),
        (f"2001{BLOCK}2002{DRY_BLOCK}", ("2001", "2002")),
        (f"wet\n{BLOCK}wet\n{DRY_BLOCK}", ("wet #1", "wet #2")),
        ("0,4.5\n0.25,0.5\n\n0.1,1.5\n0.2,0.4", ("1", "2")),
        ("2001\n0,4.5\n0.25,0.5\n2002\n0.1,1.5\n0.2,0.4", ("2001", "2002")),
        ("wet,,,dry\n0,4.5,,0.1,1.5\n0.25,0.5,,0.2,0.4", ("wet", "dry")),
        ("year,to,a,b\n2001,a,0,4.5\n2001,b,0.25,0.5\n2002,a,0.1,1.5\n2002,b,0.2,0.4", ("2001", "2002")),
        ("year,a1_1,a1_2,a2_1,a2_2\n2001,0,4.5,0.25,0.5\n2002,0.1,1.5,0.2,0.4", ("2001", "2002")),
        ("year,values\n2001,[0 4.5 0.25 0.5]\n2002,[0.1 1.5 0.2 0.4]", ("2001", "2002")),
        ("[0 4.5 0.25 0.5]\n[0.1 1.5 0.2 0.4]", ("1", "2")),
        (json.dumps([WET, DRY]), ("1", "2")),
        (json.dumps({"wet": WET, "dry": DRY}), ("wet", "dry")),
        (json.dumps({"stages": STAGES, "matrices": {"wet": WET, "dry": DRY}}), ("wet", "dry")),
        (json.dumps([{"year": 2001, "matA": WET}, {"year": 2002, "matA": DRY}]), ("2001", "2002")),
    ],
)
def test_forms_of_several_matrices(read, text, names):
    found = read(text)
    assert_array_equal(found.stacked(), [WET, DRY])
    assert found.names == names


@pytest.mark.parametrize("size", [3, 4, 9, 25])
@pytest.mark.parametrize("label", ["", "s{}", "{}"])
@pytest.mark.parametrize("heading", ["V{}", "s{}"])
def test_blocks_whose_headings_look_like_flattened_entries(read, size, label, heading):
    matrix = np.random.default_rng(size).random((size, size))
    lines = [[""] * bool(label) + [heading.format(number + 1) for number in range(size)]]
    lines += [[label.format(number)] * bool(label) + list(map(str, row)) for number, row in enumerate(matrix, 1)]
    assert_array_equal(read("\n".join(map(",".join, lines))).stacked(), [matrix])


def test_a_symmetric_matrix_has_no_labels(read):
    assert_array_equal(read("0.5,0.1,0.2\n0.1,0.3,0\n0.2,0,0.4").matrices[0][0], [0.5, 0.1, 0.2])


@pytest.mark.parametrize("text", ["year,V1,V2,V3,V4\n2001,0,0.25,4.5,0.5", "0,0.25,4.5,0.5", '{"a": [0,0.25,4.5,0.5]}'])
def test_flattened_values_need_an_order(read, text):
    with pytest.raises(InputError, match="by rows or by columns"):
        read(text)
    assert_array_equal(read(text, flattened="column").stacked(), [WET])
    assert_array_equal(read(text, flattened="row").stacked(), [np.transpose(WET)])


def test_a_sheet_per_year(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Invented values"])
    for name, matrix in {"2001": WET, "2002": DRY}.items():
        sheet = book.create_sheet(name)
        for row in [
            [],
            [None, None, *STAGES],
            *([None, stage, *row] for stage, row in zip(STAGES, matrix, strict=True)),
        ]:
            sheet.append(row)
    book.save(tmp_path / "years.xlsx")
    found = read_matrices(tmp_path / "years.xlsx")
    assert (found.names, found.stages) == (("2001", "2002"), (STAGES, STAGES))
    assert_array_equal(found.stacked(), [WET, DRY])
    assert_array_equal(read_matrices(tmp_path / "years.xlsx", select={"sheet": 2002}).stacked(), [DRY])


@pytest.mark.parametrize(
    "text", [BLOCK.replace("0.5", "NA"), BLOCK.replace("0.5", ""), "[0 1 1 NA]", "[[0,1],[1,null]]"]
)
def test_a_missing_entry_is_never_zero(read, text):
    found = read(text)
    assert np.isnan(found.matrices[0][1, 1])
    with pytest.raises(InputError, match=r"matrix 'plant': the entry in row 2, column 2.* is missing"):
        found.stacked()


@pytest.mark.parametrize(
    ("second", "stages", "message"),
    [([[0, -1], [1, 0]], None, "negative"), ([[1]], None, "it has 1 stages"), (WET, STAGES[::-1], "in the order")],
)
def test_stacking_refusals(second, stages, message):
    with pytest.raises(InputError, match=f"matrix 'b'.*{message}"):
        MatrixSet(("a", "b"), (np.array(WET), np.array(second)), (STAGES, stages)).stacked()


def test_select(read):
    assert read(ROWS).names == ("hill 2001", "hill 2002", "bog 2001")
    assert_array_equal(read(ROWS, select={"Site": "HILL"}).stacked(), [WET, DRY])
    assert read(ROWS, select={"year": [2001.0], "site": ["bog", "hill"]}).names == ("hill 2001", "bog 2001")
    assert_array_equal(read(ROWS, select={"name": "hill 2002"}).stacked(), [DRY])


def test_fecundity_entries(read):
    assert_array_equal(read(DRY_BLOCK, fecundity_entries="first-row").fecundity, [[[0.1, 1.5], [0, 0]]])
    assert_array_equal(read(DRY_BLOCK, fecundity_entries=[["young", "old"]]).fecundity, [[[0, 1.5], [0, 0]]])
    assert_array_equal(fecundity_mask([[1, 2]], 2), [[False, True], [False, False]])


def test_parts_that_do_not_add_up_give_no_split(read):
    found = read(
        "matA,matU,matF\n[0 4.5 0.25 0.5],[0 0 0.25 0.5],[0 4.5 0 0]\n[0 4.5 0.25 0.5],[0 0 0.25 0.5],[0 0 0 0]"
    )
    assert_allclose(analyse_matrices(found).net_reproductive_rate, [2.25, np.nan])


def test_analysis_of_a_file_for_each_part(tmp_path):
    (tmp_path / "u.csv").write_text(BLOCK.replace("4.5", "0"))
    (tmp_path / "f.csv").write_text(",young,old\nyoung,0,4.5\nold,0,0")
    result = analyse_matrices(survival=tmp_path / "u.csv", fecundity=tmp_path / "f.csv")
    assert result.net_reproductive_rate.item() == pytest.approx(2.25)
    (tmp_path / "f.csv").write_text(",old,young\nold,0,0\nyoung,4.5,0")
    with pytest.raises(InputError, match="same order"):
        analyse_matrices(survival=tmp_path / "u.csv", fecundity=tmp_path / "f.csv")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("just words\nand more", {}, "no square matrix"),
        ("0,1,2.5\n0.5,0,0", {}, "2 rows and 3 columns"),
        (BLOCK.replace("4.5", "4.5x"), {}, "line 2, column 3: '4.5x' is not a number"),
        (BLOCK.replace("4.5", "4,5"), {}, "beyond the last stage"),
        ("from/to" + BLOCK, {}, "transpose"),
        (",to a,to b\nfrom a,0,1\nfrom b,2,0", {}, "Transpose"),
        (",a,b\nb,0,1\nc,2,0", {}, "same stages"),
        (",a,Total\na,1,1\nTotal,1,1", {}, "totals"),
        (BLOCK, {"flattened": "column"}, "Leave out `flattened`"),
        (ROWS, {"flattened": "column"}, "Leave out `flattened`"),
        (ROWS + "Total,,0.1,7,0.45,0.9", {}, "sum of the others"),
        (ROWS, {"flattened": "rows"}, "not an order"),
        ("a11,a12,a21\n0,1,0.5", {}, "row 2, column 2"),
        ("a00,a01,a02,a10,a11,a12,a20,a21,a22\n1,2,3,4,5,6,7,8,9", {}, "counts from 0"),
        ("[0 1 0.5]", {}, "3 values cannot fill"),
        ("[0 1; 0.5]", {}, "row 2 has 1 values"),
        ("[0 1,5 0,5 0]", {}, "not a number"),
        ("[[0, 1], [0.5]]", {}, "the rows have"),
        ('{"a": [[1]], "a": [[2]]}', {}, "used twice"),
        ('{"a": [[1]', {}, "line 1.*not valid JSON"),
        ('{"stages": ["a"], "matrices": [[[0, 1], [1, 0]]]}', {}, "lists 1"),
        pytest.param("[" * 5000, {}, "nested", id="deep"),
        pytest.param("[" + "0;" * 1001 + "]", {}, "limit is 1,000", id="large"),
        (ROWS, {"select": {"sight": "hill"}}, "Did you mean 'site'"),
        (ROWS, {"select": {"site": ["hill", "bogg"]}}, "Did you mean 'bog'"),
        (ROWS, {"select": {"year": 1999}}, "2001, 2002"),
        (BLOCK, {"fecundity_entries": [["yung", "old"]]}, "Did you mean 'young'"),
        (BLOCK, {"fecundity_entries": [[0, 1]]}, "from 1 to 2"),
        (BLOCK, {"fecundity_entries": [1, 2]}, "pairs"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_a_mean_among_the_years_is_reported(read):
    with pytest.warns(FastdemogWarning, match="looks like their mean"):
        read(f"2001\n{BLOCK}Mean\n{BLOCK}")


def test_an_element_that_is_no_matrix_is_reported(read):
    with pytest.warns(FastdemogWarning, match="left out.*dry"):
        assert read(json.dumps({"wet": WET, "dry": DRY[:1]})).names == ("wet",)


@pytest.mark.parametrize("name", ["list", "array", "array_years_first", "frames", "rows"])
def test_r_collections(name):
    found = read_matrices(R_FILES / f"{name}.rds")
    assert found.names == ("wet", "dry")
    assert_array_equal(found.stacked(), [WET, DRY])
    assert found.stages[0] == (None if name == "rows" else STAGES)


def test_other_r_objects():
    assert_array_equal(read_matrices(R_FILES / "single.rds").stacked(), [WET])
    assert_array_equal(read_matrices(R_FILES / "flattened.rds", flattened="column").stacked(), [WET, DRY, WET])
    assert_array_equal(read_matrices(R_FILES / "integers.rds").matrices, [[[0, 2], [np.nan, 1]]] * 2)
    with pytest.raises(InputError, match="several objects hold matrices: years, wet"):
        read_matrices(R_FILES / "workspace.rda")
    assert read_matrices(R_FILES / "workspace.rda", select={"object": "years"}).names == ("wet", "dry")


@pytest.mark.parametrize("name", ["database", "database_legacy"])
def test_databases(name):
    found = read_matrices(R_FILES / f"{name}.rda")
    assert found.names == ("Herba ficta #1", "Herba ficta #2", "Avis ficta #3")
    assert found.stages == (STAGES,) * 3
    assert_array_equal(found.stacked(), [WET, DRY, WET])
    assert_array_equal(found.fecundity, [[[0, 4.5], [0, 0]], [[0.1, 1.5], [0, 0]], np.full((2, 2), np.nan)])
    assert_array_equal(read_matrices(R_FILES / f"{name}.rda", select={"MatrixStartYear": 2002}).stacked(), [DRY])


@given(st.integers(1, 5).flatmap(lambda size: arrays(float, (size, size))), st.sampled_from([" ", ", ", "\t"]))
def test_strings_keep_every_value(matrix, separator):
    words = [repr(value).replace("inf", "Inf") for value in matrix.ravel().tolist()]
    assert_array_equal(parse_matrix_string(f"[{separator.join(words)}]", "here"), matrix)


@settings(max_examples=500)
@given(st.text(max_size=20) | st.lists(st.sampled_from([*"[];, \n.-e01٣_", "NA", "1e999", " 0.5"])).map("".join))
def test_any_string_gives_a_square_matrix_or_a_refusal(text):
    with contextlib.suppress(InputError):
        rows, columns = parse_matrix_string(f"[{text}]", "here").shape
        assert rows == columns > 0


CELLS = st.sampled_from(["", "", "0", "1", "2", "0.5", "NA", "a", "b", "2001", "a11", "V1", "[1 0 0 1]", "matA"])
JSON = st.recursive(
    st.sampled_from([None, True, 1, 0.5, "NA", "a", "[1 0 0 1]", WET, []]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["matA", "matU", "matF", "stages", "matrices", "x"]), inner, max_size=3)
    ),
)


@pytest.mark.filterwarnings("ignore::fastdemog._errors.FastdemogWarning")
@settings(max_examples=300)
@given(
    st.lists(st.lists(CELLS, max_size=5).map(",".join), max_size=6).map("\n".join) | JSON.map(json.dumps),
)
def test_any_file_gives_square_matrices_or_a_refusal(read, text):
    with contextlib.suppress(InputError):
        found = read(text)
        assert len(set(found.names)) == len(found.matrices) > 0
        for matrix, stages in zip(found.matrices, found.stages, strict=True):
            assert matrix.shape == (len(stages or matrix),) * 2


@pytest.mark.parametrize("name", ["hudsonia", "Pbear"])
def test_r_and_json_copies_agree(reference_data, name):
    from_r, from_json = (read_matrices(reference_data / f"matrices/{name}.{suffix}") for suffix in ("rda", "json"))
    assert (from_r.names, from_r.stages) == (from_json.names, from_json.stages)
    assert_allclose(from_r.stacked(), from_json.stacked())


def test_monkeyflowers_are_mostly_seeds(reference_data):
    select = {"species": "cardinalis", "site": "Buck Meadows", "year": 2001}
    found = read_matrices(reference_data / "matrices/monkeyflower.csv", select=select)
    assert analyse_matrices(found).stable_structure.values[0, 0] > 0.99


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::fastdemog._errors.FastdemogWarning")
def test_every_comadre_matrix_gives_a_result_or_a_reason(reference_data):
    database = read_matrices(reference_data / "matrices/Comadre.rda")
    copy = read_matrices(reference_data / "matrices/Comadre_sample.json")
    results = analyse_matrices(database)
    assert results.sizes["matrix"] == 150
    for index, matrix in enumerate(database.matrices):
        assert_allclose(matrix, copy.matrices[index])
        result = results.isel(matrix=index)
        assert_every_nan_has_a_reason(result, len(matrix))
        if np.isfinite(matrix).all():
            assert result.dominant_eigenvalue == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-6)
