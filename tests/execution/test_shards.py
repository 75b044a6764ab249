import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._execution.merge import merge
from fastdemog._store import stored_run
from fastdemog._store.reading import open_result
from tests.execution.toy import GRID, Toy, assert_right, assert_right_or_missing, names_in, rebuild, run, run_until


def shards_of(job, folder, count):
    paths = [folder / f"shard-{number}.h5" for number in range(1, count + 1)]
    for number, path in enumerate(paths, 1):
        run(job, path, shard=(number, count))
    return paths


@settings(max_examples=12)
@given(
    replicates=st.integers(1, 200),
    grid=st.sampled_from([{}, GRID]),
    rows=st.booleans(),
    shards=st.lists(st.tuples(st.sampled_from([8, 32, 256]), st.floats(0, 2)), min_size=1, max_size=7),
)
def test_any_shards_merge_to_the_same_bits(tmp_path_factory, monkeypatch, small_chunks, replicates, grid, rows, shards):
    monkeypatch.setattr(stored_run, "_SLAB_BYTES", 1000)
    folder, paths = tmp_path_factory.mktemp("shards"), []
    for number, (span, share) in enumerate(shards, 1):
        job, shard = Toy(replicates, grid, rows=rows, span=span), (number, len(shards))
        paths.append(folder / f"{number}.h5")
        if share < 1:
            run_until(job, paths[-1], int(share * job.scenarios * replicates / len(shards)) // 16 * 8, shard=shard)
        assert_right_or_missing(run(job, paths[-1], shard=shard, resume=True), job)
    merged = merge(paths[::-1], out=folder / "merged.h5", rebuild=rebuild)
    assert_right(merged, job)
    assert "shard" not in merged.attrs


def test_a_merged_result_stands_alone_and_can_be_extended(out, tmp_path):
    paths = shards_of(Toy(), tmp_path, 4)
    merge(paths, out=out, rebuild=rebuild)
    for path in paths:
        path.unlink()
    assert_right(open_result(out), Toy())
    job = Toy(120)
    assert_right(run(job, out, resume=True), job)
    assert job.work() == 6 * (120 - 96) and names_in(tmp_path) == ["out.h5"]


def test_a_shard_says_what_it_is_and_has_nan_for_the_rest(out):
    job = Toy()
    run(job, out, shard=(2, 4))
    with pytest.warns(FastdemogWarning, match="shard 2/4"):
        shard = open_result(out)
    assert shard["one"].count() == job.work() == shard.attrs["replicates_done"] == 152
    assert np.isfinite(shard["total"].values).ravel().tolist() == [False, False, True, False, False, False]


def test_shards_may_be_empty(out, tmp_path):
    job = Toy(3, grid={})
    assert_right(merge(shards_of(job, tmp_path, 3), out=out, rebuild=rebuild), job)


def test_a_shard_cannot_be_extended(out):
    run(Toy(), out, shard=(1, 2))
    with pytest.raises(InputError, match="Merge the shards and extend"):
        run(Toy(200), out, shard=(1, 2), resume=True)


def test_a_missing_repeated_or_foreign_shard_is_named(out, tmp_path):
    one, two, three = shards_of(Toy(), tmp_path, 3)

    def refused(paths, message, **options):
        with pytest.raises(InputError, match=message):
            merge(paths, **{"out": out, "rebuild": rebuild, **options})
        assert not [name for name in names_in(tmp_path) if name.startswith("out")]

    refused([], "no shards")
    refused([one, three], "shard 2/3 is missing")
    refused([two], "shards 1/3, 3/3 are missing")
    refused([one, two, two, three], "shard 2/3 is repeated")
    refused([one, two, three], "also one of the shards", out=two, overwrite=True)
    refused([one, two, three], "stored study is not", rebuild=lambda _: Toy(width=1))
    odd = tmp_path / "odd.h5"
    for job, shard, message in [
        (Toy(seed=8), (1, 3), "its seed is 8, not 7"),
        (Toy(width=2), (1, 3), "study or keep level differs"),
        (Toy(101), (1, 3), "number of replicates is 101"),
        (Toy(), (1, 4), "number of shards is 4"),
        (Toy(), None, "a whole run"),
    ]:
        run(job, odd, shard=shard, overwrite=True)
        refused([odd, two, three], rf"^\S*odd\.h5: .*{message}")
    odd.unlink()
    run_until(Toy(), odd, 16, shard=(1, 3))
    refused([odd, two, three], r"odd\.h5: shard 1/3 is unfinished")
    for path in (one, two, three):
        with h5py.File(path, "r+") as file:
            file.attrs["fastdemog_version"] = "0.9"
    refused([one, two, three], r"Merge them with fastdemog 0\.9")


def test_merging_keeps_an_existing_output_unless_told(out, tmp_path):
    paths = shards_of(Toy(), tmp_path, 2)
    out.write_text("old")
    with pytest.raises(InputError, match="already exists"):
        merge(paths, out=out, rebuild=rebuild)
    assert_right(merge(paths, out=out, overwrite=True, rebuild=rebuild), Toy())
