"""Slow references and checks that the tests of both count samplers use."""

import re

import numpy as np
from scipy import stats


def random_words(size, seed=0):
    return np.random.default_rng(seed).integers(0, 2**64, size, dtype=np.uint64)


def tail_words(size, seed=0):
    """Words whose uniforms spread over every scale of both tails, down to the last."""
    generator = np.random.default_rng(seed)
    words = random_words(size, seed + 1) >> generator.integers(0, 56, size).astype(np.uint64)
    return np.where(generator.random(size) < 0.5, words, ~words)


def uniforms(words):
    return ((words >> np.uint64(12)) + 0.5) / 2**52


def words_near(u):
    return np.clip(u * 2**52, 0, 2**52 - 1).astype(np.uint64) << np.uint64(12)


class Table:
    """A distribution function summed term by term in extended precision, from the ratio f(k + 1) / f(k)."""

    def __init__(self, mean, variance, most, ratio):
        reach = 14 * variance**0.5 + 50
        self.counts = np.arange(max(0, int(mean - reach)), int(min(most, mean + reach)) + 1)
        logs = np.cumsum(np.r_[0, np.log(ratio(self.counts[:-1].astype(np.longdouble)))])
        terms = np.exp(logs - logs.max())
        terms /= terms.sum()
        self.below = np.cumsum(terms)
        self.above = np.r_[np.cumsum(terms[::-1])[::-1][1:], 0]

    def quantile(self, words):
        u = uniforms(words)
        return self.counts[np.where(u < 0.5, np.searchsorted(self.below, u), np.searchsorted(-self.above, u - 1))]

    def words_beside_steps(self):
        """A hair below and above up to about 500 steps, where an approximate inverse would first go wrong."""
        steps = self.below[(self.below > 1e-15) & (self.above > 1e-15)].astype(float)
        steps = steps[:: max(1, len(steps) // 500)]
        # Sums carry rounding errors of about 1e-14, but the far tails must be right to a few spacings of the uniforms.
        tail = np.minimum(steps, 1 - steps)
        hair = np.maximum(1e-11 * tail, np.where(tail > 2.0**-21, 5e-14, 2.0**-51))
        return words_near(np.r_[steps - hair, steps + hair])


def fit(draws, distribution):
    """The p-value of a chi-squared test, in up to 200 classes with finer ones in the tails."""
    scores = np.linspace(-3.8, 3.8, 200)
    edges = np.unique(np.floor(distribution.mean() + distribution.std() * scores))
    below = distribution.cdf(edges)
    usable = np.minimum(below, 1 - below) * len(draws) > 10
    expected = np.diff(np.r_[0, below[usable], 1]) * len(draws)
    observed = np.bincount(np.searchsorted(edges[usable], draws), minlength=len(expected))
    return stats.chisquare(observed, expected).pvalue


def assert_moments(draws, mean, variance, skew):
    scores, error = (draws - mean) / variance**0.5, len(draws) ** -0.5
    for power, expected in ((1, 0), (2, 1), (3, skew)):
        values = scores**power
        assert abs(values.mean() - expected) <= 4.5 * values.std() * error + 1e-12


def assert_packed(operation):
    assembly = operation.assembly()
    packed = re.findall(r"\bv?(?:mul|fmadd\d*)pd\b|\bfm(?:ul|la)(?:\.2d|\s+v\d+\.2d)", assembly)
    scalar = re.findall(r"\bv?(?:mul|fmadd\d*)sd\b|\bfm(?:ul|add)\s+d\d", assembly)
    assert len(packed) > max(60, 2 * len(scalar))
    assert not re.search(r"\b_?(?:exp|log|log1p|pow|lgamma)\b", assembly)
