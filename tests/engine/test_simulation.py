"""Whole runs against a plain NumPy twin, and the promise that a replicate depends only on study, seed and index."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import fastdemog as fd
from fastdemog._execution.execute import execute
from fastdemog._study.job import StudyJob

PLANT = {
    "model": {
        "stages": ["seed", "small", "large"],
        "matrix": [
            ["0.3 * (1 - logistic(g))", "f ** 2 / (1 + f)", "4 * f * exp(-s)"],
            ["0.3 * logistic(g)", "s * (1 - sqrt(p))", 0.05],
            [0, "s * sqrt(p)", "s ** 0.3 * 0.9"],
        ],
    },
    "rates": {
        "s": {"distribution": "beta", "mean": 0.6, "sd": 0.15, "autocorrelation": 0.4},
        "p": {"distribution": "uniform", "low": 0.1, "high": 0.5},
        "f": {"distribution": "lognormal", "mean": 1.5, "cv": 0.6},
        "g": {"distribution": "normal", "mean": 0, "sd": 1},
    },
    "correlations": [{"between": ["s", "f"], "r": -0.4}],
    "run": {"replicates": 21, "steps": 30, "seed": 5, "initial": [50, 5, 1]},
    "analysis": {"variance_ltre": {}},
}
SMALL = {
    "model": {"survival": [[0.2, 0.1], ["s * 0.8", "s * 0.9"]], "fecundity": [[0, 0.6], [0, 0.05]]},
    "rates": {"s": {"distribution": "beta", "mean": 0.6, "sd": 0.1}},
    "run": {"replicates": 500, "steps": 30, "seed": 2, "initial": [3, 4], "demographic_stochasticity": True},
    "analysis": {"variance_ltre": {}},
}


def plant_matrix(s, p, f, g):
    germination = 1 / (1 + np.exp(-g))
    return np.array(
        [
            [0.3 * (1 - germination), f**2 / (1 + f), 4 * f * np.exp(-s)],
            [0.3 * germination, s * (1 - p**0.5), 0.05],
            [0, s * p**0.5, s**0.3 * 0.9],
        ]
    )


def contributions(function, series):
    mean = series.mean(axis=0)
    slopes = np.array([function(mean + 1e-20j * step).imag * 1e20 for step in np.eye(len(mean))])
    return slopes * (np.cov(series.T) @ slopes)


def dominant_eigenvalue(theta):
    """By plain power iteration, which carries a complex step exactly."""
    vector = np.linalg.matrix_power(plant_matrix(*theta), 300).sum(axis=1)
    return (plant_matrix(*theta) @ vector).sum() / vector.sum()


def test_a_non_linear_three_stage_model_matches_its_twin():
    result = fd.run(PLANT, keep="trajectories")
    assert list(result.parameter.values) == ["s", "p", "f", "g", "n_seed", "n_small", "n_large"]
    for replicate in result.replicate.values:
        ours, counts = result.sel(replicate=replicate), [np.array([50.0, 5, 1])]
        for rates in ours.rates.values:
            counts.append(plant_matrix(*rates) @ counts[-1])
        totals = np.sum(counts, axis=1)
        growth, structure = totals[1:] / totals[:-1], (counts / totals[:, None])[:-1]
        transient = contributions(
            lambda theta: (plant_matrix(*theta[:4]) @ theta[4:]).sum() / theta[4:].sum(),
            np.hstack([ours.rates.values, structure]),
        )
        asymptotic = contributions(dominant_eigenvalue, ours.rates.values)
        expected = {
            "abundance": totals[:-1],
            "growth": growth,
            "structure": structure,
            "log_growth": np.log(growth).mean(),
            "growth_variance": growth.var(ddof=1),
            "variance_contribution": transient,
            "asymptotic_contribution": asymptotic,
            "variance_error": np.log(growth.var(ddof=1) / transient.sum()),
            "asymptotic_error": np.log(growth.var(ddof=1) / asymptotic.sum()),
        }
        for name, values in expected.items():
            np.testing.assert_allclose(ours[name], values, rtol=1e-9, err_msg=name)


def run_job(job, **options):
    return execute(job, out=None, command="test", **{"threads": 1} | options)


def test_the_two_stage_closed_forms_agree_with_the_general_path():
    axes = dict.fromkeys(("juvenile_survival", "adult_survival"), (0.15, 0.5, 0.85))
    study = fd.load_study(
        "koons2016", set={**axes, "run.replicates": 20, "run.keep": "trajectories", "run.initial_total": 1}
    )
    jobs = [StudyJob(study, closed_form) for closed_form in (True, False)]
    used = [{call.operator.operation.name for call in job.programs[0].instructions} for job in jobs]
    assert used[0] - used[1] == {"step_of_two", "dominant_of_two"}
    xr.testing.assert_allclose(*map(run_job, jobs), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("study", ["two-stage", PLANT, SMALL], ids=["two-stage", "plant", "small"])
def test_bits_do_not_depend_on_threads_units_or_lanes(study):
    loaded = fd.load_study(study, set={"run.replicates": 1237, "run.seed": 3})
    whole = run_job(StudyJob(loaded))
    for span, width, threads in ((8, 8, 2), (64, 24, 1), (512, 128, 2)):
        job = StudyJob(loaded)
        job.span, job.programs[0].width = span, width
        xr.testing.assert_equal(run_job(job, threads=threads), whole)


def test_a_replicate_is_the_same_in_a_small_run_and_a_large_one():
    small, large = (fd.run("two-stage", replicates=count, seed=1) for count in (100, 100_000))
    names = [name for name in small if "replicate" in small[name].dims]
    xr.testing.assert_equal(small[names], large[names].isel(replicate=slice(100)))


@pytest.mark.parametrize("study", [PLANT, SMALL], ids=["plant", "small"])
def test_every_keep_level_gives_the_same_values_and_true_summaries(study):
    summary, replicates, trajectories = (fd.run(study, keep=keep) for keep in ("summary", "replicates", "trajectories"))
    assert all("replicate" not in variable.dims for variable in summary.values())
    xr.testing.assert_equal(summary, replicates[list(summary)])
    xr.testing.assert_equal(replicates, trajectories[list(replicates)])
    for name in ("log_growth", "variance_contribution"):
        np.testing.assert_allclose(summary[f"{name}_mean"], replicates[name].mean("replicate"), rtol=1e-11)
        np.testing.assert_allclose(summary[f"{name}_sd"], replicates[name].std("replicate", ddof=1), rtol=1e-11)
        np.testing.assert_array_equal(summary[f"{name}_count"], replicates[name].count("replicate"))


def test_demographic_stochasticity_leaves_the_environment_as_it_was():
    noisy, smooth = (
        fd.run(SMALL, keep="trajectories", set={"run.demographic_stochasticity": on}) for on in (True, False)
    )
    xr.testing.assert_equal(noisy.rates, smooth.rates)
    assert 0 < noisy.log_growth_count < 500


def test_one_demographic_step_has_the_multinomial_and_poisson_moments():
    survival, fecundity = (
        np.array([[0.2, 0.1, 0], [0.5, 0.3, 0], [0.3, 0.4, 1]]),
        np.array([[0, 1, 2], [0, 0, 0.5], [0, 0, 0]]),
    )
    start, replicates = np.array([40, 25, 10]), 100_000
    settings = {"steps": 2, "initial": start, "demographic_stochasticity": True, "keep": "trajectories"}
    result = fd.run(
        {"model": {"survival": survival, "fecundity": fecundity}, "run": settings}, replicates=replicates, seed=1
    )
    counts = (result.structure * result.abundance).sel(time=1).values
    covariance = np.diag((survival + fecundity) @ start) - (survival * start) @ survival.T
    scale = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert (np.abs(counts.mean(axis=0) - (survival + fecundity) @ start) < 4 * scale / replicates**0.5).all()
    assert (np.abs(np.cov(counts.T) - covariance) < 6 * np.outer(scale, scale) / replicates**0.5).all()


@pytest.mark.parametrize("whole", [False, True])
def test_a_ceiling_cuts_every_stage_in_proportion(whole):
    model = {"survival": np.eye(3), "fecundity": np.zeros((3, 3))}
    settings = {"steps": 2, "initial": [10, 20, 70], "ceiling": 33, "demographic_stochasticity": whole}
    result = fd.run({"model": model, "run": settings}, replicates=4000, seed=1, keep="trajectories").sel(time=1)
    np.testing.assert_allclose(result.abundance, 33)
    assert np.abs(result.structure.values * 33 - [3.3, 6.6, 23.1]).max() < 1
    np.testing.assert_allclose(result.structure_mean * 33, [3.3, 6.6, 23.1], atol=0.03)


@pytest.mark.parametrize(("factor", "whole"), [(1, False), (1, True), (0.25, False)])
def test_long_runs_pass_the_limits_of_float64(factor, whole):
    survival, fecundity = factor * np.array([[0, 0, 0], [0.5, 0, 0], [0, 0.85, 0.85]]), factor * np.eye(3, k=2)
    settings = {"steps": 10_000, "burn_in": 500, "initial": [500, 500, 500], "demographic_stochasticity": whole}
    result = fd.run({"model": {"survival": survival, "fecundity": fecundity}, "run": settings}, replicates=9, seed=1)
    np.testing.assert_allclose(
        result.log_growth, np.log(np.abs(np.linalg.eigvals(survival + fecundity)).max()), rtol=1e-12
    )


@pytest.mark.parametrize("stages", [1, 2, 3])
def test_a_steep_decline_is_not_taken_for_extinction(stages):
    model = {"matrix": np.diag([1e-200] * stages).tolist()}
    result = fd.run({"model": model, "run": {"replicates": 1, "steps": 50, "seed": 1, "initial": [1] * stages}})
    np.testing.assert_allclose(result.log_growth, np.log(1e-200), rtol=1e-14)


def test_abundance_that_underflowed_is_never_overstated():
    study = {"model": {"matrix": [["r"]]}, "rates": {"r": "where(t < 1300, 0.5, 2)"}}
    run = {"replicates": 1, "steps": 2600, "seed": 1, "initial": [1], "keep": "trajectories"}
    found = fd.run(study | {"run": run}).abundance.values[0]
    expected = 2.0 ** (np.abs(np.arange(2600) - 1300) - 1300)
    assert ((found == expected) | ((found == 0) & (expected < 1e-240))).all()


def test_a_rate_cannot_share_the_label_of_a_stage():
    model = {"stages": ["eggs", "adults"], "matrix": [[0, "n_eggs"], [0.1, 0.5]]}
    with pytest.raises(fd.InputError, match="'n_eggs' has the label"):
        fd.run({"model": model, "rates": {"n_eggs": "5 + t"}, "analysis": {"variance_ltre": {}}})


def test_runs_are_safe_from_several_threads():
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda seed: fd.run(PLANT, seed=seed % 2, replicates=3000), range(6)))
    for seed, result in enumerate(results):
        xr.testing.assert_equal(result, fd.run(PLANT, seed=seed % 2, replicates=3000))


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_runs_are_safe_after_a_fork():
    program = (
        "import multiprocessing, fastdemog as fd\n"
        "def growth(seed): return float(fd.run('two-stage', seed=seed, threads=2).log_growth_mean)\n"
        "before = growth(1)\n"
        "with multiprocessing.get_context('fork').Pool(2) as pool: assert pool.map(growth, [1, 1]) == [before] * 2\n"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=300)
