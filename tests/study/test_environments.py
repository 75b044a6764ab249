import numpy as np
import pytest
from scipy import stats

import fastdemog as fd
from tests.study.running import correlation, normal, refusal, series, simulate

CHAIN = np.array([[0.7, 0.3, 0], [0.2, 0.3, 0.5], [0.1, 0.4, 0.5]])


def rows_taken(count, *, replicates=1, steps=1, run=(), grid=(), **choice):
    table = {"columns": {"row": np.arange(count), "twice": 2 * np.arange(count)}, **choice}
    result = simulate(tables={"years": table}, replicates=replicates, steps=steps, run=run, grid=dict(grid))
    np.testing.assert_array_equal(series(result, "twice"), 2 * series(result, "row"))
    return series(result, "row").astype(int)


def assert_shares(rows, expected):
    counts, expected = np.bincount(rows.ravel(), minlength=len(expected)), np.array(expected)
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0] * rows.size).pvalue > 1e-4


@pytest.mark.parametrize("count", [2, 8, 9, 300])
def test_whole_rows_are_resampled_evenly_and_independently(count):
    rows = rows_taken(count, replicates=20, steps=1000)
    assert_shares(rows, np.full(count, 1 / count))
    assert abs(correlation(rows[:, 1:], rows[:, :-1])) < 0.03


@pytest.mark.parametrize("given", [[0.7, 0.2, 0.1], [0.333, 0.333, 0.333], [0, 0.5, 0, 0.5, 0]])
def test_probabilities(given):
    assert_shares(rows_taken(len(given), probabilities=given, steps=20_000), np.divide(given, sum(given)))


def test_probabilities_may_depend_on_the_scenario():
    rows = rows_taken(2, probabilities=["1 - p", "p"], grid={"p": [0.1, 0.6]}, steps=20_000)
    assert_shares(rows[0], [0.9, 0.1])
    assert_shares(rows[1], [0.4, 0.6])


@pytest.mark.parametrize(
    ("order", "steps", "expected"),
    [("given", 2, [1, 2]), ("cycle", 5, [1, 2, 0, 1, 2]), ([3, 3, 1], 4, [2, 0, 2, 2]), (np.array([2.0]), 2, [1, 1])],
)
def test_orders_count_from_the_start_of_the_burn_in(order, steps, expected):
    assert rows_taken(3, order=order, steps=steps, replicates=2, run={"burn_in": 1}).tolist() == [expected] * 2


def test_a_markov_chain_goes_from_column_to_row_and_starts_stationary():
    rows = rows_taken(3, transition_probabilities=CHAIN, replicates=20_000, steps=3)
    assert_shares(rows[:, 0], np.linalg.matrix_power(CHAIN, 200)[:, 0])
    for state in range(3):
        assert_shares(rows[:, 1:][rows[:, :-1] == state], CHAIN[:, state])


def test_a_periodic_chain_and_a_given_first_state():
    turn = np.roll(np.eye(3), 1, axis=0)
    assert rows_taken(3, transition_probabilities=turn, first=2, steps=4, run={"burn_in": 1}).tolist() == [[2, 0, 1, 2]]
    assert_shares(rows_taken(3, transition_probabilities=turn, replicates=5000), [1 / 3] * 3)
    assert rows_taken(1, transition_probabilities=[[1]], steps=2).tolist() == [[0, 0]]


def test_tables_are_drawn_independently_of_each_other():
    tables = {name: {"columns": {name: range(50)}} for name in "ab"}
    result = simulate(tables=tables, rates={"x": normal()}, steps=20_000)
    assert np.abs(np.corrcoef(result.drivers[0].T) - np.eye(3)).max() < 0.03


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("year,site,S,Rain\n2001,x,0.5,10\n2002,x,0.7,20\n")
    (tmp_path / "b.csv").write_text("year,f,rain\n2001,1.5,30\n2002,2.5,40\n")
    return {name: {"file": f"{name}.csv", "order": "given"} for name in "ab"}


def test_a_name_takes_the_column_that_matches_it_exactly(files):
    result = simulate(tables=files, rates={"x": "S * F + rain"}, steps=2)
    assert series(result, "x").tolist() == [[0.5 * 1.5 + 30, 0.7 * 2.5 + 40]]


def test_a_column_in_two_tables_needs_names(files):
    assert "'year' could be a column of a or of b" in refusal(tables=files, rates={"x": "S * f + year"})
    files["b"]["names"] = {"year": "year", "wet": "RAIN"}
    assert series(simulate(tables=files, rates={"x": "S + wet + year"}), "x").item() == 2031.5


def test_one_column_never_serves_two_names_that_differ_in_case(files):
    assert "'s' is not defined" in refusal(tables={"a": files["a"]}, rates={"x": "S * s"})


def test_a_definition_that_hides_a_column_is_warned_of(files):
    with pytest.warns(fd.FastdemogWarning, match="defines S itself"):
        result = simulate(tables={"a": files["a"]}, parameters={"S": 2}, rates={"x": "S * Rain"})
    assert series(result, "x").item() == 20


def test_regimes_replace_or_build_on_a_rate():
    regimes = [{"start": 5, "rates": {"x": "x + 100"}}, {"start": 2, "rates": {"x": "-t", "row": "10 * row"}}]
    tables = {"years": {"columns": {"row": [1, 2]}, "order": "cycle"}}
    result = simulate(rates={"x": 1, "y": "2 * x"}, tables=tables, regimes=regimes, steps=6, run={"burn_in": 1})
    assert series(result, "y").tolist() == [[2, -4, -6, -8, 190, 188]]
    assert series(result, "row").tolist() == [[2, 10, 20, 10, 20, 10]]


def test_a_regime_changes_a_distribution_and_its_autocorrelation():
    regimes = [{"start": 3, "rates": {"x": normal(5, 2, autocorrelation=0.7)}}]
    x = series(simulate(rates={"x": normal()}, regimes=regimes, replicates=20_000, steps=5), "x")
    np.testing.assert_allclose(x.mean(axis=0), [0, 0, 0, 5, 5], atol=0.05)
    np.testing.assert_allclose(x.std(axis=0), [1, 1, 1, 2, 2], atol=0.04)
    np.testing.assert_allclose(np.diag(np.corrcoef(x.T), 1), [0, 0, 0.7, 0.7], atol=0.025)


def test_a_definition_is_checked_for_as_long_as_it_is_used():
    rates = {"S": {"distribution": "beta", "mean": "0.5 + 0.2 * t", "sd": 0.01}}
    replaced = simulate(rates=rates, regimes=[{"start": 2, "rates": {"S": 0.3}}], steps=9)
    assert series(replaced, "S")[0, -1] == 0.3
    said = refusal(rates=rates, regimes=[{"start": 2, "rates": {"S": "S / 10"}}], steps=9)
    assert said.startswith("rates.S.mean") and "t = 3" in said


def test_a_regime_is_not_checked_before_its_start():
    result = simulate(rates={"x": 0}, regimes=[{"start": 2, "rates": {"x": "1 / (t - 1)"}}], steps=4)
    assert series(result, "x").tolist() == [[0, 0, 1, 0.5]]


def test_catastrophes_multiply_rates_and_thin_stages():
    model = {"matrix": [[0.1, "f"], [0.5, 0.8]]}
    catastrophes = {
        "fire": {"probability": 0.2, "rates": {"f": 0.25}},
        "flood": {"probability": "0.5 * fire + 0.1", "rates": {"f": 0.5}, "abundance": [0.3, 0.9]},
    }
    result = simulate(model=model, rates={"f": 2}, catastrophes=catastrophes, replicates=100, steps=200)
    fire, flood = (series(result, name).astype(int) for name in catastrophes)
    assert_shares(2 * fire + flood, [0.8 * 0.9, 0.8 * 0.1, 0.2 * 0.4, 0.2 * 0.6])
    f = 2 * 0.25**fire * 0.5**flood
    np.testing.assert_array_equal(series(result, "f"), f)
    young, old = np.moveaxis(result.structure.values, -1, 0)
    growth = (0.1 * young + f * old) * 0.3**flood + (0.5 * young + 0.8 * old) * 0.9**flood
    np.testing.assert_allclose(result.growth, growth, rtol=1e-13)


def test_a_catastrophes_factor_is_checked_where_it_strikes():
    def study(probability):
        return {"rates": {"x": 1}, "catastrophes": {"fire": {"probability": probability, "rates": {"x": "1 / t"}}}}

    assert series(simulate(**study("t > 0"), steps=3), "x").tolist() == [[1, 1, 0.5]]
    assert refusal(**study(1)).startswith("catastrophes.fire.rates.x: '1 / t' is inf")


def test_a_regime_can_change_how_often_a_catastrophe_strikes():
    regimes = [{"start": 2, "rates": {"fire": {"distribution": "bernoulli", "mean": 1}}}]
    result = simulate(catastrophes={"fire": {"probability": 0, "abundance": 0.5}}, regimes=regimes, steps=4)
    assert result.growth.values.tolist() == [[1, 1, 0.5, 0.5]]


def test_posterior_draws_keep_their_parameters_together():
    draws = {"a": np.arange(20.0), "b": -np.arange(20.0)}
    a, b = simulate(posterior={"draws": draws}, replicates=5000).drawn_parameters.values.T
    np.testing.assert_array_equal(a, -b)
    assert_shares(a.astype(int), np.full(20, 0.05))
    in_turn = simulate(posterior={"draws": draws, "order": "cycle"}, replicates=1000, rates={"x": "a"})
    np.testing.assert_array_equal(series(in_turn, "x")[:, 0], np.arange(1000) % 20)


def test_posterior_draws_from_a_file_for_each_chain(tmp_path):
    for chain in (1, 2):
        (tmp_path / f"{chain}.csv").write_text(f"lp__,phi.1,phi.2\n-3,0.1,0.{chain}1\n-4,0.1,0.{chain}2\n")
    posterior = {"file": [tmp_path / "1.csv", tmp_path / "2.csv"], "names": {"S": "phi[2]"}, "order": "cycle"}
    assert simulate(posterior=posterior, replicates=4).drawn_parameters.values.T.tolist() == [[0.11, 0.12, 0.21, 0.22]]


def test_the_stable_start_is_that_of_the_mean_rates():
    result = simulate(
        model={"matrix": [["a * b", "f"], ["exp(x)", "s"]]},
        parameters={"a": {"distribution": "uniform", "low": 0.2, "high": 0.2}},
        rates={"f": {"distribution": "gamma", "mean": 2, "cv": 0.5}, "x": normal(-1), "b": "1 + t"},
        tables={"years": {"columns": {"s": [0.4, 0.8]}, "probabilities": [0.25, 0.75]}},
        catastrophes={"fire": {"probability": 0.1, "rates": {"f": 0}}},
    )
    values, vectors = np.linalg.eig([[0.2, 1.8], [np.exp(-1), 0.7]])
    stable = vectors[:, values.argmax()]
    np.testing.assert_allclose(result.structure[0, 0], stable / stable.sum(), rtol=1e-12)
