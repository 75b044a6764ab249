import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from fastdemog._errors import InputError
from fastdemog._execution import resources, threads
from fastdemog._store import chunks
from tests.execution.shapes import Shapes, assert_in_place
from tests.execution.toy import Toy, assert_right, names_in, run


@given(
    replicates=st.integers(1, 300),
    span=st.sampled_from([8, 16, 64, 512]),
    scenarios_per_unit=st.integers(1, 7),
    count=st.integers(1, 5),
)
def test_any_units_and_threads_give_the_defined_tree(replicates, span, scenarios_per_unit, count):
    job = Toy(replicates, span=span, scenarios_per_unit=scenarios_per_unit)
    assert_right(run(job, threads=count), job)
    assert job.work() == 6 * replicates


@pytest.mark.parametrize("chunk_values", [1, 2, 37, 1000])
def test_any_chunks_hold_the_same_values(out, monkeypatch, eager_commits, chunk_values):
    monkeypatch.setattr(chunks, "CHUNK_VALUES", chunk_values)
    job = Toy(41)
    assert_right(run(job, out, threads=2), job)


@pytest.mark.parametrize(
    "options",
    [{}, {"rows": False}, {"grid": {}}, {"width": 0}, {"replicates": 1, "grid": {"año": [3]}, "width": 1}],
    ids=["rows", "summary", "no grid", "empty dimension", "dimensions of one"],
)
def test_a_file_and_memory_give_identical_datasets(out, options):
    job = Toy(**options, seed=2**63 - 1)
    in_memory, stored = run(job), run(job, out)
    assert_right(stored, job)
    xr.testing.assert_identical(in_memory, stored)
    assert stored.attrs["seed"] == 2**63 - 1
    assert ("replicate" in stored.coords) == job.rows
    assert all({"description", "long_name"} <= set(variable.attrs) for variable in stored.variables.values())
    assert names_in(out.parent) == ["out.h5"]


@pytest.mark.parametrize(("replicates", "grid"), [(1, {}), (2, {"a": ["x", "y"], "b": [0.5, 1.0], "c": [1]})])
def test_dimensions_of_equal_size_or_of_one_keep_their_names(out, replicates, grid):
    stored = run(Shapes(replicates, **grid), out)
    assert_in_place(stored)
    xr.testing.assert_identical(stored, run(Shapes(replicates, **grid)))


@pytest.mark.skipif(os.name != "posix", reason="needs pwrite")
@pytest.mark.parametrize("direct_writes", ["whole", "short", "refused"])
def test_large_chunks_are_stored_whether_or_not_they_can_bypass_the_page_cache(out, monkeypatch, direct_writes):
    pwrite, calls = os.pwrite, []

    def write(descriptor, data, offset):
        calls.append(offset)
        if direct_writes == "refused":
            raise OSError(errno.EINVAL, "Invalid argument")
        return pwrite(descriptor, data[: 4096 if direct_writes == "short" else None], offset)

    monkeypatch.setattr(os, "pwrite", write)
    assert_in_place(run(Shapes(100_003, a=[1, 2]), out))
    if not calls:
        pytest.skip("this file system is written through the page cache")


@pytest.mark.parametrize("axis", ["replicate", "rate", "log_growth"])
def test_a_grid_axis_cannot_take_a_name_of_the_result(axis):
    with pytest.raises(InputError, match=f"grid.{axis}: .*Rename"):
        run(Shapes(2, **{axis: [1, 2]}))


@pytest.mark.parametrize("grid", [{}, {"a": [1, 2, 3, 4]}])
def test_a_small_run_is_split_among_the_threads(grid):
    job = Toy(64, grid=grid, span=4096, scenarios_per_unit=100)
    run(job, threads=4)
    assert len(job.computed) >= 4


def test_one_thread_means_one():
    job, names = Toy(), set()
    compute = job.compute
    job.compute = lambda *arguments: names.add(threading.get_ident()) or compute(*arguments)
    run(job, threads=1)
    assert len(names) == 1


def test_results_in_flight_are_bounded_in_bytes(monkeypatch):
    monkeypatch.setattr(threads, "BYTES_IN_FLIGHT", 8192)
    job, ahead = Toy(2000, grid={}, span=1024), []
    run(job, threads=2, progress=lambda done, _: ahead.append(job.work() - done))
    assert 0 < max(ahead) * 32 <= 8192


def test_progress_rises_from_nothing_to_all():
    seen = []
    run(Toy(), progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen) and (seen[0], seen[-1]) == ((0, 600), (600, 600))


def test_an_invalid_model_leaves_no_output(out, eager_commits):
    with pytest.raises(InputError, match="turned negative"):
        run(Toy(invalid_from=4), out, threads=2)
    assert names_in(out.parent) == []


def test_a_result_of_the_wrong_shape_is_not_stored():
    job = Toy()
    job.finish = lambda scenarios, partial: {"total": np.zeros(len(scenarios) + 1)}
    with pytest.raises(RuntimeError, match="total has shape"):
        run(job)


def test_runs_too_large_are_refused_before_any_work(out):
    job = Toy(10**16)
    with pytest.raises(InputError, match="PB of memory"):
        run(job)
    with pytest.raises(InputError, match="PB of disk space"):
        run(job, out)
    assert not job.computed and names_in(out.parent) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 0}, "threads: 0 is not"),
        ({"threads": 1.5}, "threads: 1.5 is not"),
        ({"shard": (0, 2)}, "Count shards from 1"),
        ({"shard": (3, 2)}, "3/2 is not"),
        ({"shard": (1, 2)}, "needs an output file"),
        ({"resume": True}, "needs an output file"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(Toy(), **options)


def test_bad_outputs_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        run(Toy(), tmp_path, overwrite=True)
    with pytest.raises(InputError, match="does not exist"):
        run(Toy(), tmp_path / "no" / "out.h5")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        run(Toy(), tmp_path / "pipe", overwrite=True)


def test_the_limits_of_a_container_are_respected(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_CONTROL_GROUPS", tmp_path)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    unlimited = resources.usable_cores()
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text("1000000\n")
    if not os.path.exists("/proc/self/cgroup"):
        pytest.skip("no control groups on this system")
    assert (resources.usable_cores(), resources.usable_memory()) == (1, 1_000_000)
    assert unlimited == len(os.sched_getaffinity(0))


def test_several_python_threads_run_at_once(tmp_path, eager_commits):
    jobs = [Toy(seed=seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda job: run(job, tmp_path / f"{job.seed}.h5", threads=2), jobs))
    for result, job in zip(results, jobs, strict=True):
        assert_right(result, job)
