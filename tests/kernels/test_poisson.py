import numpy as np
import pytest
from scipy import stats

from fastdemog_kernels.poisson import SCRATCH_BYTES, poissons
from tests.kernels.calling import Whole, buffer, call
from tests.kernels.counts import Table, assert_moments, assert_packed, fit, random_words, tail_words

SWITCHES = [0.001, 0.3, 0.999, 1.0, 1.999, 2.0, 10.0, 31.99, 32.0, 200.0, 12345.6, 2.0**24 - 1, 2.0**24]


def draw(words, mean, width=128):
    return call(poissons, 1, words, np.float64(mean), scratch=SCRATCH_BYTES, width=width)[0]


def mixture(size):
    generator = np.random.default_rng(1)
    means = generator.choice([0, 1e-20, 1, 4, 60, 1e4, 1e13, 1e200, np.nan], size) * generator.random(size)
    return np.where(generator.random(size) < 0.1, tail_words(size), random_words(size)), means


@pytest.mark.parametrize("mean", [*SWITCHES, 1e9, 1e12, 1e15])
def test_fits_the_distribution(mean):
    draws = draw(random_words(200_000, seed=2), mean)
    assert np.all((draws == np.floor(draws)) & (draws >= 0))
    assert fit(draws, stats.poisson(mean)) > 1e-4
    assert_moments(draws, mean, mean, mean**-0.5)


@pytest.mark.parametrize("mean", [1e-18, 1e-12, 1e-6, *SWITCHES, 1e9])
def test_is_the_exact_quantile_to_the_ends_of_both_tails(mean):
    exact = Table(mean, mean, np.inf, lambda k: mean / (k + 1))
    words = np.r_[random_words(20_000), tail_words(2000), exact.words_beside_steps()]
    np.testing.assert_array_equal(draw(words, mean), exact.quantile(words))


@pytest.mark.parametrize("mean", [2.0**53, 1e20, 1e24])
def test_is_normal_beyond_exact_integers(mean):
    assert stats.kstest((draw(random_words(50_000), mean) - mean) / mean**0.5, "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    ("mean", "expected"),
    [
        *[(mean, 0) for mean in (0, 5e-324, 1e-30)],
        *[(mean, mean) for mean in (2.0**120, 2.0**121, 1e300, np.finfo(float).max)],
        *[(mean, np.nan) for mean in (np.nan, np.inf, -np.inf, -1, -1e-300)],
    ],
)
def test_edge_cases(mean, expected):
    np.testing.assert_array_equal(draw(tail_words(512), mean), np.full(512, expected))


def test_a_lane_ignores_its_neighbours_and_the_width():
    words, means = mixture(20_000)
    expected, order = draw(words, means), np.argsort(means)
    np.testing.assert_array_equal(draw(words, means, width=8), expected)
    np.testing.assert_array_equal(draw(words[order], means[order], width=40), expected[order])


@pytest.mark.parametrize("rows", [3, 64])
def test_rows_in_one_call_match_rows_alone_and_keep_within_the_scratch(rows):
    words, means = mixture(rows * 256)
    inputs = [row for pair in zip(words.reshape(rows, -1), means.reshape(rows, -1), strict=True) for row in pair]
    memory = buffer(SCRATCH_BYTES + 4096)
    memory[:] = np.nan
    np.testing.assert_array_equal(call(poissons, rows, *inputs, Whole(memory)).ravel(), draw(words, means))
    assert np.isnan(memory[-512:]).all()


def test_compiles_to_packed_instructions():
    assert_packed(poissons)
