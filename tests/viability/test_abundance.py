import numpy as np
import pytest

from tests.viability.studies import NOISY, refusal, simulate


def with_exact_quantiles(tables, steps, **run):
    result = simulate(tables, {"abundance": {}}, steps=steps, keep="summary", **run)
    paths = simulate(tables, {}, steps=steps + 1, keep="trajectories", **run).abundance
    paths = paths.isel(time=result.census.values)
    exact = np.quantile(paths.values, result["quantile"].values, axis=-2, method="inverted_cdf")
    return result.abundance_quantile.values, np.moveaxis(exact, 0, -1), paths.values


@pytest.mark.parametrize(("steps", "replicates"), [(1, 1), (30, 2000), (457, 333)])
def test_quantiles_keep_their_bound(steps, replicates):
    found, exact, paths = with_exact_quantiles(NOISY, steps, replicates=replicates, burn_in=2)
    # The pilot's centre is not stored, but the mean of eight is within two standard deviations of the whole mean.
    logs = np.log(paths)
    distance = np.abs(np.log(exact) - logs.mean(axis=0)[:, None]) + 2 * logs.std(axis=0)[:, None] + (replicates == 1)
    assert (np.abs(np.log(found / exact)) <= 0.026 * (0.1 + distance)).all()
    assert replicates < 2000 or np.abs(np.log(found / exact)).mean() < 0.005


def test_small_whole_numbers_are_exact():
    run = {"replicates": 1001, "initial": [20, 40], "demographic_stochasticity": True}
    found, exact, _ = with_exact_quantiles(NOISY, 250, **run)
    assert (exact == 0).any()
    assert (exact > 200).any()
    np.testing.assert_array_equal(found[exact < 200], exact[exact < 200])
    np.testing.assert_allclose(found, exact, rtol=0.03)


def test_a_population_without_noise_is_exact():
    tables = {"model": {"matrix": [["g"]]}, "grid": {"g": [0, 0.7, 1.3]}}
    result = simulate(tables, {"abundance": {"weights": [2]}}, steps=205, initial=[5], replicates=9)
    assert result.census.values.tolist() == [*range(0, 205, 3), 205]
    np.testing.assert_allclose(
        *np.broadcast_arrays(result.abundance_quantile, (10 * result.g**result.census).values[..., None]), rtol=1e-11
    )


def test_no_quantile_passes_the_ceiling():
    found, exact, _ = with_exact_quantiles(NOISY, 40, ceiling=1100)
    assert exact.max() == pytest.approx(1100)
    assert found.max() <= 1100


@pytest.mark.parametrize(("quantiles", "words"), [([5, 95], "as 0.05"), ([0.5, 0.5], "twice"), ([], "empty")])
def test_refusals(quantiles, words):
    assert words in refusal(NOISY, {"abundance": {"quantiles": quantiles}})


def test_a_fault_names_a_replicate_and_not_the_pilot():
    tables = {"model": {"matrix": [["x"]]}, "rates": {"x": {"distribution": "normal", "mean": 1, "sd": 1}}}
    assert "in replicate" in refusal(tables, {"abundance": {}, "stochastic_growth": {}}, steps=50, initial=[1])
