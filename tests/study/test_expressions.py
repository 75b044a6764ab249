import numpy as np
import pytest
from scipy.special import expit, logit

from fastdemog._spec.expressions import FUNCTIONS
from tests.study.running import normal, refusal, series, simulate

TWINS = {
    "x + y - p": lambda x, y, p: x + y - p,
    "x - y - p": lambda x, y, p: (x - y) - p,
    "x / y / p": lambda x, y, p: (x / y) / p,
    "x + y * p": lambda x, y, p: x + (y * p),
    "-x^2": lambda x, y, p: -(x**2),
    "(-x)**3": lambda x, y, p: (-x) ** 3,
    "2^-x": lambda x, y, p: 2 ** (-x),
    "p^2^p": lambda x, y, p: p ** (2**p),
    "p^y + p^0.5 + p^-3 + p^0 + p^17": lambda x, y, p: p**y + p**0.5 + p**-3 + 1 + p**17,
    "x^21": lambda x, y, p: x**21,
    "-x % p": lambda x, y, p: np.mod(-x, p),
    "x %% -p": lambda x, y, p: np.mod(x, -p),
    "2 * x % p": lambda x, y, p: np.mod(2 * x, p),
    "+x − -y": lambda x, y, p: x + y,
    "1e-1 + .5 + 2. * x\n + 1E+1": lambda x, y, p: 10.6 + 2 * x,
    "x < y + p": lambda x, y, p: x < y + p,
    "(x <= x) + 2 * (x < x) + 4 * (x >= x) + 8 * (x > x)": lambda x, y, p: 5 + 0 * x,
    "(x > y) + 2 * (x >= p) + 4 * (x <= p)": lambda x, y, p: (x > y) + 2 * (x >= p) + 4 * (x <= p),
    "(floor(x) == 0) - (floor(y) != 0)": lambda x, y, p: 1.0 * (np.floor(x) == 0) - (np.floor(y) != 0),
    "exp(x)": lambda x, y, p: np.exp(x),
    "expm1(x * 1e-9)": lambda x, y, p: np.expm1(x * 1e-9),
    "log(p)": lambda x, y, p: np.log(p),
    "log1p(p * 1e-9)": lambda x, y, p: np.log1p(p * 1e-9),
    "sqrt(abs(x))": lambda x, y, p: np.sqrt(abs(x)),
    "logit(p)": lambda x, y, p: logit(p),
    "logistic(20 * x)": lambda x, y, p: expit(20 * x),
    "min(x, y, p)": lambda x, y, p: np.min([x, y, p], axis=0),
    "max(x, 0)": lambda x, y, p: np.maximum(x, 0),
    "where(x > 0, log(x), y)": lambda x, y, p: np.where(x > 0, np.log(abs(x)), y),
}
NAMES = [f"e{k}" for k in range(len(TWINS))]
EXPRESSIONS = dict(zip(NAMES, TWINS, strict=True))


def assert_match_twins(result, x, y, p):
    for name, text in EXPRESSIONS.items():
        found = series(result, name).reshape(np.shape(x))
        np.testing.assert_allclose(found, TWINS[text](x, y, p), rtol=1e-11, err_msg=text)


def test_expressions_of_random_rates_match_numpy():
    terms = {"x": normal(), "y": normal(), "p": {"distribution": "uniform", "low": 0.05, "high": 0.95}}
    result = simulate(rates=terms | EXPRESSIONS, replicates=20, steps=10)
    assert_match_twins(result, *(series(result, name) for name in terms))


@pytest.mark.parametrize("x", [-1.3, 2.0])
def test_expressions_of_constants_match_numpy(x):
    result = simulate(parameters={"x": x, "y": 0.7, "p": 0.3}, rates=EXPRESSIONS)
    assert_match_twins(result, *np.array([x, 0.7, 0.3]))


def test_expressions_of_grid_axes_match_numpy():
    grid = {"x": [-1.3, 0.4, 2], "y": [-2, 0.7], "p": [0.3, 0.9]}
    assert_match_twins(simulate(grid=grid, rates=EXPRESSIONS), *np.meshgrid(*grid.values(), indexing="ij"))


def test_every_function_has_a_twin():
    assert all(any(f"{name}(" in text for text in TWINS) for name in FUNCTIONS)


@pytest.mark.parametrize("name", ["lambda", "gamma", "S.a", "φ", "exp", "a0", "if", "True", "_", "inf", "e", "生存"])
def test_odd_names_work(name):
    result = simulate(model={"matrix": [[f"2 * {name}"]]}, rates={name: 0.25})
    assert result.growth.item() == 0.5


def test_any_name_works_in_backticks():
    result = simulate(model={"matrix": [["`adult survival` * `S[1]`"]]}, rates={"adult survival": 0.5, "S[1]": 3})
    assert result.growth.item() == 1.5


def test_the_step_and_abundance_are_those_at_the_start_of_the_step():
    model = {"stages": ["young", "old"], "matrix": [[0, "2 * exp(-old / 50 - N / 500 + t / 100)"], [0.5, 0.8]]}
    result = simulate(model=model, steps=6, run={"initial": [30, 10], "burn_in": 2})
    counts, totals = np.array([30.0, 10.0]), []
    for t in range(8):
        totals.append(counts.sum())
        counts = np.array([[0, 2 * np.exp(-counts[1] / 50 - counts.sum() / 500 + t / 100)], [0.5, 0.8]]) @ counts
    np.testing.assert_allclose(result.abundance[0], totals[2:], rtol=1e-13)
    assert result.time.values.tolist() == [2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 t", "a product needs *"),
        ("2(t)", "no operator before a bracket"),
        ("2 × t", "product with *"),
        ("(t", "not a whole expression"),
        ("0,5", "Decimals take a point"),
        ("t = 1", "Compare with =="),
        ("0 < t < 1", "chains comparisons"),
        ("ifelse(t, 1, 2)", "Use where()"),
        ("sqr(t)", "Did you mean 'sqrt'"),
        ("exp(1, 2)", "is given 2 arguments, but takes 1"),
        ("S[1]", "backticks"),
        ("1e999", "too large"),
        ("'a' + 1", "is used as a number"),
        ("open('x')", "there is no function 'open'"),
        ("t.real", "'t.real' is not defined"),
        ("NA", "missing"),
        ("later_nam", "Did you mean 'later_name'"),
        ("x + 1", "go in a circle"),
        ("log(-1)", "'log(-1)' is nan"),
        ("1 / t", "'1 / t' is inf"),
    ],
)
def test_a_bad_expression_is_refused_with_its_place(text, message):
    said = refusal(rates={"x": text, "later_name": "x"})
    assert said.startswith("rates.x: ") and message in said
