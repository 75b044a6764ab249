import numpy as np
import pytest

import fastdemog as fd
from tests.viability.studies import AGES, NOISY, YEARS, eigen, refusal, simulate

GROWTH = {"stochastic_growth": {}}


def small_noise(matrices, shares=None):
    """log λ₁ and Tuljapurkar's approximation, through the whole covariance matrix of the entries."""
    growth, left, right = eigen(np.average(matrices, axis=0, weights=shares))
    slopes = np.outer(left, right).ravel()
    covariance = np.cov(matrices.reshape(len(matrices), -1).T, aweights=shares, ddof=0)
    return np.log(growth), np.log(growth) - slopes @ covariance @ slopes / (2 * growth**2)


def approximations(result):
    return float(result.log_mean_matrix_growth), float(result.log_tuljapurkar_growth)


def test_growth_is_the_geometric_mean():
    result = simulate({"model": {"matrices": [[[0.5]], [[1.6]]]}}, GROWTH, steps=10_000, replicates=400)
    assert result.log_stochastic_growth_se == pytest.approx(np.log(3.2) / 2 / 2000, rel=0.12)
    assert abs(result.log_stochastic_growth - np.log(0.8) / 2) < 3 * result.log_stochastic_growth_se
    assert np.exp(result.log_mean_matrix_growth) == pytest.approx(1.05)


def test_one_replicate_has_an_error_that_allows_for_autocorrelation():
    tables = {
        "model": {"matrix": [["exp(x)"]]},
        "rates": {"x": {"distribution": "normal", "mean": 0, "sd": 0.2, "autocorrelation": 0.8}},
        "grid": {"copy": list(range(60))},
    }
    result = simulate(tables, GROWTH, steps=20_003, replicates=1)
    assert (result.log_stochastic_growth_se**2).mean() == pytest.approx(0.04 * 9 / 20_003, rel=0.1)


def test_batch_means_follow_from_the_trajectory():
    result = simulate(NOISY, GROWTH, steps=103, replicates=1, keep="trajectories")
    logs, batch = np.log(result.growth.values[0]), np.arange(103) * 10 // 103
    squares = np.bincount(batch, logs - logs.mean()) ** 2 / np.bincount(batch)
    assert result.log_stochastic_growth_se == pytest.approx(np.sqrt(squares.sum() / 9 / 103))


@pytest.mark.parametrize(
    ("choice", "shares"),
    [
        ({}, None),
        ({"probabilities": [0.7, 0.2, 0.1]}, [0.7, 0.2, 0.1]),
        ({"transition_probabilities": [[0.5, 1, 1], [0.25, 0, 0], [0.25, 0, 0]]}, [4, 1, 1]),
    ],
)
def test_a_set_of_matrices_has_exact_moments(choice, shares):
    result = simulate({"model": {"matrices": YEARS, **choice}}, GROWTH, steps=3, replicates=2)
    assert approximations(result) == pytest.approx(small_noise(YEARS, shares), abs=1e-12)


def test_a_table_has_exact_moments_through_expressions():
    rain = np.array([-1, 0.2, 0.5, 2])
    tables = {
        "model": {"matrix": [[0, "f"], ["logistic(rain)", "a"]]},
        "rates": {"f": "exp(half)", "half": "rain / 2"},
        "tables": {"years": {"columns": {"rain": rain}}},
        "grid": {"a": [0.2, 0.6]},
    }
    result = simulate(tables, {"stochastic_growth": {"divisor": "n-1"}}, steps=3, replicates=2)
    for a in result.a.values:
        mean, approximation = small_noise(np.array([[[0, np.exp(x / 2)], [1 / (1 + np.exp(-x)), a]] for x in rain]))
        assert approximations(result.sel(a=a)) == pytest.approx((mean, mean + (approximation - mean) * 4 / 3))


@pytest.mark.parametrize("run", [{}, {"demographic_stochasticity": True, "initial": [3, 3]}], ids=["large", "dying"])
def test_simulated_moments_are_not_biased_by_extinction(run):
    result = simulate(NOISY, GROWTH, steps=200, replicates=20_000, keep="summary", **run)
    growth, left, right = eigen(np.array([[0, 0.6], [0.5, 0.7]]))
    variance = (left[1] * right[0] * 0.2) ** 2 + (left[0] * right[1] * 0.36) ** 2
    assert result.log_mean_matrix_growth == pytest.approx(np.log(growth), abs=6e-4)
    assert result.log_mean_matrix_growth - result.log_tuljapurkar_growth == pytest.approx(variance / 2, rel=0.05)


def test_an_age_model_uses_the_mean_matrix_and_not_the_mean_shock():
    result = simulate(AGES, GROWTH, steps=2000, replicates=1000, keep="summary")
    shocks, weights = np.polynomial.hermite_e.hermegauss(30)
    survival, matrices = np.array(AGES["model"]["survival"]), np.zeros((30, 4, 4))
    matrices[:, [1, 2, 3, 3], range(4)] = survival / (survival + (1 - survival) * np.exp(-0.4 * shocks[:, None]))
    matrices[:, 0] = np.outer(np.exp(0.2 * shocks), AGES["model"]["fecundity"])
    assert approximations(result) == pytest.approx(small_noise(matrices, weights), abs=3e-4)


def test_an_integral_model_is_near_its_approximation():
    analysis = {**GROWTH, "extinction": {"weights": [0, 1]}, "abundance": {"weights": [0, 1]}}
    changes = {"analysis": analysis, "run.initial_total": 1000}
    result = fd.run("marmot2018", set=changes, replicates=32, steps=400, seed=1, threads=1)
    penalty = result.log_mean_matrix_growth - result.log_stochastic_growth
    assert result.log_mean_matrix_growth - result.log_tuljapurkar_growth == pytest.approx(float(penalty), rel=0.25)
    median = np.quantile(result.final_abundance, 0.5, method="inverted_cdf")
    assert result.abundance_quantile.sel(census=400, quantile=0.5) == pytest.approx(median, rel=0.1)


def test_uncertain_parameters_enter_the_error_and_leave_no_mean_matrix():
    tables = {"model": {"matrix": [["g"]]}, "parameters": {"g": {"distribution": "gamma", "mean": 1, "sd": 0.1}}}
    result = simulate(tables, GROWTH, replicates=5)
    assert result.log_stochastic_growth_se == pytest.approx(float(result.log_growth_sd) / 5**0.5)
    assert np.isnan(approximations(result)).all()


def test_the_other_divisor_needs_a_set():
    assert "several matrices" in refusal(NOISY, {"stochastic_growth": {"divisor": "n-1"}})


def test_the_mean_matrix_covers_a_regime_that_starts_late():
    tables = {
        "model": {"matrix": [[0, "f"], [0.3, 0.5]]},
        "rates": {"f": 0.2},
        "regimes": [{"start": 1000, "rates": {"f": 5}}],
    }
    result = simulate(tables, GROWTH, steps=4000, replicates=1)
    matrices = np.array([[[0, f], [0.3, 0.5]] for f in (0.2, 5)])
    assert approximations(result) == pytest.approx(small_noise(matrices, [1, 3]), abs=1e-10)


def test_a_rate_that_is_undefined_after_extinction_leaves_a_mean_matrix():
    tables = {"model": {"survival": [[0.3]], "fecundity": [["0.2 * N / N"]]}}
    result = simulate(tables, GROWTH, steps=100, replicates=8, initial=[5], demographic_stochasticity=True)
    assert result.log_growth_count == 0
    assert np.exp(approximations(result)) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(("steps", "autocorrelation"), [(1, 0), (10, 0.98)])
def test_a_short_run_of_many_replicates_finds_the_mean_matrix(steps, autocorrelation):
    noise = {"distribution": "lognormal", "mean": 1, "sd": 1.5, "autocorrelation": autocorrelation}
    tables = {"model": {"matrix": [[0, "f"], [0.3, 0.5]]}, "rates": {"f": noise}, "grid": {"copy": list(range(6))}}
    result = simulate(tables, GROWTH, steps=steps, replicates=100_000, keep="summary")
    expected = np.log(eigen(np.array([[0, 1], [0.3, 0.5]]))[0])
    np.testing.assert_allclose(result.log_mean_matrix_growth, expected, atol=0.006)
