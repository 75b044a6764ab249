"""Elementary functions against NumPy's, in extended precision where the machine has it."""

import numpy as np
import pytest

from fastdemog_kernels import elementary as e
from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, load, store
from tests.kernels.calling import call

NAMES = ["exp", "exp_bounded", "expm1", "exp_remainder", "log", "log1p", "logistic", "sin_pi", "power_of_two", "whole"]
SMALL = np.geomspace(1e-100, 0.5, 3000)
AROUND_ZERO = np.concatenate([SMALL, -SMALL, np.linspace(-0.5, 0.5, 5000)])
WIDE = np.concatenate([AROUND_ZERO, np.linspace(-3, 3, 5000), np.linspace(-700, 700, 5000)])
POSITIVE = np.concatenate([np.geomspace(5e-324, 1e308, 5000), 1 + AROUND_ZERO])


@operation
def every_function(at, end):
    for i in range(0, end, VECTOR):
        x = load(at[10] + i)
        first = (e.exp(x), e.exp_bounded(x), e.expm1(x), e.exp_remainder(x), e.log(x), e.log1p(x), e.logistic(x))
        for k, value in enumerate((*first, e.sin_pi(x), e.power_of_two(x), e.to_real(e.to_word(x)))):
            store(at[k] + i, value)


def evaluate(name, x):
    return call(every_function, len(NAMES), np.asarray(x, float))[NAMES.index(name)]


def remainder(x):
    series = np.zeros_like(x)
    for k in range(30, 1, -1):
        series = (series + 1) * np.clip(x, -2, 2) / k
    return np.where(np.abs(x) < 2, series * x, np.expm1(x) - x)


@pytest.mark.parametrize(
    ("name", "twin", "x", "units"),
    [
        ("exp", np.exp, np.concatenate([WIDE, np.linspace(-745, 709.7, 2000)]), 2),
        ("exp_bounded", np.exp, WIDE, 2),
        ("expm1", np.expm1, WIDE, 2),
        ("exp_remainder", remainder, WIDE, 16),
        ("log", np.log, POSITIVE, 2),
        ("log1p", np.log1p, np.concatenate([POSITIVE, AROUND_ZERO, SMALL[SMALL > 1e-15] - 1]), 2),
        ("logistic", lambda x: 1 / (1 + np.exp(-x)), WIDE, 3),
        ("sin_pi", lambda x: np.sin(4 * np.arctan(np.longdouble(1)) * x), AROUND_ZERO, 4),
    ],
    ids=NAMES[:8],
)
def test_accuracy(name, twin, x, units):
    expected = twin(x.astype(np.longdouble))
    twin_units = 2 * np.finfo(np.longdouble).eps / np.finfo(float).eps
    assert (
        np.max(np.abs(evaluate(name, x) - expected) / np.spacing(np.abs(expected).astype(float))) <= units + twin_units
    )


@pytest.mark.parametrize(
    ("name", "x", "expected"),
    [
        ("exp", [-np.inf, -800, 0, 710, np.inf, np.nan], [0, 0, 1, np.inf, np.inf, np.nan]),
        ("expm1", [-np.inf, 0, 710, np.inf, np.nan], [-1, 0, np.inf, np.inf, np.nan]),
        ("log", [-np.inf, -1, 0, 1, np.inf, np.nan], [np.nan, np.nan, -np.inf, 0, np.inf, np.nan]),
        ("log1p", [-2, -1, 0, np.inf, np.nan], [np.nan, -np.inf, 0, np.inf, np.nan]),
        ("logistic", [-np.inf, 0, np.inf, np.nan], [0, 0.5, 1, np.nan]),
        ("power_of_two", [-1022, -1, 0, 1023], [2.0**-1022, 0.5, 1, 2.0**1023]),
        ("whole", [0, 1, 2**52 - 1], [0, 1, 2**52 - 1]),
    ],
)
def test_exact_values(name, x, expected):
    np.testing.assert_array_equal(evaluate(name, x), expected)
