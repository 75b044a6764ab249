"""The ways to execute a run, with the real engine in place of the toy job."""

import os

import pytest
import xarray as xr

import fastdemog as fd
from fastdemog._api import merge
from scripts.kill_and_resume import SIGNALS, STUDY, kill_and_resume, study_command

pytestmark = pytest.mark.filterwarnings("ignore:.*is shard")


@pytest.fixture(params=["summary", "trajectories"])
def run(tmp_path, request):
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    return lambda replicates=1003, **options: fd.run(
        study, replicates=replicates, steps=12, seed=1, keep=request.param, **options
    )


def test_threads_and_shards_give_identical_arrays(run, out):
    alone = run(threads=1)
    xr.testing.assert_equal(run(threads=2), alone)
    shards = [out.with_name(f"{number}.h5") for number in range(1, 5)]
    for number, shard in enumerate(shards, 1):
        run(out=shard, shard=(number, 4))
    xr.testing.assert_equal(merge(shards, out=out), alone)


def test_an_extended_run_equals_an_unbroken_one(run, out):
    run(501, out=out).close()
    xr.testing.assert_equal(run(out=out, resume=True), run())


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_the_command_survives_each_signal(tmp_path):
    tally = kill_and_resume(study_command(tmp_path, 20_000), tmp_path, kills=3, seed=5)
    assert [number for number, _, _ in tally.kills] == list(SIGNALS) and tally.identical_results > 0


def test_resuming_takes_up_a_drawn_seed(out):
    def stop(done, planned):
        if 0 < done < planned:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fd.run("two-stage", replicates=5000, out=out, progress=stop)
    with pytest.warns(fd.FastdemogWarning, match="unfinished"), fd.open_result(out) as unfinished:
        seed = unfinished.attrs["seed"]
    resumed = fd.run("two-stage", replicates=5000, out=out, resume=True)
    xr.testing.assert_equal(resumed, fd.run("two-stage", replicates=5000, seed=seed))


def test_a_refusal_to_resume_names_the_change_that_matters(out):
    fd.run("two-stage", replicates=10, seed=1, out=out).close()
    with pytest.raises(fd.InputError, match=r"g = 0\.5.*g = 0\.4"):
        fd.run("two-stage", replicates=10, set={"title": "Another title", "g": 0.4}, out=out, resume=True)


def test_shards_merge_without_the_studys_data_files(tmp_path, out):
    matrices, study = tmp_path / "plant.csv", tmp_path / "study.toml"
    matrices.write_text("year,a11,a12,a21,a22\n2001,0,4.5,0.25,0.5\n2002,0,1.5123456789012345,0.2,0.4\n")
    study.write_text('[model]\nmatrices = "plant.csv"\n[run]\nreplicates = 333\nsteps = 30\nseed = 1\n')
    whole, shards = fd.run(study), [tmp_path / "1.h5", tmp_path / "2.h5"]
    for number, shard in enumerate(shards, 1):
        fd.run(study, out=shard, shard=(number, 2))
    matrices.unlink()
    study.unlink()
    xr.testing.assert_equal(merge(shards, out=out), whole)


def test_dask_gives_the_arrays_of_threads(run, client):
    xr.testing.assert_equal(run(scheduler=client), run())


def test_an_invalid_model_is_reported_from_a_worker(client, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(STUDY.replace('[0, "rho"]', '[0, "rho - 1.4"]'))
    with pytest.raises(fd.InputError, match="replicate"):
        fd.run(study, replicates=100, steps=50, seed=1, scheduler=client)
