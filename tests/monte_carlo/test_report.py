import numpy as np
import pytest

import fastdemog as fd
from fastdemog._report import monte_carlo
from fastdemog._report.monte_carlo_terms import Terms
from tests.monte_carlo.studies import normal, run, share, two_stage, unstructured


def text_of(result):
    return " ".join(line for part in monte_carlo.sections(result) for line in (*part.answer, *part.notes))


def test_the_table_sums_to_100_and_every_figure_draws():
    result = run(two_stage(drivers=["rain"], groups={"survival": ["SJ", "SA"]}, interactions=True, knots=5))
    rows = {name: values for name, *values in monte_carlo.sections(result)[0].tables[0].rows}
    assert np.sum(list(rows.values()), axis=0)[:2] == pytest.approx(100, abs=0.3)
    assert rows["rho & rho (lag 1)"][1] == round(100 * share(result, "gam", (0, "rho"), (1, "rho")), 1)
    assert {"sensitivity-surfaces", "lag-shares", "driver-shares", "ltre-residuals"} <= fd.figures(result).keys()


def test_terms_that_are_left_out_are_named():
    rates = {"a": normal(sd=0.3), "fixed": normal(0.1, 0), "twice": "2 * a", "bent": "exp(a / 3)"}
    text = text_of(run(unstructured("a + fixed + twice - bent", rates, run={"steps": 100})))
    assert "share of 0: fixed." in text
    assert "determine them and take their share: twice." in text
    assert "another term that takes their share: bent." in text
    assert "Nearly collinear: a, bent." in text


def test_a_grid_with_a_scenario_that_has_no_result():
    study = unstructured("a", {"a": normal(sd="spread")}, run={"steps": 50}, gam=False)
    result = run(study | {"grid": {"spread": [0, 0.1]}})
    assert "does not vary" in text_of(result)
    assert "linear fit explains 100.0%" in text_of(result)
    assert "lag-shares" in fd.figures(result)
    assert "not finished" in text_of(result.where(False).assign_attrs(result.attrs))


def test_the_rough_errors_match_the_spread_between_seeds():
    rates = {"a": normal(sd=0.2), "b": "0.6 * a + e", "e": normal(sd=0.1), "c": normal(sd=0.2)}
    study = unstructured("a - 0.5 * b + 0.3 * c + a * c", rates, run={"steps": 100}, gam=False)
    result = run(study | {"grid": {"again": list(range(200))}})
    for pair in [(0, 0), (0, 1), (2, 2)]:
        spread = np.std([Terms(result.isel(again=k)).shares.of(pair) for k in range(200)])
        assert Terms(result.mean("again")).error(pair) == pytest.approx(spread, rel=0.25)
