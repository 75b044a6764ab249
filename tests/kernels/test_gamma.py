"""Gamma and beta draws with a shape for each lane."""

import numpy as np
import pytest
from scipy import special, stats

from fastdemog_kernels.gamma import beta_varying, gamma_varying
from tests.kernels.calling import call
from tests.kernels.sampling import assert_fits, assert_packed, random_words

WORDS = random_words(400_000, seed=5)


@pytest.mark.parametrize("shape", [1e-3, 0.01, 0.04, 0.5, 0.999, 1.0, 3.0, 100.0, 2e4, 1e6, 1e12])
def test_gamma_draws_fit(shape):
    assert_fits(call(gamma_varying, 1, WORDS, shape)[0], stats.gamma(shape))


@pytest.mark.parametrize("a", [1e-3, 0.01, 0.5, 3.0, 1e6])
@pytest.mark.parametrize("b", [0.01, 1.0, 40.0, 1e6])
def test_beta_draws_fit(a, b):
    x = call(beta_varying, 1, WORDS, a, b)[0]
    assert np.all((x >= 0) & (x <= 1))
    assert_fits(x, stats.beta(a, b))


@pytest.mark.parametrize("a", [1e-4, 1e-20, 1e-200])
def test_tiny_beta_shapes_choose_an_end_in_the_right_proportion(a):
    x = call(beta_varying, 1, WORDS, a, 3 * a)[0]
    assert abs(x.mean() - 0.25) < 4 * np.sqrt(0.25 * 0.75 / len(x))


def test_each_lane_follows_its_own_shapes():
    a, b = 10 ** np.random.default_rng(6).uniform(-0.5, 4, (2, 100_000))
    words = WORDS[: len(a)]
    assert stats.kstest(special.gammainc(a, call(gamma_varying, 1, words, a)[0]), "uniform").pvalue > 1e-3
    assert stats.kstest(special.betainc(a, b, call(beta_varying, 1, words, a, b)[0]), "uniform").pvalue > 1e-3


def test_a_draw_ignores_other_lanes():
    generator = np.random.default_rng(7)
    a, b = 10 ** generator.uniform(-3, 3, (2, 4000))
    a[::11] = np.nan
    words, order = WORDS[: len(a)], generator.permutation(len(a))
    for operation, shapes in [(gamma_varying, [a]), (beta_varying, [a, b])]:
        shuffled = call(operation, 1, words[order], *(shape[order] for shape in shapes), width=8)[0]
        np.testing.assert_array_equal(shuffled, call(operation, 1, words, *shapes)[0][order])


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_invalid_shapes_give_nan(bad):
    assert np.isnan(call(gamma_varying, 1, WORDS[:64], bad)).all()
    assert np.isnan(call(beta_varying, 1, WORDS[:64], bad, 0.5)).all()
    assert np.isnan(call(beta_varying, 1, WORDS[:64], 2.0, bad)).all()


def test_the_sampler_is_packed():
    assert_packed(gamma_varying.assembly())
