import numpy as np
import pytest

import fastdemog as fd
from tests.viability.studies import AGES, NOISY, YEARS, eigen, refusal, simulate

SENSITIVITY = {"stochastic_sensitivity": {}}


def slope(matrices, change, start):
    """Of mean log growth as the matrices move by `change`, by a complex step."""
    vector, logs = start.astype(complex), 0
    for matrix in matrices + 1e-30j * change:
        vector = matrix @ vector
        logs, vector = logs + np.log(vector.sum()), vector / vector.sum()
    return logs.imag * 1e30 / len(matrices)


def test_rates_and_entries_match_complex_steps():
    tables = {**NOISY, "model": {"matrix": [[0, "s * f"], ["s", 0.7]]}}
    analysis = {"stochastic_sensitivity": {"entries": "all"}}
    result = simulate(tables, analysis, steps=60, burn_in=5, replicates=3, keep="trajectories").isel(replicate=2)
    (s, f), start = result.rates.values.T, result.structure.values[0]
    zero = np.zeros(60)
    matrices = np.moveaxis([[zero, s * f], [s, zero + 0.7]], -1, 0)

    def expected(direction, values):
        sizes = (zero + 1, values, zero + values.mean(), values - values.mean())
        return pytest.approx([slope(matrices, direction * size[:, None, None], start) for size in sizes], abs=1e-13)

    for k, (values, direction) in enumerate([(s, [[zero, f], [zero + 1, zero]]), (f, [[zero, s], [zero, zero]])]):
        found = [result.stochastic_rate_sensitivity.values[k], *result.stochastic_rate_elasticity.values[k]]
        assert found == expected(np.moveaxis(direction, -1, 0), values)
    for row, column in np.ndindex(2, 2):
        found = [result.stochastic_sensitivity.values[row, column], *result.stochastic_elasticity.values[row, column]]
        assert found == expected(np.outer(np.eye(2)[row], np.eye(2)[column]), matrices[:, row, column])


def test_without_noise_they_tend_to_those_of_the_eigenvalue():
    result = simulate({"model": {"matrix": YEARS[0]}}, SENSITIVITY, steps=100_000, replicates=1)
    growth, left, right = eigen(YEARS[0])
    expected = np.where(YEARS[0] > 0, np.outer(left, right) / growth, np.nan)
    np.testing.assert_allclose(result.stochastic_sensitivity_mean, expected, atol=1e-4)
    assert (result.stochastic_elasticity_mean.sel(perturbation="sd") == 0).all()


@pytest.mark.parametrize("tables", [{"model": {"matrices": YEARS * 3}}, AGES], ids=["matrices", "ages"])
def test_elasticities_sum_to_one_after_a_long_run(tables):
    result = simulate(tables, SENSITIVITY, steps=300_000, replicates=1)
    sums = result.stochastic_elasticity_mean.sum(["to_stage", "from_stage"], skipna=False)
    assert sums.sel(perturbation="total") == pytest.approx(1, abs=1e-9)
    assert sums.sel(perturbation="sd") < 0


@pytest.mark.parametrize(
    ("study", "rate", "key", "centre"),
    [(AGES, "weather", "rates.weather.mean", 0), ("marmot2018", "survival", "rates.survival_year.mean", -2.2291)],
    ids=["ages", "integral"],
)
def test_other_kinds_of_model_match_differences(study, rate, key, centre):
    def run(mean, analysis):
        stages = len(fd.load_study(study).model._stage_names())
        changes = {key: mean, "analysis": analysis, "run.burn_in": 0, "run.initial": [10] * stages}
        return fd.run(study, set=changes, steps=20, replicates=2, seed=1, threads=1)

    difference = (run(centre + 1e-5, {}).log_growth - run(centre - 1e-5, {}).log_growth) / 2e-5
    np.testing.assert_allclose(
        run(centre, SENSITIVITY).stochastic_rate_sensitivity.sel(rate=rate), difference, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("tables", "run", "words"),
    [
        (NOISY, {"demographic_stochasticity": True}, "demographic stochasticity"),
        (NOISY, {"ceiling": 100}, "a ceiling"),
        ({**NOISY, "rates": {"s": 0.5, "f": "1 / (1 + adult)"}}, {"initial": [1, 1]}, "depend on abundance (adult)"),
    ],
)
def test_refused_where_growth_depends_on_size(tables, run, words):
    assert words in refusal(tables, SENSITIVITY, **run)
