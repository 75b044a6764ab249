"""The study of Koons et al. (2016). Times are per replicate and step, for the whole job with its summary written."""

import numba
import numpy as np
import pytest

import fastdemog as fd
from bench.baselines import life_histories as baseline
from fastdemog._execution.execute import execute
from fastdemog._study.job import StudyJob

WHOLE = np.arange(1, 20) / 20


def study(survivals, replicates, **changes):
    axes = dict.fromkeys(("juvenile_survival", "adult_survival"), survivals)
    return fd.load_study("koons2016", set={**axes, "run.replicates": replicates, **changes})


def steps(survivals, replicates):
    return len(baseline.scenarios(survivals)) * replicates * baseline.STEPS


@pytest.fixture
def time_ours(timed, tmp_path):
    def measure(workload, survivals, replicates, contender="fastdemog", closed_form=True, **changes):
        def run():
            job = StudyJob(study(survivals, replicates, **changes), closed_form)
            job.check()
            execute(job, out=tmp_path / "out.h5", threads=1, overwrite=True, command="bench").close()

        timed(workload, contender, run, work=steps(survivals, replicates))

    return measure


@pytest.mark.target(3)
@pytest.mark.parametrize("contender", ["fastdemog", "NumPy, the draws alone"])
def test_default_size(timed, time_ours, contender):
    workload = "koons2016, 1,000 replicates: a step"
    if contender == "fastdemog":
        time_ours(workload, WHOLE, 1000)
    else:
        table = baseline.scenarios(WHOLE)[::13]
        timed(workload, contender, lambda: baseline.draws_alone(table, 1000), work=len(table) * 1000 * baseline.STEPS)


@pytest.mark.target(8, aim=15)
@pytest.mark.parametrize("contender", ["fastdemog", "NumPy, the draws alone", "NumPy", "Numba loop", "C++"])
def test_many_replicates(timed, time_ours, contender, tmp_path):
    workload = "koons2016, 20,000 replicates: a step"
    if contender == "fastdemog":
        return time_ours(workload, WHOLE, 20_000)
    numba.set_num_threads(1)
    functions = {"NumPy": baseline.vectorised, "Numba loop": baseline.numba_loop}
    function = baseline.compiled_cpp(tmp_path) if contender == "C++" else functions.get(contender, baseline.draws_alone)
    if function is None:
        pytest.skip("there is no C++ compiler")
    table, replicates = baseline.scenarios(WHOLE)[::29].copy(), 1000 if "NumPy" in contender else 400
    errors = timed(
        workload, contender, lambda: function(table, replicates), work=len(table) * replicates * baseline.STEPS
    )
    if errors is not None:
        ours = fd.run("koons2016")
        expected = [np.median(ours[f"{name}_error_mean"].values.ravel()[::29]) for name in ("variance", "asymptotic")]
        np.testing.assert_allclose(np.nanmedian(errors, axis=0), expected, atol=0.03)


@pytest.mark.target(1 / 4, aim=1 / 2)
@pytest.mark.parametrize("contender", ["fastdemog", "floor: the same tape fed plain uniforms"])
def test_floor(time_ours, contender):
    uniform = {"distribution": "uniform", "low": 0, "high": 1}
    changes = {} if contender == "fastdemog" else dict.fromkeys(("SJ", "SA", "rho"), uniform)
    time_ours("koons2016 against its floor: a step", WHOLE[1::5], 20_000, contender, **changes)


@pytest.mark.target(1 / 1.4, aim=1 / 1.1)
@pytest.mark.parametrize("contender", ["fastdemog", "the closed forms"])
def test_general_path(time_ours, contender):
    time_ours("koons2016 by the general path: a step", WHOLE[1::5], 20_000, contender, contender != "fastdemog")


@pytest.mark.parametrize(("key", "small"), [("replicates", 500_000), ("steps", 25)])
def test_growth_of_cost(scaling, key, small):
    options = {"replicates": 500_000, "steps": 25, "seed": 1, "threads": 1, "keep": "summary"}
    scaling(f"two stages: {key}", lambda size: fd.run("two-stage", **options | {key: size}), small, 10 * small)


def test_growth_with_stages(scaling):
    def run(size):
        matrix = np.zeros((size, size), object)
        matrix[0, 1:], matrix[range(1, size), range(size - 1)] = [f"f * {1 + k / size}" for k in range(size - 1)], "s"
        rates = {
            "s": {"distribution": "beta", "mean": 0.8, "sd": 0.1},
            "f": {"distribution": "gamma", "mean": 0.3, "cv": 0.5},
        }
        settings = {"replicates": 20_000, "steps": 500, "initial": [1] * size, "keep": "summary"}
        fd.run({"model": {"matrix": matrix}, "rates": rates, "run": settings}, seed=1, threads=1)

    scaling("a sparse matrix: stages", run, 10, 100)
