import csv
import shutil
import subprocess
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import fastdemog as fd
from fastdemog._cli.export import command
from fastdemog._report import export as exporting


def read(path):
    return pd.read_csv(path, converters={"value": lambda cell: float(cell.replace("NA", "nan"))})


def assert_holds(table, variable):
    """Against xarray's own long form."""
    rows = table[table["variable"] == variable.name]
    np.testing.assert_array_equal(rows["value"], variable.values.ravel())
    expected = variable.to_dataframe().reset_index() if variable.dims else {}
    for column in table.columns[1:-1]:
        if column in variable.dims:
            assert [str(x).removeprefix("'") if isinstance(x, str) else x for x in rows[column]] == list(
                expected[column]
            )
        else:
            assert rows[column].isna().all()


@pytest.mark.parametrize("block_bytes", [3000, 8 << 20])
def test_every_value_has_its_labels_whatever_the_blocks(stored, tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(exporting, "_BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(exporting, "_FEW_COMBINATIONS", block_bytes // 1000)
    result = fd.open_result(stored).load()
    fd.export(result, tmp_path / "all.csv", variables=list(result.data_vars))
    table = read(tmp_path / "all.csv")
    assert list(table.columns[:3]) == ["variable", "level", "replicate"]
    for variable in result.data_vars.values():
        assert_holds(table, variable)


def test_the_default_is_the_summaries_and_the_command_names_the_rest(stored, tmp_path):
    outcome = CliRunner().invoke(command, [str(stored), "-o", str(tmp_path / "t.csv")], catch_exceptions=False)
    table = read(tmp_path / "t.csv")
    assert "replicate" not in table and {"log_growth_mean", "variance_contribution_sd"} <= set(table["variable"])
    assert f"{len(table):,} rows" in outcome.output and "--variable: log_growth, " in outcome.output


def test_a_mortality_fit(mortality, tmp_path):
    fd.export(mortality, tmp_path / "t.csv")
    table = read(tmp_path / "t.csv")
    assert "draw" not in table
    for name in ("dic", "coefficient_quantile", "hazard", "observed_hazard"):
        assert_holds(table, mortality[name])


def test_a_selection_keeps_its_label(stored, tmp_path):
    result = fd.open_result(stored).sel(level=0.6)
    fd.export(result, tmp_path / "t.csv", variables="log_growth_mean")
    assert read(tmp_path / "t.csv").values.tolist() == [["log_growth_mean", 0.6, float(result["log_growth_mean"])]]


@given(st.lists(st.floats(), min_size=1))
def test_numbers_read_back_exactly(numbers):
    values = np.array([*numbers, 5e-324, 1e16, 100.0, 1e22, -0.0, np.inf, -np.inf, np.nan])
    found = [float(cell.replace(b"NA", b"nan")) for cell in exporting._cells(values, b"\n")]
    np.testing.assert_array_equal(found, values)


def awkward():
    labels = ["=1+1", "+a", "-a", "@a", " =1", "\tx", "-1", 'a,"b"\nc', "<b>x</b>", "é"]
    values = [np.nan, np.inf, -np.inf, 1e-300, 0.1, 1 / 3, 1e22, 7, -2.5, 0]
    return xr.Dataset({"x": ("value", values), "y": 1.5}, {"value": labels})


def test_text_is_never_a_formula(tmp_path):
    fd.export(awkward(), tmp_path / "t.csv")
    with open(tmp_path / "t.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["variable", "value_", "value"]
    guarded = ["'=1+1", "'+a", "'-a", "'@a", "' =1", "'\tx"]
    assert [row[1] for row in rows] == [*guarded, "-1", 'a,"b"\nc', "<b>x</b>", "é", "NA"]


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_it(tmp_path):
    fd.export(awkward(), tmp_path / "t.csv")
    script = (
        'x <- read.csv("t.csv"); stopifnot(is.na(x$value_[11]), x$value_[9] == "<b>x</b>", '
        "identical(x$value, c(NA, Inf, -Inf, 1e-300, 0.1, 1/3, 1e22, 7, -2.5, 0, 1.5)))"
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)


def test_memory_does_not_grow_with_the_result(tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_BLOCK_BYTES", 200_000)
    peaks = []
    for replicates in (5_000, 50_000):
        path = tmp_path / f"{replicates}.h5"
        with fd.run("two-stage", replicates=replicates, steps=3, keep="replicates", seed=1, out=path) as result:
            tracemalloc.start()
            fd.export(result, path.with_suffix(".csv"), variables="variance_contribution")
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    assert_holds(read(path.with_suffix(".csv")), fd.open_result(path)["variance_contribution"])


def test_a_table_too_large_for_the_disk_is_refused(stored, tmp_path, monkeypatch):
    fd.export(stored, tmp_path / "t.csv", variables="structure")
    size = (tmp_path / "t.csv").stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=1.2 * size))
    fd.export(stored, tmp_path / "t.csv", variables="structure", overwrite=True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=0.9 * size))
    with pytest.raises(fd.InputError, match="disk space"):
        fd.export(stored, tmp_path / "u.csv", variables="structure")
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]


def test_a_failure_leaves_the_old_table(stored, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    (tmp_path / "t.csv").write_text("old")
    monkeypatch.setattr(exporting, "_rows", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fd.export(stored, tmp_path / "t.csv", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("variables", "message"), [("log_grwth", "Did you mean 'log_growth'"), ([], "nothing"), (3, "no variable 3")]
)
def test_unknown_variables(stored, tmp_path, variables, message):
    with pytest.raises(fd.InputError, match=message):
        fd.export(stored, tmp_path / "t.csv", variables=variables)
