"""Files in format 1, which stand for users' old results. Never write them again to make a test pass."""

import json
import re
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastdemog as fd
from tests.execution.toy import open_quietly, rscript

FOLDER = Path(__file__).with_name("format_1")
KINDS = ("run", "ltre", "mortality")


def expected(kind):
    return json.loads((FOLDER / f"{kind}.json").read_text())


@pytest.mark.parametrize("name", [*KINDS, "shard", "unfinished"])
def test_each_file_opens_whole(name):
    path = FOLDER / f"{name}.h5"
    with open_quietly(path) as result, h5py.File(path) as file:
        assert result.attrs["format_version"] == 1
        assert result.attrs["study"] == file["fastdemog-record/study"].asstr()[()]
        assert result.attrs["complete"] == (name != "unfinished") and result.data_vars
        for key, variable in result.variables.items():
            stored = file[key].asstr() if h5py.check_string_dtype(file[key].dtype) else file[key]
            np.testing.assert_array_equal(variable.values, stored[()])
    assert not re.search(rb"/(home|Users|root|tmp|usr|work)/", path.read_bytes())


@pytest.mark.parametrize("kind", KINDS)
def test_values_are_those_that_were_stored(kind):
    with fd.open_result(FOLDER / f"{kind}.h5") as result:
        assert result.attrs["kind"] == kind and set(result.variables) == set(expected(kind))
        for name, entry in expected(kind).items():
            values = result[name].values.ravel()[:: entry["step"]].tolist()
            assert list(result[name].shape) == entry["shape"], name
            assert [value if value == value else None for value in values] == entry["values"], name
        with xr.open_dataset(FOLDER / f"{kind}.h5", engine="h5netcdf") as plain:
            xr.testing.assert_equal(plain, result)


@pytest.mark.parametrize("kind", KINDS)
def test_r_reads_every_variable(kind, tmp_path):
    lines = f"""
        file <- ncdf4::nc_open({json.dumps(str(FOLDER / f"{kind}.h5"))})
        for (name in names(file$var)) cat(name, length(ncdf4::ncvar_get(file, name)), "\\n")
    """
    sizes = dict(line.split() for line in rscript(lines, tmp_path).splitlines())
    with fd.open_result(FOLDER / f"{kind}.h5") as result:
        for name, variable in result.data_vars.items():
            assert int(sizes[name]) == variable.size, name


@pytest.mark.parametrize("kind", KINDS)
def test_report_and_export_work(kind, tmp_path):
    fd.report(FOLDER / f"{kind}.h5", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"-o {kind}.h5" in page and "<table" in page
    fd.export(FOLDER / f"{kind}.h5", tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv")
    numbers = [name for name in table["variable"].unique() if isinstance(expected(kind)[name]["values"][0], float)]
    assert numbers
    for name in numbers:
        entry = expected(kind)[name]
        values = table["value"][table["variable"] == name].to_numpy(float)
        np.testing.assert_array_equal(values[:: entry["step"]], np.array(entry["values"], float), name)


def test_the_stored_study_still_runs():
    """Values are not compared, since their last bits can differ between processors and versions."""
    with fd.open_result(FOLDER / "run.h5") as stored:
        again = fd.run(tomllib.loads(stored.attrs["study"]))
        for name, variable in stored.variables.items():
            assert again[name].variable.sizes == variable.sizes, name
        assert np.isfinite(again["log_growth"]).all()
