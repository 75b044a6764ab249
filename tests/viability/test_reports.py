import io

import numpy as np
import pytest

import fastdemog as fd
from fastdemog._report import abundance, extinction, growth
from fastdemog._report.wording import with_error
from tests.viability.studies import NOISY, simulate

ALL = {"extinction": {"threshold": 500}, "abundance": {}, "stochastic_growth": {}, "stochastic_sensitivity": {}}
WHOLE = {"demographic_stochasticity": True, "initial": [5]}


def one_stage(survival, fecundity):
    return {"model": {"survival": [[survival]], "fecundity": [[fecundity]]}}


def words(module, result):
    return " ".join(text for section in module.sections(result) for text in (*section.answer, *section.notes))


def drawn(result):
    figures = fd.figures(result)
    for figure in figures.values():
        figure.savefig(io.BytesIO(), dpi=20)
    return figures


@pytest.mark.parametrize(
    ("estimate", "error", "text"),
    [
        (-0.036612, 0.000123, "-0.03661 ± 0.00012"),
        (12345.6, 234, "12,350 ± 230"),
        (3, 0, "3"),
        (1.5, np.nan, "1.5"),
        (2e-30, 1e-31, "2e-30 ± 1e-31"),
    ],
)
def test_estimates_are_rounded_to_their_error(estimate, error, text):
    assert with_error(estimate, error) == text


def test_all_dying_and_none_dying_are_both_results():
    dead = simulate(one_stage(0, 0), {"extinction": {}}, **WHOLE)
    assert "All 1,000 replicates went extinct, so none is censored" in words(extinction, dead)
    assert "Every replicate fell to 0" in words(growth, dead)
    alive = simulate(one_stage(1, 0.5), {"extinction": {}}, steps=2000, replicates=8, **WHOLE)
    assert "None of the 8 replicates went extinct: all are censored" in words(extinction, alive)
    assert set(drawn(dead)) == set(drawn(alive)) == {"extinction", "abundance"}


def test_a_mean_time_says_how_many_were_censored():
    result = simulate(NOISY, {"extinction": {"threshold": 500}}, keep="summary")
    assert f"{int(result.extinction_censored)} of the 1,000 replicates outlived the run" in words(extinction, result)


def test_the_difference_of_two_options_is_paired():
    result = fd.run("management", replicates=2000, seed=1, threads=1)
    lost = 100.0 * result.extinction_time.notnull()
    pairs = lost.sel(option="protect adults") - lost.sel(option="no action")
    assert f"by {with_error(pairs.mean(), pairs.std(ddof=1) / 2000**0.5)} percentage" in words(extinction, result)
    assert "as independent" in words(extinction, result.drop_dims("replicate"))


def test_a_replayed_fan_is_that_of_the_same_replicates():
    tables, options = {**NOISY, "grid": {"copy": [1, 2, 3]}}, {"weights": [0, 1]}
    result = simulate(tables, {"extinction": options, "abundance": options}, replicates=100).sel(copy=3)
    median = fd.figures(result.drop_vars("abundance_quantile"))["abundance"].axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(median, result.abundance_quantile.sel(quantile=0.5))


@pytest.mark.parametrize(("scenarios", "replicates", "steps"), [(1, 1, 1), (3, 40, 20), (14, 9, 5)])
def test_every_size_of_result_is_drawn(scenarios, replicates, steps):
    tables = {**NOISY, "grid": {"copy": list(range(scenarios))}}
    result = simulate(tables, ALL, replicates=replicates, steps=steps, keep="summary")
    assert {"extinction", "abundance", "stochastic-elasticity"} <= set(drawn(result))
    assert "nan" not in " ".join(words(module, result) for module in (extinction, abundance, growth))


def test_unfinished_scenarios_are_left_out():
    result = simulate({**NOISY, "grid": {"copy": [1, 2, 3]}}, ALL, replicates=20, steps=10)
    for finished, text in ((0, "No scenario is finished"), (1, "scenario"), (2, "2 scenarios")):
        part = result.where(result["copy"] <= finished)
        assert text in words(extinction, part)
        assert "nan" not in words(growth, part) + words(abundance, part)
