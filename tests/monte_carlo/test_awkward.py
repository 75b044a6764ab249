"""Terms that cannot be fitted, refusals, and what must not change a result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdemog as fd
from fastdemog._study.preparing import prepare
from tests.monte_carlo.studies import normal, run, share, two_stage, unstructured


def test_constant_and_collinear_terms_are_flagged():
    rates = {
        "a": normal(sd=0.3),
        "b": normal(sd=0.3),
        "fixed": normal(0.1, 0),
        "rounded": "(0.7 + a) - a",
        "both": "a - 2 * b",
        "bent": "exp(a)",
    }
    result = run(unstructured("a + b + fixed - rounded + 0.5 * both + 0.3 * bent", rates))
    assert result["term_status"].sel(lag=0).values.tolist() == [[0, 0, 1, 1, 2, 0], [0, 0, 1, 1, 2, 2]]
    assert (result["lag_share"].sel(rate=["fixed", "rounded", "both"]) == 0).all()
    assert_allclose(result["term_slope"][0], [1.5, 0, 0, 0, 0, 0.3], atol=1e-9)
    assert share(result, "gam", (0, "a")) == pytest.approx(1, abs=1e-4)
    assert result["term_collinearity"].sel(fit="linear", rate="bent") > 0.9


def test_the_gam_keeps_the_rate_that_determines_the_other():
    rates = {"squared": "a^2", "a": {"distribution": "uniform", "low": -1, "high": 1}}
    result = run(unstructured("a + squared", rates))
    assert result["term_status"].sel(lag=0).values.tolist() == [[0, 0], [2, 0]]
    assert share(result, "gam", (0, "a")) == pytest.approx(1, abs=1e-3)


def test_rates_with_few_values_are_fitted_exactly():
    rates = {
        "rare": {"distribution": "bernoulli", "mean": 0.0005},
        "three": "floor(u)",
        "u": {"distribution": "uniform", "low": 0, "high": 3},
    }
    result = run(unstructured("0.3 * (three == 1) - 3 * rare", rates))
    assert_allclose(result["r_squared"].sel(fit="gam"), 1, atol=1e-8)
    assert_allclose(result["term_freedom"].sel(fit="gam", lag=0), [1, 2], atol=1e-3)


@pytest.mark.parametrize(("mean", "sd"), [(1e6, 1.0), (0.0, 1e-9), (0.0, 1e9)])
def test_the_units_of_a_rate_do_not_matter(mean, sd):
    def shares(mean, sd):
        rates = {"a": normal(mean, sd), "b": normal()}
        return run(unstructured(f"0.1 * ((a - {mean}) / {sd})^2 + 0.1 * b", rates, run={"steps": 200}))["lag_share"]

    assert_allclose(shares(mean, sd), shares(0, 1), atol=1e-6)


def test_nothing_to_decompose_is_missing_and_not_an_error():
    steady = run(unstructured("a", {"a": normal(0.1, 0)}, run={"steps": 50}))
    assert steady["response_variance"] == 0
    assert steady["lag_share"].isnull().all()
    doomed = run(unstructured("a + log(t < 20)", {"a": normal()}, run={"steps": 50}))
    assert doomed["regression_steps"] == 0
    assert doomed["r_squared"].isnull().all()


def test_threads_shards_and_other_scenarios_change_no_bit(tmp_path):
    study = two_stage(run={"replicates": 300, "steps": 40, "common_random_numbers": True}, knots=4, drivers=["heat"])
    study["rates"]["noise"] = normal(sd="spread")
    whole = run(study | {"grid": {"spread": [0.1, 0.3, 0.5]}}, threads=2)
    alone = run(study | {"grid": {"spread": [0.3]}})
    paths = [tmp_path / f"{k}.h5" for k in (1, 2)]
    for k, path in enumerate(paths, 1):
        run(study | {"grid": {"spread": [0.3]}}, out=path, shard=(k, 2)).close()
    with fd.merge(paths, out=tmp_path / "all.h5") as merged:
        for name in ("lag_share", "source_share", "sensitivity_surface", "pilot_residual"):
            assert np.array_equal(whole[name].sel(spread=[0.3]), alone[name])
            assert np.array_equal(merged[name], alone[name])


def test_memory_does_not_grow_with_the_steps():
    rows = [prepare(two_stage(), steps=steps).programs[0].assembly.row_count for steps in (10**4, 10**8)]
    assert rows[0] == rows[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": 150}, r"\.lags: a lag of 150 leaves none of a replicate's 150 steps"),
        ({"compare_lags": 10**9}, r"\.compare_lags: a lag of 1,000,000,000"),
        ({"lags": 3, "compare_lags": 2}, "below the 3 of `lags`"),
        ({"lags": -1}, "not a whole number"),
        ({"run": {"replicates": 1, "steps": 50}}, "49 steps .* 55 coefficients needs at least 110"),
        ({"lags": 40}, "above the limit of 750"),
        ({"lags": 7, "interactions": True}, "above the limit of 750"),
        ({"lags": 0, "interactions": ["SA"]}, "one term makes no pair"),
        ({"interactions": ["SA", "roh"]}, "Did you mean 'rho'"),
        ({"interactions": "SA"}, "not true or false"),
        ({"groups": {"x": ["rain"]}}, "'rain' is not a rate of the model"),
        ({"groups": {"x": ["SA"], "y": ["SA"]}}, "in the group 'x' too"),
        ({"groups": {"SA": ["SJ"]}}, "also the name of a rate"),
        ({"drivers": ["rian"]}, "Did you mean 'rain'"),
        ({"drivers": ["unexplained"]}, "Rename that driver"),
        ({"response": "realized"}, "Did you mean 'realised'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fd.InputError, match=message):
        run(two_stage(**options))


def test_a_model_without_rates_is_refused():
    with pytest.raises(fd.InputError, match="no rate of the model"):
        run(unstructured("0.1", {}))
