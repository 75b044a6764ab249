"""The linear fit against least squares on the stored trajectories."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.monte_carlo.studies import at_lags, least_squares, normal, run, two_stage

CLOSE = {"rtol": 1e-8, "atol": 1e-11}


def response_of(result, response, log):
    if response == "realised":
        growth = result["growth"].values
    else:
        young, adult, recruits = np.moveaxis(result["rates"].values, -1, 0)
        matrices = np.stack([young / 2, recruits, young / 2, adult], axis=-1).reshape(*young.shape, 2, 2)
        growth = np.linalg.eigvals(matrices).real.max(axis=-1)
    return np.log(growth) if log else growth


@pytest.mark.parametrize(
    ("response", "log", "lags", "longest", "steps"),
    [
        ("realised", True, 2, 4, 150),
        ("realised", False, 1, 1, 65),
        ("realised", True, 0, 0, 31),
        ("eigenvalue", True, 0, 1, 34),
        ("eigenvalue", False, 0, 0, 150),
    ],
)
def test_shares_slopes_and_r_squared_by_lag(response, log, lags, longest, steps):
    options = {"response": response, "log": log, "lags": lags, "compare_lags": longest, "gam": False}
    result = run(two_stage(run={"keep": "trajectories", "steps": steps}, **options))
    y, x = response_of(result, response, log)[:, longest:].ravel(), at_lags(result["rates"].values, lags, longest)
    slopes, r_squared = least_squares(x, y)
    assert result["fit"].values.tolist() == ["linear"]
    assert result["lag_share"].dims == ("fit", "lag", "rate", "other_lag", "other_rate")
    assert_allclose(result["lag_share"].values.ravel(), (np.cov((x * slopes).T) / y.var(ddof=1)).ravel(), **CLOSE)
    assert_allclose(result["term_slope"].values.ravel(), slopes, **CLOSE)
    assert_allclose(result["r_squared"], r_squared, **CLOSE)
    assert_allclose(result["residual_share"], np.var(y - x @ slopes) / y.var(), **CLOSE)
    assert_allclose(result["term_correlation"].values.ravel(), np.corrcoef(x.T).ravel(), **CLOSE)
    assert_allclose([result["response_variance"], result["regression_steps"]], [y.var(ddof=1), len(y)], **CLOSE)
    by_lag = [least_squares(at_lags(result["rates"].values, lag, longest), y)[1] for lag in range(longest + 1)]
    assert_allclose(result["r_squared_by_lag"][0], by_lag, **CLOSE)
    explained = [least_squares(np.delete(x, k, axis=1), x[:, k])[1] for k in range(x.shape[1])]
    assert_allclose(result["term_collinearity"].values.ravel(), explained, **CLOSE)
    lines = (result["surface_value"].values - x.mean(axis=0).reshape(-1, 3, 1)) * slopes.reshape(-1, 3, 1)
    assert_allclose(result["sensitivity_surface"][0], lines, **CLOSE)
    assert_allclose(result["surface_centre"], x[:, :3].mean(axis=0), **CLOSE)


@pytest.fixture(scope="module")
def everything():
    options = {"drivers": ["rain", "heat"], "groups": {"survival": ["SA", "SJ"]}, "interactions": ["SJ", "rho"]}
    result = run(two_stage(run={"keep": "trajectories"}, **options))
    return result, at_lags(result["rates"].values, 1, 1), np.log(result["growth"].values[:, 1:]).ravel()


def test_the_split_among_drivers(everything):
    result, x, y = everything
    weather = at_lags(result["drivers"].sel(driver=["rain", "heat"]).values, 1, 1)
    parts = []
    for term, slope in enumerate(least_squares(x, y)[0]):
        own = weather[:, :2] if term < 3 else weather[:, 2:]
        driven = own * least_squares(own, x[:, term])[0]
        parts += [*(slope * driven.T), slope * (x[:, term] - driven.sum(axis=1))]
    split = result["source_share"].transpose("lag", "rate", "source", "other_lag", "other_rate", "other_source")
    assert split["source"].values.tolist() == ["rain", "heat", "unexplained"]
    assert_allclose(split.values.reshape(18, 18), np.cov(parts) / y.var(ddof=1), **CLOSE)
    assert_allclose(split.sum(["source", "other_source"]), result["lag_share"][0], **CLOSE)


def test_groups_sum_their_rates(everything):
    result = everything[0]
    members = {"survival": ["SJ", "SA"], "rho": ["rho"]}
    assert result["rate_group"].values.tolist() == list(members)
    for a, b in itertools.product(members, repeat=2):
        summed = result["lag_share"].sel(rate=members[a], other_rate=members[b]).sum(["rate", "other_rate"])
        assert_allclose(result["lag_group_share"].sel(rate_group=a, other_rate_group=b), summed, **CLOSE)


def test_interactions_add_what_their_products_explain(everything):
    result, x, y = everything
    pairs, base = list(itertools.combinations([0, 2, 3, 5], 2)), least_squares(x, y)[1]
    expected = np.zeros((6, 6))
    for a, b in pairs:
        expected[a, b] = expected[b, a] = (least_squares(np.column_stack([x, x[:, a] * x[:, b]]), y)[1] - base) / 2
    assert_allclose(result["interaction_share"][0].values.reshape(6, 6), expected, **CLOSE)
    together = least_squares(np.column_stack([x, *(x[:, a] * x[:, b] for a, b in pairs)]), y)[1]
    assert_allclose(result["r_squared_with_interactions"][0], together, **CLOSE)


def test_replicates_that_die_out_are_left_out():
    study = {
        "model": {"stages": ["all"], "survival": [["s"]], "fecundity": [["f"]]},
        "rates": {"s": {"distribution": "beta", "mean": 0.6, "sd": 0.1}, "f": "0.4 * exp(e)", "e": normal(sd=0.3)},
        "run": {"replicates": 70, "steps": 75, "seed": 2, "initial": [15], "demographic_stochasticity": True},
        "analysis": {"monte_carlo_ltre": {"knots": 4}},
    }
    result = run(study, keep="trajectories")
    persisted = np.isfinite(result["log_growth"].values)
    assert 10 < persisted.sum() < 60
    x, y = at_lags(result["rates"].values[persisted], 1, 1), np.log(result["growth"].values[persisted, 1:]).ravel()
    assert result["regression_steps"] == len(y)
    assert_allclose(result["term_slope"].values.ravel(), least_squares(x, y)[0], **CLOSE)
    # Without trajectories, the lanes of dead populations are given to others in mid-run.
    assert np.array_equal(run(study, keep="summary")["lag_share"], result["lag_share"])
