import numpy as np
import pytest
from scipy import special, stats

from fastdemog_kernels.binomial import SCRATCH_BYTES, binomials
from fastdemog_kernels.compiling import operation
from fastdemog_kernels.normal_scores import ROUGH_ERROR, ROUGH_TAIL, precise_score, rough_score
from fastdemog_kernels.simd import VECTOR, load, store
from tests.kernels.calling import Whole, buffer, call
from tests.kernels.counts import (
    Table,
    assert_moments,
    assert_packed,
    fit,
    random_words,
    tail_words,
    uniforms,
)

# Both sides of: variance 1 and 2, n = 128 for the chance of zero, mean 32, p = 1/2 and variance 2**24.
SWITCHES = [
    *[(n, 0.5) for n in (1, 3, 4, 5, 7, 8, 9, 63, 64, 65, 2**26 - 4, 2**26 + 4)],
    *[(n, p) for n in (127, 128) for p in (0.004, 0.2, 0.9)],
    *[(1000, p) for p in (0.0319, 0.0321, 0.4999, 0.5001, 0.9679, 0.9681)],
    *[(1e12, mean / 1e12) for mean in (0.01, 0.99, 1.01, 1.99, 2.01, 31.9, 32.1, 1e4, 1.6e7, 1.7e7)],
    (1e12, 1 - 5e-12),
    (2.0**53, 1 - 2.0**-46),
    (1e300, 3e-300),
    (1e300, 2e-298),
]


def draw(words, n, p, width=128):
    return call(binomials, 1, words, np.float64(n), np.float64(p), scratch=SCRATCH_BYTES, width=width)[0]


def table(n, p):
    odds = np.longdouble(p) / (1 - np.longdouble(p))
    return Table(n * p, n * p * (1 - p), n, lambda k: (n - k) * odds / (k + 1))


def mixture(size, seed):
    """Lanes that take every path, side by side."""
    generator = np.random.default_rng(seed)
    n = np.floor(10 ** (generator.random(size) * generator.choice([1, 1, 3, 3, 7, 20], size))) - 1
    p = generator.random(size) ** generator.choice([0, 1, 1, 1, 20], size)
    n[generator.random(size) < 0.01] = np.nan
    words = np.where(generator.random(size) < 0.1, tail_words(size, seed), random_words(size, seed + 2))
    return words, n, np.where(generator.random(size) < 0.5, p, 1 - p)


@pytest.mark.parametrize(("n", "p"), [*SWITCHES, (1e9, 0.3), (1e12, 0.5), (1e12, 0.9), (1e14, 0.3)])
def test_fits_the_distribution(n, p):
    draws = draw(random_words(200_000, seed=1), n, p)
    variance = n * p * (1 - p)
    assert np.all((draws == np.floor(draws)) & (draws >= 0) & (draws <= n))
    if p > 0.99:
        draws, p = n - draws, 1 - p
    assert fit(draws, stats.binom(n, p) if n < 1e100 else stats.poisson(n * p)) > 1e-4
    assert_moments(draws, n * p, variance, (1 - 2 * p) / variance**0.5)


@pytest.mark.parametrize(("n", "p"), SWITCHES)
def test_is_the_exact_quantile_to_the_ends_of_both_tails(n, p):
    exact = table(n, p)
    words = np.r_[random_words(20_000), tail_words(2000), exact.words_beside_steps()]
    np.testing.assert_array_equal(draw(words, n, p), exact.quantile(words))


def test_the_error_bound_of_the_expansion_holds_beside_every_step():
    generator = np.random.default_rng(2)
    for _ in range(1500):
        variance = 10 ** (generator.random() * generator.choice([0.5, 1.5, 4]))
        # Not 1/2 itself, whose steps can equal a uniform exactly, so that rounding decides.
        p = generator.choice([generator.random(), 0.499999, 1e-6, 1 - 1e-6], p=[0.85, 0.05, 0.05, 0.05])
        n = np.ceil(variance / p / (1 - p))
        exact = table(n, p)
        words = exact.words_beside_steps()
        words = np.repeat(np.r_[words, random_words(200), tail_words(100)], 4)
        # A wide neighbour makes the narrowest lanes take the expansion too.
        trials = np.where(np.arange(len(words)) % 4, n, 1e13)
        np.testing.assert_array_equal(draw(words, trials, p)[1::4], exact.quantile(words[1::4]), f"{n=} {p=}")


@pytest.mark.parametrize("n", [1e10, 1e12, 1e15, 2.0**53])
@pytest.mark.parametrize("p", [0.001, 0.3, 0.5, 0.9])
def test_huge_counts_are_right_to_the_last_individual(n, p):
    words = random_words(5000)
    # The next term of this expansion is below 1e-3, and extended precision holds the mean to about the same.
    score, chance = special.ndtri(uniforms(words)), np.longdouble(p)
    quantile = n * chance + np.sqrt(n * p * (1 - p)) * score + 0.5 + (1 - 2 * p) * (score**2 - 1) / 6
    slack = 2e-3 + n * np.finfo(np.longdouble).eps
    assert np.all(np.abs(quantile - draw(words, n, p) - 0.5) < 0.5 + slack)


@pytest.mark.parametrize(("n", "p"), [(2.0**54, 0.5), (1e20, 0.7), (1e24, 0.1), (1e300, 1e-280)])
def test_is_normal_beyond_exact_integers(n, p):
    scores = (draw(random_words(50_000), n, p) - n * p) / np.sqrt(n * p * (1 - p))
    assert stats.kstest(scores, "norm").pvalue > 1e-4


def test_noise_below_the_spacing_of_floats_leaves_the_mean():
    for n in (1e40, 1e300, np.finfo(float).max):
        np.testing.assert_allclose(draw(tail_words(500), n, 0.75), 0.75 * n, rtol=3e-16)


def test_rises_with_the_uniform_and_both_parameters():
    words, n, p = mixture(50_000, seed=3)
    n = np.nan_to_num(n) % 1e12
    draws = draw(words, n, p)
    assert np.all(draw(words | (words >> np.uint64(9)), n, p) >= draws)
    assert np.all(np.isin(draw(words, n + 1, p) - draws, [0, 1]))
    assert np.all(draw(words, n, p + (1 - p) * 0.01) >= draws)


@pytest.mark.parametrize(
    ("n", "p", "expected"),
    [
        (0, 0.3, 0),
        (0, 1, 0),
        (0.9, 0.5, 0),
        (7.5, 1, 7),
        (17, 0, 0),
        (17, 1, 17),
        (1e300, 0, 0),
        (1e300, 1, 1e300),
        (2.0**53 - 1, 1, 2.0**53 - 1),
        (1e15, 1 + 1e-12, 1e15),
        (1e15, -1e-12, 0),
        (5, 5e-324, 0),
        (1e6, 1e-300, 0),
        *[(n, p, np.nan) for n in (np.nan, np.inf, -np.inf, -1, -0.5) for p in (0, 0.5, 1, 2)],
        *[(n, p, np.nan) for n in (0, 100) for p in (np.nan, np.inf, -np.inf, -0.001, 1.001)],
    ],
)
def test_edge_cases_alone_and_among_other_lanes(n, p, expected):
    words = tail_words(512)
    np.testing.assert_array_equal(draw(words, n, p), np.full(512, expected))
    among = draw(words, np.resize([n, 3, 500, 1e13], 512), np.resize([p, 0.5, 0.5, 0.5], 512))
    np.testing.assert_array_equal(among[::4], np.full(128, expected))
    assert np.all(np.delete(among, np.s_[::4]) >= 0)


def test_a_lane_ignores_its_neighbours_and_the_width():
    words, n, p = mixture(40_000, seed=4)
    expected = draw(words, n, p)
    for width in (8, 24, 64):
        np.testing.assert_array_equal(draw(words, n, p, width), expected)
    for order in (np.random.default_rng(5).permutation(len(n)), np.argsort(n * p * (1 - p))):
        np.testing.assert_array_equal(draw(words[order], n[order], p[order]), expected[order])


@pytest.mark.parametrize("rows", [2, 20, 64])
@pytest.mark.parametrize("trials", [None, 2.0, 1e13])
def test_rows_in_one_call_match_rows_alone_and_keep_within_the_scratch(rows, trials):
    words, n, p = mixture(rows * 256, seed=rows)
    if trials:
        n, p = np.full_like(n, trials), np.full_like(p, 0.4)
    inputs = [row for triple in zip(*(x.reshape(rows, -1) for x in (words, n, p)), strict=True) for row in triple]
    memory = buffer(SCRATCH_BYTES + 8192)
    memory[:] = np.nan
    together = call(binomials, rows, *inputs, Whole(memory[512:]))
    np.testing.assert_array_equal(together.ravel(), draw(words, n, p))
    assert np.isnan(memory[:512]).all()
    assert np.isnan(memory[-512:]).all()


@operation
def both_scores(at, end):
    for i in range(0, end, VECTOR):
        store(at[0] + i, rough_score(load(at[2] + i)))
        store(at[1] + i, precise_score(load(at[2] + i)))


def test_normal_scores_keep_their_stated_errors():
    u = uniforms(np.r_[tail_words(200_000), random_words(200_000)])
    rough, precise = np.abs(call(both_scores, 2, u) - special.ndtri(u))
    tail = np.minimum(u, 1 - u)
    assert rough[tail >= ROUGH_TAIL].max() < ROUGH_ERROR
    assert precise[tail > 1e-11].max() < 1e-14
    assert precise.max() < 1e-10


def test_compiles_to_packed_instructions():
    assert_packed(binomials)
