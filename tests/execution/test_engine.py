"""The ways to execute a run, with the real engine in place of the toy job."""

import pytest
import xarray as xr

import fastdemog as fd
from fastdemog._api import merge
from scripts.kill_and_resume import STUDY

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


def test_dask_gives_the_arrays_of_threads(run, client):
    xr.testing.assert_equal(run(scheduler=client), run())


def test_an_invalid_model_is_reported_from_a_worker(client, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(STUDY.replace('[0, "rho"]', '[0, "rho - 1.4"]'))
    with pytest.raises(fd.InputError, match="replicate"):
        fd.run(study, replicates=100, steps=50, seed=1, scheduler=client)
