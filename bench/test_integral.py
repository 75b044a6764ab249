"""The marmot simulation on 100 mesh points, without its analysis. Times are per replicate and step."""

import numpy as np
import pytest

import fastdemog as fd
from bench.baselines import integral as baseline

REPLICATES = 64
PLAIN = {"analysis": {}, "run.burn_in": 0}
#: Slopes that differ between replicates leave no table to share. NumPy's cost would be the same or more.
UNCERTAIN = {
    f"parameters.{name}": {"distribution": "normal", "mean": baseline.VALUES[name], "sd": 0.005}
    for name in ("recruit_size_slope", "winter_slope_J", "winter_slope_A", "summer_slope_J", "summer_slope_A")
}


def run(steps, keep="summary", **changes):
    return fd.run("marmot2018", replicates=REPLICATES, steps=steps, keep=keep, threads=1, set=PLAIN | changes)


def time_numpy(timed, workload, method, steps):
    ours = run(steps, "trajectories", **{"run.initial": [1, 1]})
    rates = np.ascontiguousarray(ours.rates.transpose("time", "rate", "replicate"))
    growth = timed(workload, "NumPy", lambda: baseline.growth(rates, method), work=REPLICATES * steps)
    np.testing.assert_allclose(growth.T, ours.growth, rtol=1e-10)


def compare(timed, contender, workload, ours, theirs, **changes):
    if contender == "fastdemog":
        timed(workload, contender, lambda: run(ours, **changes), work=REPLICATES * ours)
    else:
        time_numpy(timed, workload, *theirs)


@pytest.mark.target(25, aim=60)
@pytest.mark.parametrize("contender", ["fastdemog", "NumPy"])
def test_marmot(timed, contender):
    compare(timed, contender, "marmot2018: a step", 7000, (baseline.Formed, 80))


@pytest.mark.parametrize("contender", ["fastdemog", "NumPy"])
def test_against_the_same_method(timed, contender):
    compare(timed, contender, "marmot2018, NumPy with our factorisation: a step", 7000, (baseline.Factorised, 1000))


@pytest.mark.parametrize("contender", ["fastdemog", "NumPy"])
def test_kernels_without_a_table(timed, contender):
    compare(timed, contender, "marmot2018 with uncertain slopes: a step", 1500, (baseline.Formed, 80), **UNCERTAIN)


def test_cost_by_mesh(scaling):
    scaling("marmot2018, cells of the mesh", lambda cells: run(500, **{"model.trait.cells": cells}), 100, 400)
