"""Extinction and projection. Times are per replicate and step."""

import os
from pathlib import Path

import numpy as np
import pytest

import fastdemog as fd
from bench.baselines import viability as baseline

SHOCK = {"distribution": "normal", "mean": 0, "sd": baseline.SHOCK_SD}
QUASI_EXTINCTION = {"extinction": {"threshold": baseline.THRESHOLD, "weights": baseline.WEIGHTS}}


@pytest.fixture(scope="module")
def matrices():
    """A name for the workload, and four matrices."""
    if folder := os.environ.get("FASTDEMOG_REFERENCE_DATA"):
        return "hudsonia", fd.read_matrices(Path(folder) / "matrices" / "hudsonia.json").stacked()
    return "four simulated 6 × 6 matrices", baseline.simulated_matrices()


def run_ages(replicates, *, scale=1, keep="summary"):
    model = {"kind": "age", "survival": baseline.SURVIVAL, "fecundity": baseline.FECUNDITY}
    study = {
        "model": model | {"survival_shock": "winter", "fecundity_shock": "summer"},
        "rates": {"winter": SHOCK, "summer": SHOCK},
        "run": {"initial": scale * baseline.START, "demographic_stochasticity": True},
        "analysis": {"extinction": {}},
    }
    return fd.run(study, replicates=replicates, steps=baseline.AGE_STEPS, seed=1, keep=keep, threads=1)


def run_matrices(matrices, replicates, analysis, steps=baseline.MATRIX_STEPS):
    study = {"model": {"matrices": matrices}, "run": {"initial": baseline.MATRIX_START}, "analysis": analysis}
    return fd.run(study, replicates=replicates, steps=steps, seed=1, keep="summary", threads=1)


@pytest.mark.target(6, aim=12)
@pytest.mark.parametrize(
    ("contender", "function", "replicates"),
    [
        ("fastdemog", run_ages, 32_768),
        ("NumPy", baseline.ages_vectorised, 2048),
        ("Numba loop", baseline.ages_numba_loop, 2048),
    ],
    ids=["fastdemog", "NumPy", "Numba loop"],
)
def test_twenty_ages(timed, contender, function, replicates):
    workload = "Extinction, 20 ages and 1,000 individuals: a step"
    timed(workload, contender, lambda: function(replicates), work=replicates * baseline.AGE_STEPS)


@pytest.mark.target(4, aim=6)
@pytest.mark.parametrize("contender", ["fastdemog", "NumPy"])
@pytest.mark.parametrize("task", ["Projections", "Quasi-extinction"])
def test_set_of_matrices(timed, matrices, task, contender):
    (name, stack), extinction = matrices, task == "Quasi-extinction"
    replicates = 2_000_000 if contender == "fastdemog" else 500_000

    def function():
        if contender == "fastdemog":
            return run_matrices(stack, replicates, QUASI_EXTINCTION if extinction else {})
        return baseline.projections_vectorised(stack, replicates, extinction=extinction)

    timed(f"{task}, {name}: a step", contender, function, work=replicates * baseline.MATRIX_STEPS)


def test_growth_of_cost(scaling, matrices):
    scaling("Extinction, by individuals", lambda size: run_ages(8192, scale=size // 1000), 10**3, 10**9)
    sensitivity = {"stochastic_sensitivity": {}}
    scaling(
        "Stochastic elasticities, by steps", lambda size: run_matrices(matrices[1], 32, sensitivity, size), 10**4, 10**5
    )


def assert_same_mean(ours, theirs):
    error = np.sqrt(np.var(ours) / len(ours) + np.var(theirs) / len(theirs))
    assert abs(np.mean(ours) - np.mean(theirs)) <= 4 * error


@pytest.mark.parametrize("function", [baseline.ages_vectorised, baseline.ages_numba_loop])
def test_age_baselines_agree(function):
    ours, (times, finals) = run_ages(8000, keep="replicates"), function(2000)
    assert_same_mean(ours.extinction_time.fillna(0).values, times)
    for power in (1, 2):
        assert_same_mean(np.log1p(ours.final_abundance.values) ** power, np.log1p(finals) ** power)


def test_matrix_baseline_agrees(matrices):
    ours = run_matrices(matrices[1], 100_000, QUASI_EXTINCTION)
    growth, times = baseline.projections_vectorised(matrices[1], 100_000, extinction=True)
    assert growth.mean() == pytest.approx(float(ours.log_growth_mean), abs=4 * growth.std() / 50_000**0.5)
    curve = np.bincount(times.astype(int), minlength=baseline.MATRIX_STEPS + 1)[1:].cumsum() / 100_000
    np.testing.assert_allclose(ours.extinction_probability, curve, atol=0.009)
