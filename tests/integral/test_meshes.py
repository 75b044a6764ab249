"""Closed forms, warnings about the mesh, and refusals."""

import warnings

import numpy as np
import pytest
from scipy import stats

import fastdemog as fd
from tests.integral import twins


def study(*through, rates=None, run=None, **model):
    transition = {"from_stage": "a", "to_stage": "a", "through": through}
    trait = {"low": 0, "high": 10, "cells": 50}
    model = {"kind": "integral", "stages": ["a"], "trait": trait, "transitions": [transition], **model}
    return {"model": model, "rates": rates or {}, "run": {"replicates": 2, "steps": 4, "seed": 1, **(run or {})}}


def growth_and_warnings(given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        growth = np.exp(float(fd.run(given).log_growth_mean))
    return growth, [str(warning.message) for warning in caught if warning.category is fd.FastdemogWarning]


def test_eviction_is_reported_with_its_size_and_corrections():
    growth, (warning,) = growth_and_warnings(study({"mean": 9.5, "sd": 1}))
    assert growth == pytest.approx(stats.norm.cdf(0.5), abs=1e-3)
    for words in ("through, item 1", "eviction", "above 10", "30.9%", '"truncate"', '"ceiling"'):
        assert words in warning


@pytest.mark.parametrize("rule", ["midpoint", "integrated"])
@pytest.mark.parametrize("eviction", ["truncate", "ceiling"])
@pytest.mark.parametrize("kernel", [{"mean": 9.5, "sd": 1}, {"mean": "push + z", "sd": 1}])
def test_corrections_lose_nobody(kernel, eviction, rule):
    rates = {"push": {"distribution": "uniform", "low": -2, "high": 2}}
    found = growth_and_warnings(study(0.9, kernel, eviction=eviction, rule=rule, rates=rates))
    assert found == (pytest.approx(0.9, abs=1e-13), [])


def test_eviction_from_cells_that_nobody_reaches_is_not_reported():
    assert growth_and_warnings(study({"mean": "where(z > 9.5, 12, 3)", "sd": 0.5})) == (pytest.approx(1), [])


def test_a_warning_names_its_scenario():
    _, (warning,) = growth_and_warnings({**study({"mean": "m", "sd": 1}), "parameters": {"m": 0.5}})
    assert "below 0" in warning
    with pytest.warns(fd.FastdemogWarning, match="m = 9"):
        fd.run({**study({"mean": "m", "sd": 1}), "grid": {"m": [5, 9]}})


@pytest.mark.parametrize(
    "kernel",
    [
        {"mean": 5, "sd": 0.05},
        {"mean": "2.5 + z / 2", "sd": 0.1},
        {"mean": 5, "sd": 0.001},
        {"distribution": "lognormal", "log_mean": 0, "log_sd": 0.1},
    ],
)
def test_a_kernel_narrower_than_a_cell_is_reported_and_can_be_integrated(kernel):
    _, (warning,) = growth_and_warnings(study(kernel))
    assert "too coarse" in warning and '"integrated"' in warning
    assert growth_and_warnings(study(kernel, rule="integrated")) == (pytest.approx(1, abs=1e-13), [])


def test_an_autoregressive_trait_has_its_stationary_distribution():
    given = study({"mean": "2 + 0.6 * z", "sd": 0.4}) | {"analysis": {"trait_distribution": {}}}
    result = fd.run(given)
    np.testing.assert_allclose(result.trait_stable_share[0], stats.norm(5, 0.5).pdf(result.trait) * 0.2, atol=1e-13)


def test_functions_between_seasons_see_the_new_trait():
    seasons = [{"mean": 4, "sd": 0.4}, "exp(0.5 * z)", {"mean": "z + 1", "sd": 0.3}, "exp(-0.5 * z)"]
    assert growth_and_warnings(study(*seasons)) == (pytest.approx(np.exp(-0.5 + 0.3**2 / 8), rel=1e-12), [])


def test_a_cyclic_life_history_that_stays_put_has_a_stable_structure():
    transitions = [
        {"from_stage": "seed", "to_stage": "a", "through": [0.1, {"mean": 5, "sd": 0.5}]},
        {"from_stage": "a", "to_stage": "b", "through": ["z / 10"]},
        {"from_stage": "b", "to_stage": "seed", "through": ["4 * z"]},
    ]
    given = study(stages=["seed", "a", "b"], without_trait=["seed"], transitions=transitions)
    growth = fd.run(given, keep="trajectories").growth
    np.testing.assert_allclose(growth, (0.04 * (25 + 0.25)) ** (1 / 3), rtol=1e-11)


def test_starts_by_stage_by_shape_and_by_cell():
    _, z = twins.edges_of(0, 10, 50)
    starts = [
        ({"initial": [7]}, {}, 5),
        ({"initial": [7]}, {"a": "z"}, z @ z / z.sum()),
        ({"initial": [0] * 49 + [7]}, {}, 9.9),
    ]
    for run, shape, expected in starts:
        result = fd.run(study("z", run=run, initial_shape=shape), keep="trajectories")
        assert (result.abundance[0, 0], result.growth[0, 0]) == pytest.approx((7, expected))


def test_density_dependence_settles_at_its_equilibrium():
    given = study("2 / (1 + N / 300)", {"mean": 5, "sd": 0.5}, run={"steps": 60, "initial_total": 10})
    assert fd.run(given, keep="trajectories").abundance[0, -1] == pytest.approx(300)


def test_huge_and_tiny_populations_keep_their_growth():
    rates = {"push": {"distribution": "uniform", "low": 2, "high": 3}}
    for factor in (1e25, 1e-25):
        given = study(factor, {"mean": "push + 0.5 * z", "sd": 0.25}, rates=rates, run={"steps": 50})
        assert growth_and_warnings(given)[0] / factor == pytest.approx(1, abs=1e-7)


def test_a_study_survives_being_written_out(tmp_path):
    original = fd.load_study("seed-bank")
    (tmp_path / "again.toml").write_text(original.to_toml(), "utf-8")
    assert fd.load_study(tmp_path / "again.toml").to_toml() == original.to_toml()
    assert fd.load_study(tmp_path / "again.toml").model.transitions[1].through[1].distribution == "lognormal"


KERNEL = {"mean": 5, "sd": 1}
NORMAL = {"x": {"distribution": "normal", "mean": 1, "sd": 2}}
SEED = {"stages": ["a", "seed"], "without_trait": ["seed"]}


def from_seed(*through):
    return study(transitions=[{"from_stage": "seed", "to_stage": "a", "through": through}], **SEED)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (study("1 - z / 5", KERNEL), r"through, item 1.*is -0.02 at z = 5.1"),
        (study("sqrt(z - 1)", KERNEL), "is nan at z = 0.1"),
        (study("x", KERNEL, rates=NORMAL, run={"steps": 50}), "in replicate . ?,? at step t ="),
        (study({"mean": "log(x) + z / 2", "sd": 1}, rates=NORMAL, run={"steps": 50}), "`mean` is nan"),
        (study({"mean": "log(x) * z / 2", "sd": 1}, rates=NORMAL, run={"steps": 50}), "`mean` is nan at z"),
        (study({"mean": "z", "sd": "2 - z"}), "`sd` is -0.1 at z = 2.1"),
        (study({"mean": "z", "sd": 0}), "`sd` is 0"),
        (study({"distribution": "lognormal", "mean": "z - 1", "sd": 1}), "lognormal's `mean` is -0.9"),
        (study({"mean": "3 * z", "sd": 1}, eviction="truncate"), "too little to scale up"),
        (study({"mean": 5, "sd": 0.001}, eviction="ceiling"), "too little to scale up"),
        (study({"mean": 5}), "Give mean and sd"),
        (study({"log_mean": 5, "log_sd": 1}), "a normal kernel is not described by"),
        (study({**KERNEL, "distribution": "lognormal"}, trait={"low": -1, "high": 9}), "starts at -1"),
        (study(KERNEL, trait={"low": 3, "high": 3}), "`low` below `high`"),
        (study(KERNEL, trait={"low": 0, "high": 1e300}), "Centre and scale"),
        (study(KERNEL, trait={"low": 0, "high": 9, "cells": 10**6}), "from 2 to 1,000"),
        (study(KERNEL, stages=["a", *map(str, range(300))]), "cells in all stages"),
        (study(*[1] * 17), "Give 1 to 16"),
        (study(KERNEL, stages=["aa"]), "not in `stages`"),
        (study(KERNEL, without_trait=["seed"]), "not in `stages`"),
        (from_seed(0.5), "what trait"),
        (from_seed("z", KERNEL), "has no trait"),
        (study("f", functions={"f": "g", "g": "f"}), "circle"),
        (study("x", KERNEL, functions={"x": "z"}, rates=NORMAL), "one meaning"),
        (study(KERNEL, rates={"z": 1}), "one meaning"),
        (study("sise", KERNEL, trait={"name": "size", "low": 0, "high": 9}), "'sise' is not defined"),
        (study(KERNEL, run={"initial": [5]}, initial_shape={"a": "z > 20"}), "sum over the cells is 0"),
        (study(KERNEL, run={"demographic_stochasticity": True}), "not whole individuals"),
        (study("1 - z / 1e7", trait={"low": 0, "high": 9, "cells": 2}), "not yet stable"),
    ],
)
def test_bad_input_is_refused(given, words):
    with warnings.catch_warnings(), pytest.raises(fd.InputError, match=words):
        warnings.simplefilter("ignore")
        fd.run(given)
