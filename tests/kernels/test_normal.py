"""Normal draws and the normal distribution function."""

import math

import numpy as np
from scipy import special, stats

from fastdemog_kernels.normal import normal_cdf, normal_table
from fastdemog_kernels.quantiles import TABLE_BYTES, table_draw
from tests.kernels.calling import Whole, buffer, call
from tests.kernels.sampling import assert_fits, assert_packed, random_words, tails_of, words_in_tails


def draw(words):
    table = Whole(buffer(TABLE_BYTES))
    call(normal_table, [table])
    return call(table_draw, 1, words, table)[0]


def test_draws_are_the_quantiles_of_their_words():
    words = words_in_tails(100_000)
    tail, upper = tails_of(words)
    z = draw(words)
    np.testing.assert_allclose(special.ndtr(np.where(upper, -z, z)), tail, rtol=1e-10)


def test_draws_fit():
    assert_fits(draw(random_words(1_000_000, seed=8)), stats.norm())


def test_the_distribution_function_is_accurate_in_relative_terms():
    z = np.linspace(-37, 9, 20_001)
    expected = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in z])
    # Rounding z / √2 costs the reference about z² units in the last place.
    assert np.all(np.abs(call(normal_cdf, 1, z)[0] / expected - 1) < 3e-15 + 2.5e-16 * z**2)


def test_the_distribution_function_at_its_ends():
    z = [-np.inf, -1e300, -39.0, 40.0, 1e300, np.inf, np.nan]
    np.testing.assert_array_equal(call(normal_cdf, 1, z)[0], [0, 0, 0, 1, 1, 1, np.nan])


def test_the_distribution_function_is_packed():
    assert_packed(normal_cdf.assembly())
