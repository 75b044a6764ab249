"""Tables and direct inversion, against SciPy's distribution functions."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from fastdemog_kernels import gamma, quantiles
from tests.kernels.calling import Whole, buffer, call
from tests.kernels.sampling import assert_fits, assert_packed, distribution, random_words, tails_of, words_in_tails

SHAPES = [1e-4, 1e-3, 0.01, 0.04, 0.099, 0.1, 0.3, 1.0, 2.5, 10.0, 199.0, 201.0, 401.0, 1e4, 1e6, 1e9, 1e12]
WORDS = words_in_tails(1200)
TAIL, UPPER = tails_of(WORDS)
SCORES = np.where(UPPER, -1, 1) * special.ndtri(TAIL)


def table_of(*shapes):
    table = Whole(buffer(quantiles.TABLE_BYTES))
    call(quantiles.gamma_table if len(shapes) == 1 else quantiles.beta_table, [table], *map(float, shapes))
    return table


def draw(words, table, **options):
    return call(quantiles.table_draw, 1, words, table, **options)[0]


def of_score(scores, table):
    return call(quantiles.table_of_score, 1, scores, table)[0]


def invert(scores, *shapes):
    operation = gamma.gamma_varying_of_score if len(shapes) == 1 else gamma.beta_varying_of_score
    return call(operation, 1, scores, *(np.asarray(shape, float) for shape in shapes))[0]


def error_in_probability(x, shapes, tail=TAIL, upper=UPPER):
    """How far each tail lies outside those of the numbers within two spacings of x."""
    lower_tail, upper_tail = distribution(*shapes)
    top = 1.0 if len(shapes) == 2 else np.inf
    assert np.all((x >= 0) & (x <= top))
    # SciPy loses its accuracy among the subnormal numbers.
    below = np.where(x < 1e-300, 0.0, x - 2 * np.spacing(x))
    above = np.clip(x + 2 * np.spacing(x), 1e-300, top)
    least, most = np.empty((2, len(x)))
    least[upper], most[upper] = upper_tail(above[upper]), upper_tail(below[upper])
    least[~upper], most[~upper] = lower_tail(below[~upper]), lower_tail(above[~upper])
    return np.maximum(least - tail, tail - most)


def assert_within_bounds(*shapes):
    table = table_of(*shapes)
    relative = 1e-8 if min(shapes) >= 1e-3 else 1e-7
    for x in (draw(WORDS, table), of_score(SCORES, table)):
        assert np.all(error_in_probability(x, shapes) <= np.minimum(1e-10, relative * TAIL)), shapes


@pytest.mark.parametrize("shape", [*SHAPES, 1e15, 1e30])
def test_gamma_quantiles_are_within_the_bounds(shape):
    assert_within_bounds(shape)


@pytest.mark.parametrize("a", SHAPES)
def test_beta_quantiles_are_within_the_bounds(a):
    for b in SHAPES:
        assert_within_bounds(a, b)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-4, 4), min_size=1, max_size=2))
def test_any_shapes_are_within_the_bounds(exponents):
    assert_within_bounds(*(10.0**exponent for exponent in exponents))


@pytest.mark.parametrize(
    "shapes", [(1e-4, 1e-4), (1e-3, 4e-3), (0.01, 0.02), (0.04, 0.04), (0.1, 0.1), (0.1,), (0.02,)]
)
def test_every_cell_is_within_the_bound_at_both_ends(shapes):
    edges = np.arange(64, 128, dtype=np.uint64) << np.arange(41, 57, dtype=np.uint64)[:, None]
    words = np.concatenate([edges, edges - 1, ~edges, ~(edges - 1)]).ravel()
    assert error_in_probability(draw(words, table_of(*shapes)), shapes, *tails_of(words)).max() <= 1e-10


@pytest.mark.parametrize("shapes", [(1e-8,), (1e-12, 3e-12), (1e-10, 5.0), (1e7, 1e-15), (0.5, 1e30)])
def test_extreme_shapes_are_within_the_absolute_bound(shapes):
    assert error_in_probability(draw(WORDS, table_of(*shapes)), shapes).max() <= 1e-10


def test_shapes_at_the_ends_of_float64_give_the_limits():
    assert np.all(draw(WORDS, table_of(1e300)) == 1e300)
    assert np.all(draw(WORDS, table_of(1e-300)) == 0)
    np.testing.assert_allclose(draw(WORDS, table_of(0.5e308, 1.5e308)), 0.25, rtol=1e-15)
    np.testing.assert_array_equal(draw(WORDS, table_of(1e-300, 3e-300)), UPPER & (TAIL < 0.25))


@pytest.mark.parametrize("a", [1e-4, 0.04, 1.0, 30.0, 250.0, 1e4])
def test_direct_inversion_is_nearly_exact(a):
    for shapes in [(a,), (a, 0.01), (a, 3.0), (a, 1e3), (1e5, a)]:
        assert error_in_probability(invert(SCORES, *shapes), shapes).max() <= 1e-12


@pytest.mark.parametrize("shapes", [(0.5, 1.0), (3.0, 1.0), (1e4, 1.0), (1e9, 1.0), (1.0,)])
def test_scores_beyond_underflow_follow_closed_forms(shapes):
    z = np.geomspace(1, 1e5, 64)
    if len(shapes) == 1:
        expected = -special.log_ndtr(-z)
    else:
        z = -z
        expected = np.exp(special.log_ndtr(z) / shapes[0])
    np.testing.assert_allclose(invert(z, *shapes), expected, rtol=1e-11, atol=1e-300)
    np.testing.assert_allclose(of_score(z, table_of(*shapes)), expected, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("shapes", [(0.01,), (4.0,), (1e4,), (0.04, 2.0), (3.0, 5.0)])
def test_scores_of_any_size_are_in_order(shapes):
    z = np.array([-np.inf, -1e300, -1e3, -40, -9, -1e-3, 0, 1e-3, 9, 40, 1e3, 1e300, np.inf, np.nan])
    for x in (of_score(z, table_of(*shapes)), invert(z, *shapes)):
        assert x[0] == 0
        assert x[-2] == (np.inf if len(shapes) == 1 else 1)
        assert np.all(np.diff(x[:-1]) >= 0)
        assert np.isnan(x[-1])


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_invalid_shapes_give_nan(bad):
    for shapes in [(bad,), (bad, 2.0), (2.0, bad), (0.01, bad)]:
        assert np.isnan(draw(WORDS, table_of(*shapes))).all()
        assert np.isnan(of_score(SCORES, table_of(*shapes))).all()
        assert np.isnan(invert(np.append(SCORES, [np.inf, -np.inf]), *shapes)).all()


@pytest.mark.parametrize("shapes", [(0.04,), (300.0,), (1e-3, 1e-3), (0.1, 0.2), (2.0, 7.0)])
def test_a_draw_depends_only_on_its_word(shapes):
    expected = draw(WORDS, table_of(*shapes))
    order = np.random.default_rng(2).permutation(len(WORDS))
    used = table_of(0.3, 0.02)
    draw(WORDS, used)
    call(quantiles.gamma_table if len(shapes) == 1 else quantiles.beta_table, [used], *shapes)
    np.testing.assert_array_equal(draw(WORDS[order], used, width=8), expected[order])
    np.testing.assert_array_equal(draw(WORDS, used, width=40), expected)


def test_direct_inversion_ignores_other_lanes():
    generator = np.random.default_rng(3)
    a, b = 10 ** generator.uniform(-4, 7, (2, len(SCORES)))
    a[::13] = np.nan
    order = generator.permutation(len(SCORES))
    np.testing.assert_array_equal(invert(SCORES[order], a[order], b[order]), invert(SCORES, a, b)[order])


def test_a_table_stays_inside_its_buffer():
    space = buffer(quantiles.TABLE_BYTES + 4096)
    table, before = Whole(space[256:-256]), space.copy()
    for shapes in itertools.product([1e-300, 1e-4, 0.1, 1e300], repeat=2):
        call(quantiles.beta_table, [table], *shapes)
        draw(WORDS, table)
    np.testing.assert_array_equal(np.delete(space, np.s_[256:-256]), np.delete(before, np.s_[256:-256]))


@pytest.mark.parametrize("a", [0.01, 0.04, 0.5, 3.0, 100.0, 1e6])
def test_draws_fit_their_distributions(a):
    words = random_words(200_000, seed=4)
    assert_fits(draw(words, table_of(a)), stats.gamma(a))
    for b in (0.01, 2.0, 1e6):
        assert_fits(draw(words, table_of(a, b)), stats.beta(a, b))


def test_the_look_up_is_packed():
    assembly = quantiles.table_draw.assembly()
    assert_packed(re.split(r"^_*ZN\w*_look_up\w*:", assembly, flags=re.MULTILINE)[-1])
