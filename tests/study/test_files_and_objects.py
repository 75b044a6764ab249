import gzip
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastdemog as fd
from fastdemog import examples
from fastdemog._spec.writing import toml_text
from tests.study.running import INERT, assert_same_bits, series, simulate

WHOLE = Path(__file__).with_name("whole.toml")


@pytest.fixture(scope="module")
def whole():
    return fd.run(WHOLE)


def test_typed_objects_give_the_same_bits_as_the_file(whole):
    study = fd.Study(
        model=fd.MatrixModel(
            stages=pd.Index(["young", "old one"]),
            survival=[["S.j * (1 - g)", 0], ["S.j * g", "φ * (1 - cull)"]],
            fecundity=np.array([[0, "f"], [0, 0]], dtype=object),
        ),
        parameters={"g": np.float32(0.5), "cull": 0, "K": fd.Distribution(distribution="gamma", mean=500, cv=0.1)},
        posterior=fd.Posterior(draws=pd.DataFrame({"slope": [0.01, 0.02, 0.03]})),
        grid={
            "level": np.array([0.1, 0.2, 0.3]),
            "plan": {"none": {}, 2030: {"cull": 0.1}, "heavy": {"cull": "2 * level"}},
        },
        rates={
            "S.j": fd.Distribution(distribution="beta", mean=0.4, sd="level / 2", autocorrelation=0.3),
            "φ": fd.Distribution(distribution="beta", mean=np.float64(0.8), cv=0.1),
            "f": np.str_(tomllib.loads(WHOLE.read_text("utf-8"))["rates"]["f"]),
        },
        tables={
            "weather": fd.Table(
                columns=pd.DataFrame({"rain": [-1, 0.5, 2]}),
                transition_probabilities=np.array([[0.5, 0.3, 0.2], [0.2, 0.6, 0.2], [0.1, 0.1, 0.8]]).T,
            )
        },
        correlations=[fd.Correlation(between=("S.j", "φ"), r=0.5)],
        regimes=[fd.Regime(start=np.int64(4), rates={"f": "f / 2"})],
        catastrophes={"fire": fd.Catastrophe(probability=0.1, rates={"f": 0.5}, abundance=pd.Series([0.5, 0.9]))},
        run=fd.Run(
            replicates=1e1,
            steps=6,
            burn_in=1,
            seed=np.uint8(7),
            initial=np.array([60, 40]),
            demographic_stochasticity=np.True_,
            ceiling="K",
            common_random_numbers=True,
            keep="trajectories",
        ),
        analysis={"variance_ltre": fd.VarianceLtre()},
    )
    assert_same_bits(whole, fd.run(study))
    assert fd.load_study(tomllib.loads(study.to_toml())) == study


def test_a_study_keeps_its_own_copy_of_an_array():
    matrix = np.eye(2)
    model = fd.MatrixModel(matrix=matrix)
    matrix[0, 0] = np.nan
    assert model.matrix == ((1, 0), (0, 1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fd.MatrixModel(matrix=np.array([[1, np.nan], [1, 1]])), "row 1, column 2: the value is missing"),
        (
            lambda: fd.MatrixModel(matrix=np.ma.masked_equal([[1, 2], [3, 4]], 3)),
            "row 2, column 1: the value is missing",
        ),
        (lambda: fd.MatrixModel(matrix=pd.DataFrame(np.eye(2))), r"to_numpy\(\)"),
        (lambda: fd.MatrixModel(matrix=np.eye(2) * 1j), "is not a number"),
        (lambda: fd.Table(columns={"x": [1, pd.NA]}), "columns.x, item 2"),
        (lambda: fd.Run(step=5), "Did you mean 'steps'"),
        (lambda: fd.load_study(5), "5 is not a study"),
        (lambda: fd.load_study("two-stage", set=["g=1"]), "not a dict"),
    ],
)
def test_bad_objects_are_refused(build, message):
    with pytest.raises(fd.InputError, match=message):
        build()


@pytest.mark.parametrize("source", [WHOLE, *examples.studies()], ids=str)
def test_a_study_survives_being_written(source):
    study = fd.load_study(source)
    again = fd.load_study(tomllib.loads(study.to_toml()))
    assert again == study and again.to_toml() == study.to_toml()


def test_an_empty_required_table_survives_being_written():
    study = fd.Study(model=INERT, regimes=[{"start": 1, "rates": {}}])
    assert fd.load_study(tomllib.loads(study.to_toml())) == study


_VALUES = st.recursive(
    st.text() | st.integers() | st.floats(allow_nan=False) | st.booleans(),
    lambda inner: st.dictionaries(st.text(), inner, max_size=4) | st.lists(inner, max_size=25),
    max_leaves=40,
)


@given(st.dictionaries(st.text(), _VALUES, max_size=4))
def test_what_is_written_is_read_back_in_its_order(table):
    assert repr(tomllib.loads(toml_text({"top": table}))) == repr({"top": table})


def test_a_stored_study_repeats_its_run_without_its_files_or_a_given_seed(tmp_path):
    (tmp_path / "years.csv").write_text(f"x\n{0.1 + 0.2}\n{1 / 3}\n")
    study = {"model": {"matrix": [["x"]]}, "tables": {"years": {"file": tmp_path / "years.csv"}}}
    with fd.run(study, out=tmp_path / "first.h5") as first:
        (tmp_path / "years.csv").unlink()
        (tmp_path / "stored.toml").write_text(first.attrs["study"])
        assert_same_bits(first, fd.run(tmp_path / "stored.toml"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(WHOLE.read_text("utf-8"), encoding, newline="\r\n")
    assert fd.load_study(tmp_path / "study.toml") == fd.load_study(WHOLE)


def test_a_file_in_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "study.toml").write_text('title = "Mücke"\nmodel.matrix = [["1 – 0.5"]]', "cp1252")
    with pytest.warns(fd.FastdemogWarning, match="not UTF-8"):
        assert fd.load_study(tmp_path / "study.toml").title == "Mücke"


def test_a_packed_file_is_held_to_the_limit_of_its_contents(tmp_path, monkeypatch):
    monkeypatch.setattr("fastdemog._study.loading.MOST_BYTES", 1 << 20)
    (tmp_path / "study.gz").write_bytes(gzip.compress(b"# filler\n" * 200_000))
    with pytest.raises(fd.InputError, match="above the limit of 1 MiB"):
        fd.load_study(tmp_path / "study.gz")


@pytest.mark.parametrize(
    ("steps", "values"),
    [
        ((0.05, 0.2, 0.05), [0.05, 0.1, 0.15, 0.2]),
        ((3, -3, -2.5), [3.0, 0.5, -2.0]),
        ((0, 5.5, 2), [0, 2, 4]),
        ((1e-9, 1e-9, 1), [1e-9]),
    ],
)
def test_steps_of_an_axis_are_the_numbers_as_written(steps, values):
    axis = fd.Study(model=INERT, grid={"x": dict(zip(("first", "last", "by"), steps, strict=True))}).grid["x"]
    assert repr(list(axis)) == repr(values)


def test_labels_set_parameters_and_can_be_compared():
    grid = {"site": ["hill", "bog"], "k": [1, 2, 3], "plan": {"none": {}, "cull": {"h": "10 * k"}}}
    result = simulate(grid=grid, parameters={"h": 1, "twice": "2 * h"}, rates={"x": "twice + 0.5 * (site != 'hill')"})
    assert result.drivers.dims[:4] == ("site", "k", "plan", "replicate")
    hill = np.array([[2, 20], [2, 40], [2, 60]])
    np.testing.assert_array_equal(series(result, "x")[..., 0, 0], [hill, hill + 0.5])


@pytest.mark.parametrize("labels", [["none", "2030"], ["heavy", "none"], "heavy", 2030])
def test_narrowing_an_axis_of_labels_keeps_its_scenarios(whole, labels, recwarn):
    narrowed = fd.run(WHOLE, set={"plan": labels})
    np.testing.assert_array_equal(narrowed.rates, whole.rates.sel(plan=np.atleast_1d(labels).astype(str)))
    assert not [warning for warning in recwarn if "label" in str(warning.message)]


def test_comparing_a_lone_label_with_another_is_warned_of():
    with pytest.warns(fd.FastdemogWarning, match="no label 'hil'"):
        assert series(simulate(grid={"site": ["hill"]}, rates={"x": "site == 'hil'"}), "x").item() == 0
