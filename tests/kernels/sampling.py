"""What the tests of continuous samplers share."""

import re

import numpy as np
from scipy import special, stats


def random_words(count, *, seed):
    return np.random.default_rng(seed).integers(0, 2**64, count, dtype=np.uint64)


def words_in_tails(count):
    """Half are uniform, and half are spread over every octave of both tails. The extreme words are among them."""
    words = random_words(count, seed=1)
    deep = words[: count // 2] >> (np.arange(count // 2, dtype=np.uint64) % 54)
    deep[::2] = ~deep[::2]
    deep[54:108] = ~deep[54:108]
    return np.concatenate([np.array([0, 2**63 - 1, 2**63, 2**64 - 1], np.uint64), deep, words[count // 2 :]])


def tails_of(words):
    """The lesser of u and 1 - u, and whether it is the latter."""
    upper = words >= 2**63
    return ((np.where(upper, ~words, words) >> 12) + 0.5) / 2**52, upper


def distribution(a, b=None):
    """The lower and upper tails of a gamma or beta distribution. SciPy's are inaccurate for the largest shapes."""
    if b is None and a >= 1e5:
        return lambda x: _temme(a, x, -1), lambda x: _temme(a, x, 1)
    if b is None:
        return lambda x: special.gammainc(a, x), lambda x: special.gammaincc(a, x)
    if a == b >= 1e12:
        return lambda x: _edgeworth(a, x - 0.5), lambda x: _edgeworth(a, 0.5 - x)
    return lambda x: special.betainc(a, b, x), lambda x: special.betaincc(a, b, x)


def _temme(a, x, side):
    """Temme's uniform expansion of the incomplete gamma function."""
    d = (x - a) / a
    eta = d * np.sqrt(2 * sum((-d) ** k / (k + 2) for k in range(12)))
    series = -1 / 3 + eta / 12 - 2 * eta**2 / 135 + eta**3 / 864 - (1 / 540 + eta / 288) / a
    return special.ndtr(-side * eta * np.sqrt(a)) + side * stats.norm.pdf(eta * np.sqrt(a)) / np.sqrt(a) * series


def _edgeworth(a, offset):
    """The normal limit of a symmetric beta distribution, corrected for kurtosis."""
    z = 2 * offset * np.sqrt(2 * a + 1)
    return special.ndtr(z) + stats.norm.pdf(z) * (z**3 - 3 * z) / (8 * a + 12)


def assert_fits(x, law):
    """A chi-squared test, and the mean and variance within 4.5 standard errors."""
    # Much of the mass may round to an end of the range, so the outer bins reach in from there.
    top = law.support()[1]
    edges = law.ppf(np.concatenate([[1e-4, 1e-3], np.linspace(0.01, 0.99, 50), [0.999, 0.9999]]))
    edges = np.unique(edges[(np.abs(edges) > 1e-290) & (edges < top - 1e-12)])
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * len(x)
    observed = np.bincount(np.searchsorted(edges, x), minlength=len(expected))
    assert stats.chisquare(observed, expected).pvalue > 1e-4
    mean, variance, kurtosis = law.stats("mvk")
    assert abs(x.mean() - mean) < 4.5 * np.sqrt(variance / len(x))
    assert abs(np.mean((x - mean) ** 2) / variance - 1) < 4.5 * np.sqrt((kurtosis + 2) / len(x))


def assert_packed(assembly):
    """Arithmetic is on vectors (x86 or Arm), and the C library's transcendental functions are not called."""
    assert re.search(r"\bv?(fmadd\d+|mul|add)pd\b|\bf(mla|mul|add)\b.*\.2d", assembly)
    assert not re.search(r"\b_?(exp|expm1|log|log1p|pow|sin|cos|erfc?|lgamma)\b", assembly)
