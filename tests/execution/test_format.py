import pickle
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._store import disk, run_file, skeleton
from fastdemog._store.provenance import provenance
from fastdemog._store.reading import open_result, stored_seed
from fastdemog._store.saving import check_output, save_dataset
from tests.execution.shapes import Shapes
from tests.execution.toy import Toy, assert_right, names_in, open_quietly, rscript, run, run_until

MANUAL = Path(__file__).parents[2] / "docs" / "format.md"


def analysis(study="[model]\n# φ"):
    return xr.Dataset(
        {
            "score": (("model", "draw"), [[1.0, np.nan], [3.0, 4.0]], {"description": "a score"}),
            "verdict": ("model", ["good", "très bad"]),
            "converged": ("model", [True, False]),
            "best": ((), "gompertz"),
            "count": ((), 3),
            "nothing": (("model", "covariate"), np.empty((2, 0))),
        },
        {"model": ["gompertz", "weibull-makeham"], "chain": ("draw", [1, 2]), "covariate": np.array([], str)},
        provenance(kind="mortality", command="fastdemog mortality \udcff.csv", seed=None, study_text=study),
    )


def test_h5py_and_xarray_open_a_result(out):
    job = Toy()
    ours = run(job, out)
    with xr.open_dataset(out, engine="h5netcdf") as theirs:
        xr.testing.assert_identical(theirs, ours)
    with h5py.File(out) as file:
        np.testing.assert_array_equal(file["many"][...], job.expected()["many"])
        assert [axis[0].name for axis in file["many"].dims] == ["/climate", "/level", "/replicate", "/part"]
        assert file["replicate"][...].tolist() == list(range(100))
        assert file["many"].chunks and file["many"].compression is None
        assert file.attrs["grid_axes"] == '["climate", "level"]'


def test_r_opens_every_kind_of_file(tmp_path):
    job = Toy(seed=2**63 - 1)
    run(job, tmp_path / "whole.h5")
    run(Toy(width=0, grid={}), tmp_path / "empty.h5")
    run_until(job, tmp_path / "unfinished.h5", 200)
    save_dataset(analysis(), tmp_path / "analysis.h5", overwrite=False)
    lines = """
        library(ncdf4)
        writeBin(c(ncvar_get(nc_open("whole.h5"), "many")), "many.bin")
        stopifnot(nc_open("whole.h5")$dim$climate$vals[1] == "dry")
        stopifnot(length(ncvar_get(nc_open("empty.h5"), "one")) == 100)
        stopifnot(sum(is.na(ncvar_get(nc_open("unfinished.h5"), "one"))) == 400)
        stopifnot(ncvar_get(nc_open("analysis.h5"), "verdict")[1] == "good")
    """
    rscript(lines, tmp_path)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "many.bin"), job.expected()["many"].ravel())


def test_the_manuals_r_lines_work(tmp_path):
    run(Shapes(100), tmp_path / "result.h5")
    lines = re.search(r"```r\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]
    checks = 'stopifnot(growth == 1:100, first_ten == 1:10, contribution["SA", 2] == 5, startsWith(study, "[model]"))'
    assert "n_adult" in rscript(lines + checks, tmp_path)


def test_a_billion_replicates_open_lazily(out, monkeypatch):
    monkeypatch.setattr("fastdemog._execution.resources.check_disk", lambda *_: None)
    job = Toy(10**9, grid={})
    run_until(job, out, 32)
    assert out.stat().st_size < 10e6
    with pytest.warns(FastdemogWarning, match="unfinished: it holds 32 of 1,000,000,000"):
        result = open_result(out)
    assert isinstance(result.indexes["replicate"], pd.RangeIndex)
    assert result["one"].sel(replicate=5) == job.values([0], 5, 1)[0, 0, 0]
    assert np.isnan(result["one"].sel(replicate=10**9 - 1))
    assert "1000000000" in repr(result)


def test_replicates_are_labelled_as_their_rows_are_written(out, monkeypatch):
    for module in (skeleton, run_file):
        monkeypatch.setattr(module, "CHUNK_VALUES", 12)
    monkeypatch.setattr(skeleton, "_LABELLED_AT_ONCE", 24)
    run_until(Toy(), out, 48)
    with h5py.File(out) as file:
        assert file["replicate"][...].tolist() == [*range(48), *[-1] * 52]
    run(Toy(), out, resume=True)
    with h5py.File(out) as file:
        assert file["replicate"][...].tolist() == list(range(100))


def test_lazy_selections_read_the_right_cells(out, small_chunks):
    job = Toy()
    selection = {"climate": 1, "level": [2, 0], "replicate": slice(90, 3, -7), "part": [1, 1, 2]}
    xr.testing.assert_identical(run(job, out).isel(selection), run(job).isel(selection))


def test_an_open_result_never_shows_the_values_of_its_replacement(out):
    old = Toy(seed=1)
    still_open, closed = run(old, out), open_result(out)
    assert_right(pickle.loads(pickle.dumps(closed)), old)
    closed.close()
    run(Toy(seed=2), out, overwrite=True)
    assert_right(still_open, old)
    with pytest.raises(OSError, match="has changed since it was opened"):
        closed["one"].load()


def test_a_long_study_is_stored_whole(out, tmp_path):
    job = Toy(comment="φ" * 500_000)
    assert run(job, out).attrs["study"] == job.study_text
    save_dataset(analysis("x" * 10**6), tmp_path / "other.h5", overwrite=False)
    assert open_result(tmp_path / "other.h5").attrs["study"] == "x" * 10**6
    with h5py.File(out) as file:
        assert "study" not in file.attrs


def test_a_saved_dataset_comes_back(out):
    dataset = analysis()
    save_dataset(dataset, out, overwrite=False)
    back = open_result(out)
    xr.testing.assert_equal(back, dataset)
    assert back.attrs == dataset.attrs and back["converged"].dtype == bool
    assert back["score"].attrs == {"description": "a score", "long_name": "score"}
    assert not dataset["verdict"].attrs
    assert stored_seed(out) is None and names_in(out.parent) == ["out.h5"]


def test_saving_keeps_the_old_file_until_the_new_is_whole(out, monkeypatch):
    out.write_text("old")
    with pytest.raises(InputError, match="already exists"):
        check_output(out, False)

    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"out\.h5 could not be written: No space"):
        patch.setattr(disk, "write_at", full)
        save_dataset(analysis(), out, overwrite=True)
    assert out.read_text() == "old" and names_in(out.parent) == ["out.h5"]
    save_dataset(analysis(), out, overwrite=True)
    assert open_result(out).attrs["kind"] == "mortality"


def test_a_newer_format_is_refused(out):
    run(Toy(), out)
    with h5py.File(out, "r+") as file:
        file.attrs["format_version"] = 2
    for attempt in (lambda: open_result(out), lambda: run(Toy(), out, resume=True)):
        with pytest.raises(InputError, match=r"format 2.*newer.*Upgrade"):
            attempt()


@pytest.mark.parametrize("kept", [0, 0.0001, 0.01, 0.5, 0.9999])
def test_a_truncated_file_is_refused(out, kept):
    run(Toy(), out)
    out.write_bytes(out.read_bytes()[: int(kept * out.stat().st_size)])
    with pytest.raises(InputError, match="truncated"):
        open_result(out)


def test_foreign_files_are_refused(out):
    with pytest.raises(InputError, match="no such file"):
        open_result(out)
    out.write_text("year,survival\n2001,0.5\n")
    with pytest.raises(InputError, match="not a fastdemog result: it is not an HDF5 file"):
        open_result(out)
    xr.Dataset({"x": ("y", [1])}, attrs={"format_version": 3}).to_netcdf(out, engine="h5netcdf")
    with pytest.raises(InputError, match="not a fastdemog result"):
        open_result(out)
    assert stored_seed(out) is None


def test_broken_structure_is_refused(out):
    run(Toy(), out)
    out.write_bytes(out.read_bytes().replace(b"OHDR", b"????").replace(b"????", b"OHDR", 1))
    with pytest.raises(InputError, match="damaged"):
        open_quietly(out)
