import numpy as np
import pytest
from scipy import stats

from tests.study.running import assert_same_bits
from tests.viability.studies import FECUNDITY, NOISY, SURVIVAL, refusal, simulate

WHOLE = {"demographic_stochasticity": True, "initial": [4, 6]}
EVERYTHING = {"extinction": {"threshold": 3}, "abundance": {}, "stochastic_growth": {}}


def test_curve_is_that_of_the_branching_process():
    start, steps, replicates = np.array([2, 1, 1]), 25, 1_000_000
    result = simulate(
        {"model": {"survival": SURVIVAL, "fecundity": FECUNDITY}},
        {"extinction": {}},
        initial=start,
        steps=steps,
        replicates=replicates,
        demographic_stochasticity=True,
        keep="summary",
    )
    chances, exact = np.zeros(3), []
    for _ in range(steps):
        chances = (1 + SURVIVAL.T @ (chances - 1)) * np.exp(FECUNDITY.T @ (chances - 1))
        exact.append(np.prod(chances**start))
    observed = np.diff([0, *result.extinction_probability.values, 1]) * replicates
    assert stats.chisquare(observed, np.diff([0, *exact, 1]) * replicates).pvalue > 0.001
    errors = (result.extinction_probability.values - exact) / np.sqrt(
        np.multiply(exact, 1 - np.array(exact)) / replicates
    )
    assert np.abs(errors).max() < 3.5


@pytest.mark.parametrize("run", [WHOLE, {"initial": [4, 6]}], ids=["whole", "continuous"])
def test_everything_follows_from_the_trajectories(run):
    steps, count, analysis = 40, 500, {"extinction": {"threshold": "2 * half", "weights": [0.25, 1]}}
    tables, settings = {**NOISY, "parameters": {"half": 2.05}}, {"replicates": count, "burn_in": 3, **run}
    result = simulate(tables, analysis, steps=steps, **settings)
    longer = simulate(tables, {}, steps=steps + 1, keep="trajectories", **settings)
    counted = (np.nan_to_num(longer.structure.values) @ [0.25, 1] * longer.abundance.values)[:, 1:]
    below = counted < 4.1
    times = np.where(below.any(axis=1), below.argmax(axis=1) + 1, np.nan)
    restricted, lost = np.nan_to_num(times, nan=steps), int(np.isfinite(times).sum())
    assert count / 2 < lost < count
    np.testing.assert_array_equal(result.extinction_time, times)
    np.testing.assert_allclose(result.minimum_abundance, counted.min(axis=1), rtol=1e-13)
    np.testing.assert_allclose(result.final_abundance, counted[:, -1], rtol=1e-13)
    np.testing.assert_allclose(result.extinction_probability, (times[:, None] <= result.step.values).mean(axis=0))
    assert result.extinction_censored == count - lost
    assert result.median_extinction_time == np.quantile(restricted, 0.5, method="inverted_cdf")
    assert result.restricted_extinction_time == pytest.approx(restricted.mean())
    assert result.restricted_extinction_time_se == pytest.approx(stats.sem(restricted))
    ends = result.extinction_probability_lower[-1], result.extinction_probability_upper[-1]
    np.testing.assert_allclose(ends, stats.binomtest(lost, count).proportion_ci(method="wilson"))


@pytest.mark.parametrize("burn_in", [0, 20])
def test_same_bits_whether_or_not_the_dead_are_retired(burn_in):
    settings = {"replicates": 700, "steps": 150, "burn_in": burn_in, **WHOLE}
    retired = simulate(NOISY, EVERYTHING, **settings)
    assert 0 < (retired.final_abundance == 0).sum() < 700
    for other in (
        simulate(NOISY, EVERYTHING, keep="trajectories", **settings),
        simulate(NOISY, EVERYTHING, threads=3, **settings),
    ):
        assert_same_bits(retired, other[list(retired.variables)])
    summary = simulate(NOISY, EVERYTHING, keep="summary", **settings)
    assert_same_bits(summary, retired[list(summary.variables)])


def test_threshold_is_strict_and_all_may_die():
    result = simulate({"model": {"matrix": [[0.5]]}}, {"extinction": {"threshold": 2}}, initial=[16], steps=6)
    assert result.extinction_probability.values.tolist() == [0, 0, 0, 1, 1, 1]
    assert (result.extinction_time == 4).all()
    assert (result.extinction_censored, result.restricted_extinction_time, result.median_extinction_time) == (0, 4, 4)
    assert result.final_abundance_mean == 0.25
    assert result.extinction_probability_lower[0] == 0
    assert result.extinction_probability_upper[-1] == 1


@pytest.mark.parametrize("whole", [False, True])
def test_none_dies_beyond_the_largest_float(whole):
    model = {"survival": [[0, 0, 0], [0.5, 0, 0], [0, 0.85, 0.85]], "fecundity": [[0, 0, 1], [0, 0, 0], [0, 0, 0]]}
    result = simulate(
        {"model": model}, EVERYTHING, initial=[500] * 3, steps=10_000, replicates=16, demographic_stochasticity=whole
    )
    growth = np.linalg.eigvals(np.add(model["survival"], model["fecundity"])).real.max()
    assert result.log_stochastic_growth == pytest.approx(np.log(growth), abs=1e-4)
    assert result.extinction_censored == 16
    assert result.extinction_probability.max() == 0
    assert result.restricted_extinction_time == 10_000
    assert np.isnan(result.median_extinction_time)
    assert np.isposinf(result.final_abundance).all()
    medians = result.abundance_quantile.sel(quantile=0.5)
    assert np.log(medians.sel(census=3000)) == pytest.approx(np.log(1500) + 3000 * np.log(growth), abs=0.3)
    assert np.isposinf(medians[-1])


def test_common_random_numbers_order_every_pair():
    tables = {**NOISY, "grid": {"limit": [2, 5]}}
    result = simulate(tables, {"extinction": {"threshold": "limit"}}, common_random_numbers=True, **WHOLE)
    times = result.extinction_time.fillna(np.inf)
    assert (times.sel(limit=5) <= times.sel(limit=2)).all()
    assert (times.sel(limit=5) < times.sel(limit=2)).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"threshold": 0}, "strictly below"),
        ({"threshold": "N / 2"}, "needs a constant"),
        ({"weights": [1]}, "1 values for 2 stages"),
        ({"weights": [1, -1]}, "weights, item 2"),
        ({"weights": [0, 0]}, "nothing is counted"),
        ({"treshold": 1}, "Did you mean 'threshold'"),
    ],
)
def test_refusals(options, words):
    assert words in refusal(NOISY, {"extinction": options})


def test_too_many_steps_are_refused():
    assert "limit of 10,000,000" in refusal(NOISY, {"extinction": {}}, steps=10**9)
