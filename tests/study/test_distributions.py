import numpy as np
import pytest
from scipy import stats

import fastdemog as fd
from tests.study.running import correlation, normal, refusal, series, simulate

FAMILIES = ["beta", "gamma", "normal", "lognormal", "uniform"]


def law(family, mean, sd):
    """SciPy's distribution with these moments."""
    concentration, spread = mean * (1 - mean) / sd**2 - 1, np.log(1 + (sd / mean) ** 2)
    return {
        "beta": lambda: stats.beta(mean * concentration, (1 - mean) * concentration),
        "gamma": lambda: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
        "normal": lambda: stats.norm(mean, sd),
        "lognormal": lambda: stats.lognorm(np.sqrt(spread), scale=mean * np.exp(-spread / 2)),
        "uniform": lambda: stats.uniform(mean - sd * 3**0.5, sd * 12**0.5),
    }[family]()


def scores(family, values, mean=0.4, sd=0.2):
    return stats.norm.ppf(law(family, mean, sd).cdf(values))


def every_family(**keys):
    return {family: {"distribution": family, **keys} for family in FAMILIES}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_reference_laws_have_the_moments_asked_for(family):
    np.testing.assert_allclose(law(family, 0.4, 0.2).stats(), [0.4, 0.04])


MEANS = {
    "constant": {"parameters": {"m": 0.3}},
    "per scenario": {"grid": {"m": [0.2, 0.6]}},
    "per replicate": {"parameters": {"m": {"distribution": "uniform", "low": 0.2, "high": 0.6}}},
    "per step": {"rates": {"m": {"distribution": "uniform", "low": 0.2, "high": 0.6}}},
}


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("spread", ["sd", "cv"])
@pytest.mark.parametrize("means", MEANS)
def test_marginals(means, spread, correlated):
    rates = every_family(mean="m", **{spread: 0.3}) | {"bernoulli": {"distribution": "bernoulli", "mean": "m"}}
    correlations = [{"between": list(rates), "r": 0.5}] if correlated else []
    tables = MEANS[means] | {"rates": MEANS[means].get("rates", {}) | rates | {"mean": "m"}}
    result = simulate(**tables, correlations=correlations, replicates=2000, steps=10)
    mean = series(result, "mean")
    for family in FAMILIES:
        chances = law(family, mean, 0.3 if spread == "sd" else 0.3 * mean).cdf(series(result, family))
        assert stats.kstest(chances.ravel(), "uniform").pvalue > 1e-4, family
    happened = series(result, "bernoulli")
    assert set(np.unique(happened)) == {0, 1}
    assert abs((happened - mean).sum()) < 4 * np.sqrt((mean * (1 - mean)).sum())


@pytest.mark.parametrize("correlated", [False, True])
def test_parameters_are_drawn_once_per_replicate(correlated):
    result = simulate(
        parameters=every_family(mean=0.4, sd=0.2),
        rates={"copy": "beta"},
        correlations=[{"between": FAMILIES, "r": 0.6}] if correlated else [],
        replicates=20_000,
        steps=2,
    )
    drawn = {family: result.drawn_parameters.sel(drawn_parameter=family).values for family in FAMILIES}
    np.testing.assert_array_equal(series(result, "copy"), np.column_stack([drawn["beta"]] * 2))
    found = [scores(family, drawn[family]) for family in FAMILIES]
    assert all(stats.kstest(values, "norm").pvalue > 1e-4 for values in found)
    np.testing.assert_allclose(np.corrcoef(found)[np.tril_indices(5, -1)], 0.6 * correlated, atol=0.03)


@pytest.mark.parametrize("zero", [0, "0 * t", "z"])
def test_an_sd_of_zero_is_a_constant(zero):
    result = simulate(grid={"z": [0, 1e-300]}, rates=every_family(mean=0.4, sd=zero), replicates=9, steps=3)
    assert (result.drivers == 0.4).all()


@pytest.mark.parametrize("mean", [0, 1])
def test_a_survival_of_zero_or_one_is_a_constant_with_a_warning(mean):
    with pytest.warns(fd.FastdemogWarning, match="held constant"):
        result = simulate(rates={"S": {"distribution": "beta", "mean": mean, "sd": 0.1}}, steps=9)
    assert (series(result, "S") == mean).all()


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
@pytest.mark.parametrize("mean", [1e-300, "10^(-200 - t)"])
def test_a_mean_that_dwindles_under_a_fixed_sd_draws_next_to_nothing(family, mean):
    drawn = series(simulate(rates={"x": {"distribution": family, "mean": mean, "sd": 1}}, steps=99), "x")
    assert ((drawn >= 0) & (drawn < 1e-100)).all()


def test_the_cv_of_a_negative_mean_is_of_its_size():
    result = simulate(rates={"x": {"distribution": "normal", "mean": -2, "cv": 0.5}}, steps=20_000)
    assert stats.kstest(series(result, "x")[0], stats.norm(-2, 1).cdf).pvalue > 1e-4


R = [[1, 0.7, -0.3], [0.7, 1, 0.2], [-0.3, 0.2, 1]]


@pytest.mark.parametrize("r", [R, np.array(R), [[0.7], [-0.3, 0.2]], [["r"], [-0.3, 0.2]]])
def test_correlations_hold_between_normal_scores(r):
    names = ["gamma", "beta", "lognormal"]
    correlations = [{"between": names, "r": r}]
    rates = every_family(mean=0.4, sd=0.2)
    result = simulate(grid={"r": [0.7, 0.7001]}, rates=rates, correlations=correlations, replicates=20, steps=1000)
    found = np.corrcoef([scores(name, series(result, name)).ravel() for name in [*names, "normal"]])
    np.testing.assert_allclose(found[:3, :3], R, atol=0.02)
    np.testing.assert_allclose(found[3, :3], 0, atol=0.02)


@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.parametrize("memory", [0, 0.6])
def test_perfect_correlations(on_grid, memory):
    rates = {name: normal(autocorrelation=memory) for name in "abc"}
    correlations = [{"between": list("abc"), "r": [["r"], [1, "r"]]}]
    tables = {"grid": {"r": [-1, 1]}} if on_grid else {"parameters": {"r": -1}}
    result = simulate(**tables, rates=rates, correlations=correlations, replicates=5, steps=50)
    a, b, c = (series(result, name) for name in "abc")
    np.testing.assert_allclose(b, a * (np.array([-1, 1])[:, None, None] if on_grid else -1), atol=1e-13)
    np.testing.assert_allclose(c, a, atol=1e-13)
    assert a.std() > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_correlations_estimated_from_fewer_years_than_rates_are_accepted(seed):
    r = np.corrcoef(np.random.default_rng(seed).normal(size=(30, 8)))
    rates = {f"x{k}": normal() for k in range(30)}
    result = simulate(rates=rates, correlations=[{"between": list(rates), "r": r}], replicates=16, steps=1000)
    np.testing.assert_allclose(np.corrcoef(result.drivers.values.reshape(-1, 30).T), r, atol=0.04)


def test_known_and_gridded_correlations_give_the_same_scores():
    rates = {name: normal(autocorrelation=0.1 * k) for k, name in enumerate("abcd")}
    common = {"rates": rates, "correlations": [{"between": list(rates), "r": "r"}], "steps": 20}
    known, gridded = simulate(parameters={"r": 0.4}, **common), simulate(grid={"r": [0.4, 0]}, **common)
    np.testing.assert_allclose(known.drivers, gridded.drivers[0], atol=1e-13)


def test_autocorrelated_rates_are_stationary_from_the_first_step():
    memory = {"beta": 0.8, "gamma": 0.5, "normal": 0, "lognormal": -0.6, "uniform": 1}
    rates = {name: {"distribution": name, "mean": 0.4, "sd": 0.2, "autocorrelation": memory[name]} for name in memory}
    correlations = [{"between": ["beta", "gamma", "normal"], "r": 0.4}]
    result = simulate(rates=rates, correlations=correlations, replicates=20_000, steps=4)
    z = {name: scores(name, series(result, name)) for name in rates}
    for t in (0, 3):
        assert all(stats.kstest(z[name][:, t], "norm").pvalue > 1e-4 for name in rates)
        assert correlation(z["beta"][:, t], z["gamma"][:, t]) == pytest.approx(0.4, abs=0.025)
        assert correlation(z["beta"][:, t], z["normal"][:, t]) == pytest.approx(0.4, abs=0.025)
    for name in rates:
        for lag in (1, 3):
            assert correlation(z[name][:, 0], z[name][:, lag]) == pytest.approx(memory[name] ** lag, abs=0.025)


def test_a_correlated_bernoulli_keeps_the_sign():
    rates = {"x": normal(), "event": {"distribution": "bernoulli", "mean": 0.2}}
    result = simulate(rates=rates, correlations=[{"between": list(rates), "r": 1}], steps=500)
    np.testing.assert_array_equal(series(result, "event"), series(result, "x") > stats.norm.ppf(0.8))


def test_an_impossible_beta_gives_its_limit_and_scenario():
    said = refusal(grid={"s": [0.1, 1]}, rates={"S": {"distribution": "beta", "mean": 0.85, "sd": "s"}})
    assert "rates.S" in said and "below 0.357" in said and "s = 1" in said


def test_a_beta_that_becomes_impossible_gives_its_step():
    said = refusal(rates={"S": {"distribution": "beta", "mean": "0.5 + 0.1 * t", "sd": 0.35}}, steps=9)
    assert "mean 0.9 cannot have sd 0.35" in said and "t = 4" in said


@pytest.mark.parametrize("tables", [{"parameters": {"r": -0.5}}, {"grid": {"r": [0, -0.5]}}])
def test_impossible_correlations_give_the_smallest_eigenvalue(tables):
    rates = {name: normal() for name in "abcde"}
    said = refusal(**tables, rates=rates, correlations=[{"between": list(rates), "r": "r"}])
    assert "smallest eigenvalue -1," in said
    simulate(rates=rates, correlations=[{"between": list(rates), "r": -0.5 * float(said.split()[-3])}])


def test_correlations_that_the_autocorrelations_forbid_are_refused():
    rates = {"a": normal(autocorrelation=0.9), "b": normal()}
    assert "autocorrelations alike" in refusal(rates=rates, correlations=[{"between": ["a", "b"], "r": 0.9}])
