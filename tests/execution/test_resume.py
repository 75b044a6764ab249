import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._store.reading import open_result, stored_seed
from tests.execution.toy import Toy, assert_right, assert_right_or_missing, names_in, open_quietly, run, run_until

SPANS = st.sampled_from([8, 16, 32, 256])


def test_an_unfinished_result_says_so_and_has_nan_for_what_it_lacks(out):
    job = Toy()
    run_until(job, out, 232)
    with pytest.warns(FastdemogWarning, match="unfinished: it holds 232 of 600"):
        before = open_result(out)
    assert before.attrs["complete"] == 0
    assert_right_or_missing(before, job)
    assert (before["one"].count(), before["total"].count()) == (232, 2)
    with h5py.File(out):
        # Readers that still have the file open neither block the run nor leave it with a stale view.
        assert_right(run(job, out, resume=True), job)


def test_a_resumed_file_holds_all_that_an_unbroken_one_does(tmp_path):
    run_until(Toy(), tmp_path / "broken.h5", 150)
    resumed = run(Toy(), tmp_path / "broken.h5", threads=3, resume=True)
    xr.testing.assert_identical(resumed, run(Toy(), tmp_path / "unbroken.h5"))
    with h5py.File(tmp_path / "broken.h5") as one, h5py.File(tmp_path / "unbroken.h5") as other:
        np.testing.assert_array_equal(one["fastdemog-record/nodes"], other["fastdemog-record/nodes"])


@settings(max_examples=12)
@given(
    stages=st.lists(st.tuples(st.integers(0, 70), SPANS, st.floats(0, 1.3)), min_size=1, max_size=4),
    span=SPANS,
    rows=st.booleans(),
)
def test_any_history_of_stops_and_extensions_ends_in_the_same_bits(tmp_path_factory, small_chunks, stages, span, rows):
    out, replicates = tmp_path_factory.mktemp("history") / "out.h5", 1
    for more, stage_span, share in stages:
        replicates += more
        job = Toy(replicates, span=stage_span, rows=rows)
        if share < 1 and (more or not out.exists()):
            run_until(job, out, share * 6 * replicates, resume=True)
        else:
            run(job, out, resume=True)
    job = Toy(replicates, span=span, rows=rows)
    assert_right(run(job, out, threads=2, resume=True), job)
    assert names_in(out.parent) == ["out.h5"]


def test_extending_reuses_stored_work_and_keeps_the_old_result_meanwhile(out):
    run(Toy(100), out)
    run_until(Toy(200), out, 650, resume=True)
    assert_right(open_result(out), Toy(100))
    job = Toy(300)
    assert_right(run(job, out, resume=True), job)
    assert job.work() == 3 * (300 - 192) + 3 * (300 - 96)


def test_resume_starts_afresh_and_leaves_a_finished_result_alone(out):
    assert stored_seed(out) is None
    run(Toy(), out, resume=True)
    before, job = out.stat(), Toy()
    assert_right(run(job, out, resume=True), job)
    assert not job.computed and out.stat().st_mtime_ns == before.st_mtime_ns
    assert stored_seed(out) == 7


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (Toy(), {}, "already exists.*--resume.*--overwrite"),
        (Toy(seed=8), {"resume": True}, "seed 8.*has seed 7"),
        (Toy(width=4), {"resume": True}, 'another study.*"width": 3.*"width": 4'),
        (Toy(rows=False), {"resume": True}, "keep level"),
        (Toy(99), {"resume": True}, "99 replicates, fewer than the 100"),
        (Toy(), {"resume": True, "shard": (1, 2)}, "as shard 1/2.*a whole run"),
    ],
)
def test_other_work_is_refused_and_the_file_is_untouched(out, job, options, message):
    run_until(Toy(), out, 150)
    before = out.read_bytes()
    with pytest.raises(InputError, match=message):
        run(job, out, **options)
    assert out.read_bytes() == before and names_in(out.parent) == ["out.h5"]


def test_work_of_another_version_is_refused(out):
    run_until(Toy(), out, 150)
    with h5py.File(out, "r+") as file:
        file.attrs["fastdemog_version"] = "0.9"
    with pytest.raises(InputError, match=r"work of fastdemog 0\.9"):
        run(Toy(), out, resume=True)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_finished_run_of_another_version_is_left_alone_but_not_extended(out, overwrite):
    run(Toy(), out).close()
    with h5py.File(out, "r+") as file:
        file.attrs["fastdemog_version"] = "0.9"
    before = out.read_bytes()
    with pytest.warns(FastdemogWarning, match=r"finished by fastdemog 0\.9"):
        assert_right(run(Toy(), out, resume=True, overwrite=overwrite), Toy())
    for other in (Toy(200), Toy(seed=99)):
        with pytest.raises(InputError, match=r"Continue it with fastdemog 0\.9, choose another output"):
            run(other, out, resume=True)
    assert out.read_bytes() == before


def test_overwriting_keeps_the_old_result_until_the_new_is_whole(out):
    run(Toy(seed=1), out)
    with pytest.raises(InputError, match="turned negative"):
        run(Toy(seed=2, invalid_from=3), out, overwrite=True)
    run_until(Toy(seed=2), out, 300, overwrite=True)
    assert_right(open_result(out), Toy(seed=1))
    assert stored_seed(out) == 2
    job = Toy(seed=2)
    assert_right(run(job, out, resume=True), job)
    assert job.work() == 300 and names_in(out.parent) == ["out.h5"]


def test_work_beside_a_deleted_output_is_not_lost_silently(out):
    run(Toy(seed=1), out)
    run_until(Toy(), out, 300, overwrite=True)
    out.unlink()
    with pytest.raises(InputError, match="unfinished work in"):
        run(Toy(), out)
    assert_right(run(Toy(), out, resume=True), Toy())


def test_resume_with_overwrite_continues_this_run_and_replaces_any_other(out):
    out.write_text("not a result")
    with pytest.raises(InputError, match="not a fastdemog result"):
        run(Toy(), out, resume=True)
    run_until(Toy(seed=1), out, 100, resume=True, overwrite=True)
    run_until(Toy(), out, 200, resume=True, overwrite=True)
    assert out.read_text() == "not a result"
    for work in (400, 0):
        job = Toy()
        assert_right(run(job, out, resume=True, overwrite=True), job)
        assert job.work() == work
    assert_right(run(Toy(50), out, resume=True, overwrite=True), Toy(50))


def test_overwrite_alone_starts_again(out):
    run_until(Toy(), out, 300)
    job = Toy()
    assert_right(run(job, out, overwrite=True), job)
    assert job.work() == 600 and open_quietly(out).attrs["replicates_done"] == 600
