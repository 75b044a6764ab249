"""The GAM on known effects, and its parts against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, interpolate, optimize

from fastdemog._regression.additive import Additive
from fastdemog._regression.columns import Columns, moments_of
from fastdemog._regression.splines import basis, roughness
from tests.monte_carlo.studies import normal, run, share, two_stage, unstructured

UNIFORM = {"distribution": "uniform", "low": -1, "high": 1}


def test_known_additive_effects_are_recovered():
    rates = {"a": UNIFORM, "b": normal(), "c": {"distribution": "lognormal", "mean": 2, "cv": 0.5}, "d": normal(50, 5)}
    result = run(unstructured("a^3 - a + 0.2 * b^2 + 0.5 * log(c) + 0.04 * (d - 50)", rates, run={"steps": 8000}))
    variances = {"a": 8 / 105, "b": 0.08, "c": 0.25 * np.log(1.25), "d": 0.04}
    effects = {
        "a": lambda x: x**3 - x,
        "b": lambda x: 0.2 * (x**2 - 1),
        "c": lambda x: 0.5 * (np.log(x / 2) + np.log(1.25) / 2),
        "d": lambda x: 0.04 * (x - 50),
    }
    for rate, variance in variances.items():
        assert share(result, "gam", (0, rate)) == pytest.approx(variance / sum(variances.values()), abs=0.006)
        own = result.sel(fit="gam", lag=0, rate=rate).isel(surface_point=slice(1, -1))
        assert_allclose(own["sensitivity_surface"], effects[rate](own["surface_value"]), atol=0.015)
    assert result["r_squared"].sel(fit="gam") > 0.999
    assert share(result, "linear", (0, "b")) < 0.001
    assert result["term_freedom"].sel(fit="gam", lag=0, rate="d") < 3


@pytest.mark.parametrize("steps", [30, 3000])
def test_shares_and_residual_sum_to_one(steps):
    result = run(two_stage(run={"steps": steps}, lags=2))
    total = result["lag_share"].sum(["lag", "rate", "other_lag", "other_rate"]) + result["residual_share"]
    assert_allclose(total, 1, atol=1e-12)
    assert_allclose(result["r_squared"] + result["residual_share"], 1, atol=1e-12)
    assert result["r_squared"][1] > result["r_squared"][0]


def test_the_pilot_has_the_residuals_that_the_fit_reports():
    result = run(two_stage(run={"steps": 3000}))
    variance = result["residual_share"] * result["response_variance"]
    assert_allclose((result["pilot_residual"] ** 2).mean("pilot_step"), variance, rtol=0.3)
    assert_allclose(result["pilot_fitted"].mean("pilot_step"), float(result["log_growth_mean"]), atol=0.03)


def test_diagnostics_show_skew_and_a_spread_that_grows():
    rates = {"a": normal(sd=0.4), "b": normal(sd=0.4)}
    result = run(unstructured("a + b", rates, log=False))
    assert result["residual_skewness"].sel(fit="linear") > 1.5
    assert result["residual_kurtosis"].sel(fit="linear") > 3
    assert result["residual_spread_trend"].sel(fit="linear") > 0.1


def test_a_curved_interaction_is_found_in_its_own_pair():
    rates = {"a": UNIFORM, "b": UNIFORM, "c": UNIFORM}
    result = run(unstructured("0.3 * c + a * (b^2 - 1/3)", rates, interactions=True))
    gains, expected = result["interaction_share"].sel(lag=0, other_lag=0), (4 / 135) / (4 / 135 + 0.03)
    assert 2 * gains.sel(fit="gam", rate="a", other_rate="b") == pytest.approx(expected, abs=0.02)
    assert gains.sel(rate="c").max() < 0.001
    assert gains.sel(fit="linear").max() < 0.001
    assert result["r_squared_with_interactions"].sel(fit="gam") > 0.99


def test_knots_cover_a_trend():
    result = run(unstructured("0.1 * a^2 + 0.1 * b", {"a": "t / 500 - 2", "b": normal()}))
    assert result["r_squared"].sel(fit="gam") > 0.9995


def test_knots_cover_a_cycle():
    result = run(unstructured("0.1 * (a - 21)^2 + 0.1 * b", {"a": "20 + t % 4", "b": normal()}, run={"steps": 1024}))
    assert set(result["surface_value"].sel(rate="a").values) == {20, 21, 22, 23}
    assert result["r_squared"].sel(fit="gam") > 0.9999


@given(st.lists(st.floats(0.05, 2), min_size=2, max_size=8), st.integers(0, 1000))
def test_the_basis_is_a_natural_spline_with_its_roughness(widths, seed):
    knots = np.cumsum([-1, *widths])
    coefficients = np.random.default_rng(seed).normal(size=len(knots) - 1)

    def curve(x):
        return np.stack(basis(x, list(knots)), axis=-1) @ coefficients

    twin, inside = interpolate.CubicSpline(knots, curve(knots), bc_type="natural"), np.linspace(knots[0], knots[-1])
    assert_allclose(curve(inside), twin(inside), atol=1e-9)
    ends, steps = knots[[0, -1]], np.array([-1e3, 1e3])
    assert_allclose(curve(ends + steps), twin(ends) + steps * twin(ends, 1), atol=1e-6)
    integral = integrate.quad(lambda x: twin(x, 2) ** 2, knots[0], knots[-1], points=knots[1:-1])[0]
    assert coefficients[1:] @ roughness(knots) @ coefficients[1:] == pytest.approx(integral, rel=1e-7)


def test_smoothness_maximises_the_restricted_likelihood():
    generator, knots, count = np.random.default_rng(1), np.linspace(-1, 1, 10), 400
    x = generator.uniform(-1, 1, (2, count))
    y = np.sin(4 * x[0]) + 0.5 * x[1] ** 2 + generator.normal(0, 0.4, count)
    design = np.column_stack([np.ones(count), *basis(x[0], list(knots)), *basis(x[1], list(knots))])

    def solve(logs):
        penalty = np.zeros((19, 19))
        penalty[2:10, 2:10], penalty[11:, 11:] = (np.exp(value) * roughness(knots) for value in logs)
        hessian = design.T @ design + penalty
        slopes = np.linalg.solve(hessian, design.T @ y)
        deviance = ((y - design @ slopes) ** 2).sum() + slopes @ penalty @ slopes
        criterion = (count - 3) * np.log(deviance) + np.linalg.slogdet(hessian)[1] - 8 * sum(logs)
        return criterion, slopes, np.diag(np.linalg.solve(hessian, design.T @ design))

    _, slopes, freedom = solve(optimize.minimize(lambda logs: solve(logs)[0], [-3, -3], method="Nelder-Mead").x)
    columns, values = Columns(2, 0, 0, 9, 0, (), 1), np.insert(design, 1, y, axis=1)
    moments = moments_of((values.T @ values / count)[np.tril_indices(20)], columns, count)
    fit = Additive(columns, moments, np.array([knots, knots])).fit(0)
    assert_allclose(fit.freedom, freedom[1:].reshape(2, 9).sum(axis=1), atol=0.05)
    ours, theirs = design[:, 1:] @ fit.coefficients.ravel(), design @ slopes
    assert np.corrcoef(ours, theirs)[0, 1] > 0.99999
    assert 1 - fit.shares.sum() == pytest.approx(np.var(y - ours) / np.var(y), rel=1e-9)
