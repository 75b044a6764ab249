import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import fastdemog as fd
from fastdemog._models.age_dynamics import leslie_eigen
from fastdemog._mortality.families import MODELS
from fastdemog._tape.graph import Graph
from fastdemog._tape.program import evaluate
from tests.age import naive
from tests.age.naive import NOISE, SHOCKS, run

P, B = [0.5, 0.8, 1.0, 0.7, 0.4], [0, 0, 0.9, 1.2, 0.3]
LISTS = {"survival": P, "fecundity": B}
COEFFICIENTS = {
    "exponential": {"b0": 0.2},
    "gompertz": {"b0": -3, "b1": 0.2},
    "weibull": {"b0": 1.5, "b1": 0.1},
    "logistic": {"b0": -3, "b1": 0.5, "b2": 2},
}


def assert_follows(result, matrices, start):
    growth, structure = naive.project(matrices, start)
    np.testing.assert_allclose(result.growth[0], growth, rtol=1e-11)
    np.testing.assert_allclose(result.structure[0], structure, rtol=1e-10, atol=1e-14)


def assert_constant(result, matrix):
    assert_follows(result, [matrix] * result.sizes["time"], naive.eigen(matrix)[1])


def shocks(result):
    return result.rates.sel(rate=["e", "f"])[0].values


@pytest.mark.parametrize("link", ["logit", "hazard"])
@pytest.mark.parametrize("last_class", ["open", "closed"])
def test_steps_are_those_of_the_dense_matrix(link, last_class):
    result = run(LISTS | SHOCKS | {"link": link, "last_class": last_class}, rates=NOISE)
    p = [*P[:-1], P[-1] * (last_class == "open")]
    matrices = [naive.leslie(naive.shocked(p, e, link), np.exp(f) * np.array(B)) for e, f in shocks(result)]
    assert_follows(result, matrices, naive.eigen(naive.leslie(p, B))[1])


def test_shocks_can_differ_by_age_and_births_need_a_surviving_mother():
    model = {"survival": P, "maternity": B, "survival_shock": "e * (age < 2)", "fecundity_shock": "f / (1 + age)"}
    result, age, births = run(model, rates=NOISE), np.arange(5), np.array([*B[1:], B[-1]])
    survivals = [naive.shocked(P, e * (age < 2), "logit") for e, _ in shocks(result)]
    matrices = [
        naive.leslie(p, p * births * np.exp(f / (1 + age))) for p, (_, f) in zip(survivals, shocks(result), strict=True)
    ]
    assert_follows(result, matrices, naive.eigen(naive.leslie(P, P * births))[1])


def test_catastrophes_thin_the_ages_that_individuals_move_to():
    left = np.array([0.1, 0.5, 0.9, 1, 0.3])
    result = run(LISTS, catastrophes={"fire": {"probability": 0.4, "abundance": left}})
    fires, matrix = result.rates[0, :, 0].values, naive.leslie(P, B)
    assert 0 < fires.mean() < 1
    matrices = [np.where(fire, left, 1)[:, None] * matrix for fire in fires]
    assert_follows(result, matrices, naive.eigen((0.6 + 0.4 * left)[:, None] * matrix)[1])


@pytest.mark.parametrize("link", ["logit", "hazard"])
def test_derivatives_are_those_of_the_matrix_written_out(link):
    def entry(p):
        return f"logistic(logit({p}) + e)" if link == "logit" else f"{p} ** exp(-e)"

    tables = {"rates": NOISE, "analysis": {"variance_ltre": {}}, "run": {"initial": [3, 2, 1]}}
    ours = run({"survival": [0.5, 0, 0.6], "fecundity": [0.4, 2, 1], "link": link} | SHOCKS, **tables)
    written = {
        "kind": "matrix",
        "survival": [[0, 0, 0], [entry(0.5), 0, 0], [0, 0, entry(0.6)]],
        "fecundity": [["0.4 * exp(f)", "2 * exp(f)", "exp(f)"], [0, 0, 0], [0, 0, 0]],
    }
    for name in ("variance_contribution", "asymptotic_contribution"):
        np.testing.assert_allclose(ours[name], run(written, **tables)[name], rtol=1e-8, atol=1e-12)


def hazard(x, family, b0, b1=0, b2=0, c=0, a0=-np.inf, a1=0):
    gompertz = np.exp(b0 + b1 * x)
    own = {
        "exponential": lambda: b0,
        "gompertz": lambda: gompertz,
        "weibull": lambda: b0 * b1**b0 * x ** (b0 - 1),
        "logistic": lambda: gompertz / (1 + b2 * (gompertz - np.exp(b0)) / b1),
    }
    return own[family]() + c + np.exp(a0 - a1 * x)


@pytest.mark.parametrize("model", MODELS)
def test_survival_integrates_the_hazard_from_the_minimum_age(model):
    family = model.partition("-")[0]
    known = COEFFICIENTS[family] | {"c": 0.05, "a0": -1, "a1": 0.8}
    own = {name: known[name] for name in MODELS[model]}
    mortality = {"model": model, "minimum_age": 1.5, "hazard_factor": 1.3, **own}
    result = run(
        {"mortality": mortality, "juvenile_survival": [0.4, 0.6], "last_age": 8, "maturity": 3, "fecundity": "age / 5"}
    )
    p = [np.exp(-1.3 * quad(lambda x: hazard(x, family, **own), age - 1.5, age - 0.5)[0]) for age in range(2, 9)]
    assert_constant(result, naive.leslie([0.4, 0.6, *p], [age / 5 * (age >= 3) for age in range(9)]))


@pytest.mark.parametrize("key", ["fecundity", "maternity"])
@pytest.mark.parametrize("adults", ["by-age", "pooled"])
def test_scaling_reaches_any_growth(key, adults):
    model = {"survival": P, key: B, "scale_to_growth": "target", "adults": adults}
    result = run(model, grid={"target": [0.45, 1, 1.7]})
    assert abs(result.growth - result.target).max() < 1e-12


def test_pooling_weights_adults_by_the_stable_structure():
    result = run(LISTS | SHOCKS | {"adults": "pooled"}, rates=NOISE)
    weights = naive.eigen(naive.leslie(P, B))[1][2:]
    p, b = (np.array([*rate[:2], np.average(rate[2:], weights=weights)]) for rate in (P, B))
    matrices = [naive.leslie(naive.shocked(p, e, "logit"), np.exp(f) * b) for e, f in shocks(result)]
    assert_follows(result, matrices, naive.eigen(naive.leslie(p, b))[1])


def test_every_life_history_of_the_paper_is_stationary_without_shocks():
    result = fd.run("colchero2019", replicates=1, set={"shock_sd": 0, "covariation": 0, "analysis": {}})
    assert result.log_growth_mean.size == 100
    assert abs(result.log_growth_mean).max() < 1e-12
    assert result.growth_variance_mean.max() < 1e-24


def test_an_axis_gives_each_scenario_its_own_option():
    mortalities = {name: {"model": name, **COEFFICIENTS[name]} for name in ("gompertz", "weibull")}
    common = {"last_age": 6, "maturity": 1, **SHOCKS}
    tables = {"rates": NOISE, "run": {"common_random_numbers": True}}
    by_axis = {
        "mortality": {"axis": "m", "options": mortalities},
        "fecundity": {"axis": "b", "options": {"flat": 0.3, "rising": "age / 9"}},
        "link": {"axis": "l"},
    }
    grid = {"m": ["weibull", "gompertz"], "b": ["flat", "rising"], "l": ["logit", "hazard"]}
    chosen = run(common | by_axis, grid=grid, **tables).sel(m="weibull", b="rising", l="hazard")
    alone = run(common | {"mortality": mortalities["weibull"], "fecundity": "age / 9", "link": "hazard"}, **tables)
    np.testing.assert_allclose(chosen.growth, alone.growth, rtol=1e-13)


@pytest.mark.parametrize("link", ["logit", "hazard"])
def test_ages_that_nobody_reaches_change_nothing(link):
    model = {"mortality": {"model": "gompertz", "b0": -4, "b1": 2.5}, "maturity": 1, "fecundity": 1, "link": link}
    model |= SHOCKS | {"scale_to_growth": 1}
    tables = {"rates": NOISE, "analysis": {"growth_accounting": {}, "growth_density": {}}}
    old, young = (run(model | {"last_age": age}, **tables) for age in (300, 8))
    for name in ("growth", "expected_growth", "growth_variance_component", "pooled_mean_growth"):
        assert np.isfinite(old[name]).all()
        np.testing.assert_allclose(old[name], young[name], rtol=1e-11, atol=1e-15)


def solved(survival, fecundity):
    graph = Graph()
    found = leslie_eigen([graph.node(p) for p in survival], [graph.node(b) for b in fecundity])
    values = evaluate(graph, [found.value, *found.right, *found.left], range(1))[0]
    return values[0], *values[1:].reshape(2, -1)


def assert_eigen(survival, fecundity):
    (value, right, left), matrix = solved(survival, fecundity), naive.leslie(survival, fecundity)
    np.testing.assert_allclose([right.sum(), right @ left], 1, rtol=1e-12)
    assert min(right.min(), left.min()) >= 0
    np.testing.assert_allclose(matrix @ right, value * right, rtol=1e-11, atol=1e-90)
    np.testing.assert_allclose(left @ matrix, value * left, rtol=1e-11, atol=1e-90)
    return value


@given(st.lists(st.tuples(st.floats(0.01, 1), st.just(0) | st.floats(0.001, 50)), min_size=2, max_size=40))
def test_euler_lotka_gives_the_dominant_eigenvalue_and_its_vectors(ages):
    survival, fecundity = zip(*ages, strict=True)
    expected = naive.eigen(naive.leslie(survival, fecundity))[0]
    assert assert_eigen(survival, fecundity) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("survival", "fecundity", "expected"),
    [
        ([0.5, 0.5, 0], [0, 0, 32], 2),
        ([0.1, 0.5, 0.9], [0, 0.4, 0], 0.9),
        ([0.5, 0, 0.5], [0, 2, 7], 1),
        ([0.9] * 299 + [0], [0.1] + [0] * 299, 0.1),
    ],
    ids=["periodic", "outlived by the barren", "unreachable", "long after breeding"],
)
def test_euler_lotka_in_awkward_life_cycles(survival, fecundity, expected):
    assert assert_eigen(survival, fecundity) == pytest.approx(expected, rel=1e-14)


def test_extinction_of_whole_individuals_follows_the_branching_process():
    settings = {"replicates": 20_000, "initial": [2, 0, 1, 0, 0], "demographic_stochasticity": True, "keep": "summary"}
    result, q = run(LISTS, run=settings), np.zeros(5)
    for _ in range(12):
        q = (1 + naive.leslie(P, 0).T @ (q - 1)) * np.exp(np.array(B) * (q[0] - 1))
    assert 1 - result.log_growth_count / 20_000 == pytest.approx(q[0] ** 2 * q[2], abs=0.012)


def test_a_life_table_gives_the_textbook_growth_rate(tmp_path):
    table = pd.DataFrame({"Age": range(6), "lx": [500, 400, 200, 50, 0, 0], "mx": [0, 2, 3, 1, 0, 0]})
    table.to_csv(tmp_path / "table.csv", index=False)
    result = run({"life_table": tmp_path / "table.csv"})
    growth = result.growth[0, 0].item()
    assert (growth**-table.Age * table.lx / 500 * table.mx).sum() == pytest.approx(1, rel=1e-13)
    assert list(result.stage.values) == ["age0", "age1", "age2", "age3"]
    assert "table.csv" not in result.attrs["study"]
    assert run({"life_table": table}).growth.equals(result.growth)
    # Births for each survivor are 0/0 at an age that nobody reaches.
    assert run({"life_table": table.assign(mx=table.mx.where(table.lx > 0))}).growth.equals(result.growth)


def test_a_life_table_of_death_rates_or_of_matrix_entries():
    assert_constant(run({"life_table": {"x": range(5), "qx": 1 - np.array(P), "fx": B}}), naive.leslie(P, B))
    assert_constant(run({"life_table": {"x": range(5), "px": P}, "fecundity": B}), naive.leslie(P, B))
    with pytest.warns(fd.FastdemogWarning, match="name it mx"):
        run({"life_table": {"x": [0, 1], "lx": [1, 0.5], "fecundity": [0, 2]}})


TABLE = {"age": [0, 1, 2], "lx": [1, 0.5, 0.2], "mx": [0, 1, 2]}
GOMPERTZ = {"model": "gompertz", "b0": -3, "b1": 0.1}
CURVES = {"mortality": GOMPERTZ, "last_age": 5, "maturity": 1, "fecundity": 1}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"life_table": TABLE | {"age": [0, 1, 3]}}, "3 stands where age 2 should"),
        ({"life_table": TABLE | {"lx": [1, 0.5, 0.6]}}, "Survivorship cannot rise"),
        ({"life_table": TABLE | {"lx": [1, None, 0.2]}}, "missing"),
        ({"life_table": TABLE | {"mx": [0, 1, None]}}, "missing"),
        ({"life_table": TABLE | {"lx": [0, 0, 0]}}, "nobody in it lives"),
        ({"life_table": TABLE | {"lx": [1, 0.5]}}, "one length"),
        ({"life_table": TABLE | {"mx": [0, 0, 0]}}, "no reproduction"),
        ({"life_table": TABLE | {"lx": [1, 0.5, 0], "mx": [0, 0, 2]}}, "no reproduction"),
        ({"life_table": TABLE | {"mx": [1, 1, 1]}}, "Newborns cannot breed"),
        ({"life_table": {"age": [0, 1], "px": [0.5, 80], "fx": [0, 1]}}, "80 is not a probability"),
        ({"life_table": {"age": [0, 1], "lx": [1, 0.5], "bx": [0, 1]}}, "maternity or mx or fecundity or fx"),
        ({"survival": [0, 0.5], "fecundity": [0, 1]}, "no reproduction at any age"),
        ({"survival": [0.5, 1.2], "fecundity": [0, 1]}, "1.2 at age 1"),
        ({"survival": [0.5, 0.5, 0.5], "fecundity": [0, 1]}, "2 values"),
        ({"survival": [0.5, 1], "fecundity": [0, 1], "scale_to_growth": 1}, "λ₁ cannot be 1"),
        (LISTS | {"maturity": 3}, "not 0 at every age below 3"),
        (LISTS | {"link": "probit"}, "not a choice"),
        (LISTS | {"link": {"axis": "shape"}}, "no axis of labels"),
        (LISTS | {"fecundity_shock": "100 + e"}, "at most 40"),
        (LISTS | {"survival_shock": "log(e)"}, "must be a number"),
        (CURVES | {"last_age": None}, "Give `last_age`"),
        (CURVES | {"last_age": 10**6}, "1,000"),
        (CURVES | {"maturity": None}, "needs `maturity`"),
        (CURVES | {"maturity": 6}, "beyond the last age"),
        (CURVES | {"survival": 0.5}, "Give one of"),
        (CURVES | {"fecundity": "3 - age"}, "-1 at age 4"),
        (CURVES | {"fecundity": "exp(e)"}, "Put it in `survival_shock`"),
        (CURVES | {"juvenile_survival": 0.5}, "Remove it"),
        (CURVES | {"mortality": GOMPERTZ | {"minimum_age": 2}}, "Give `juvenile_survival`"),
        (CURVES | {"mortality": GOMPERTZ | {"model": "gompetz"}}, "Did you mean 'gompertz'"),
        (CURVES | {"mortality": GOMPERTZ | {"c": 0.1}}, "has the coefficients b0, b1"),
        (CURVES | {"mortality": GOMPERTZ | {"model": "weibull"}}, "b0: the value is -3"),
    ],
)
def test_bad_models_are_refused(model, message):
    with pytest.raises(fd.InputError, match=message):
        run(model, rates=NOISE)


@pytest.mark.parametrize("growth", [0.5, 3])
def test_long_runs_neither_overflow_nor_underflow(growth):
    result = run(LISTS | {"scale_to_growth": growth}, run={"steps": 3000, "keep": "replicates"})
    np.testing.assert_allclose(result.log_growth, np.log(growth), rtol=1e-12)


def test_a_population_that_a_catastrophe_ends_stays_at_zero():
    flood = {"flood": {"probability": "t == 3", "abundance": 0}}
    result = run(LISTS | {"fecundity_shock": "log(N / 1000)"}, catastrophes=flood, run={"initial_total": 1000})
    assert (result.abundance.sel(time=3) > 0).all() and (result.abundance.sel(time=slice(4, None)) == 0).all()
