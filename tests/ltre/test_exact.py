"""Exact contributions sum to their target."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastdemog as fd

_FORMS = [
    "0.3",
    "{} * {}",
    "{} * (1 - {} / 2) ** 3",
    "exp(3 * {} - {})",
    "logistic(8 * {} - 4) * {}",
    "{} / (0.1 + {})",
    "min({}, {})",
    "max(0.5, {} + {})",
    "where({0} > 0.5, {0} - 0.5, 0) * {1}",
    "abs({} - {})",
    "{} * exp(-N / 200 - t / 20)",
]
_NAMES = st.sampled_from("abcd")
_ENTRIES = st.builds(str.format, st.sampled_from(_FORMS), _NAMES, _NAMES)
_PERIODS = ["1:5", "6:10"]


def sums_and_targets(model, data):
    variance, sequential, period = (
        fd.transient_ltre(model, data, design=design, method="exact", periods=_PERIODS if design == "period" else None)
        for design in ("variance", "sequential", "period")
    )
    whole = period.period_contribution.values.sum(axis=(1, 2, 3)) + period.initial_structure_contribution.values
    return [
        (variance.variance_contribution.values.sum(axis=1), sequential.growth.var("time", ddof=1)),
        (sequential.sequential_contribution.values.sum(axis=2), np.diff(sequential.growth)),
        (whole, period.period_difference),
    ]


@settings(max_examples=25)
@given(
    st.integers(1, 3).flatmap(
        lambda size: st.lists(st.lists(_ENTRIES, min_size=size, max_size=size), min_size=size, max_size=size)
    ),
    st.lists(
        st.sampled_from(["varies", "zero", "constant", "zero at first", "constant later"]), min_size=3, max_size=3
    ),
    st.integers(0, 1000),
)
def test_random_models(matrix, kinds, seed):
    random = np.random.default_rng(seed)
    matrix[0] = [f"{entry} + 0.1 + d" for entry in matrix[0]]
    data = {name: random.uniform(0, 1, (9, 10)) for name in "abcd"} | {"N": random.uniform(1, 99, (9, len(matrix), 11))}
    for name, kind in zip("abc", kinds, strict=True):
        steps = {"varies": slice(0), "zero at first": slice(5), "constant later": slice(5, 10)}.get(kind, slice(10))
        data[name][:, steps] = 0 if "zero" in kind else 0.37
    for found, target in sums_and_targets({"model": {"matrix": matrix}}, data):
        assert_allclose(found, target, rtol=1e-9, atol=0, equal_nan=False)


def test_a_kink_is_split_where_it_lies():
    data = {"a": [0.2, 1.0], "b": [0.5, 0.6], "N": [[1, 1, 1]]}
    found = fd.transient_ltre(fd.MatrixModel(matrix=[["min(a, b)"]]), data, design="sequential", method="exact")
    assert_allclose(found.sequential_contribution[0, :2], [0.8 * 3 / 7, 0.1 * 4 / 7], rtol=1e-10)


def test_a_path_that_ends_at_an_infinite_slope_comes_close_and_says_so():
    rates = np.array([1, 0, 0.3, 0, 0.7, 0])
    study = {"model": {"stages": ["all"], "matrix": [["0.5 + sqrt(s)"]]}}
    data = pd.DataFrame({"year": range(6), "s": rates, "all": 10})
    with pytest.warns(fd.FastdemogWarning, match="infinite slope"):
        result = fd.transient_ltre(study, data, design="sequential", method="exact")
    assert_allclose(result.sequential_contribution.sel(parameter="s"), np.diff(np.sqrt(rates)), rtol=1e-5)


def test_a_jump_is_left_in_the_residual_with_a_warning():
    model, data = fd.MatrixModel(matrix=[["a + (a > 0.5)"]]), {"a": [0.2, 0.9], "N": [[1, 1, 1]]}
    with pytest.warns(fd.FastdemogWarning, match="miss their target"):
        found = fd.transient_ltre(model, data, design="sequential", method="exact")
    assert_allclose(
        [found.sequential_contribution[0, 0], found.sequential_residual[0], found.sequential_inexact], [0.7, 1, 1]
    )


@pytest.mark.parametrize("method", ["first-order", "exact"])
@pytest.mark.parametrize("design", ["variance", "sequential", "period"])
def test_a_constant_contributes_zero_even_at_an_infinite_slope(design, method):
    data = {"a": np.zeros(10), "b": np.linspace(0.5, 1, 10) ** 2, "c": np.full(10, 0.1), "N": np.ones((1, 11))}
    periods = _PERIODS if design == "period" else None
    found = fd.transient_ltre(
        fd.MatrixModel(matrix=[["sqrt(a) + b * c"]]), data, design=design, method=method, periods=periods
    )
    parts = found[f"{design}_contribution"].rename({} if design == "period" else {"parameter": "rate"})
    assert (parts.sel(rate=["a", "c"]) == 0).all() and parts.sel(rate="b").sum() > 0


def test_a_draw_does_not_depend_on_its_neighbours_or_the_threads():
    random, model = np.random.default_rng(3), fd.MatrixModel(matrix=[["max(a, b)", "b"], ["a", 0.5]])
    data = {name: random.uniform(0, 1, (2500, 4)) for name in "ab"} | {"N": random.uniform(1, 9, (2500, 2, 5))}
    one, two = (fd.transient_ltre(model, data, design="sequential", method="exact", threads=k) for k in (1, 2))
    assert one.identical(two)
    few = fd.transient_ltre(model, {k: x[-3:] for k, x in data.items()}, design="sequential", method="exact")
    assert_array_equal(few.sequential_contribution, one.sequential_contribution[-3:])
