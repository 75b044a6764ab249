"""Three ways to the same number: the least k at which the binomial distribution function reaches u."""

import numpy as np

from fastdemog_kernels.compiling import leaf, subroutine
from fastdemog_kernels.elementary import exp_bounded, log1p, to_word
from fastdemog_kernels.simd import Mask, Real, floor, fma, mask_bits, real, sqrt, where

#: `sum_from_zero` takes means below this, and u up to 1 - SUM_TAIL, which rounding cannot keep the sum from reaching.
SUM_MEAN = 32.0
SUM_TAIL = 2.0**-20

_RECIPROCALS = 1 / np.arange(1.0, 97.0)
_POWER_BITS = 7
#: A term this small beside the largest is lost in rounding, even in a tail of 2**-53.
_NEGLIGIBLE = 2.0**-110


@leaf
def expand(score: Real, score_error: float, n: Real, p: Real) -> tuple[Real, Mask]:
    """The quantile from the normal score of u, and where it is certain. The variance must be at least 1.

    This is the Cornish-Fisher expansion of the inverse of the incomplete beta function, whose whole part is the
    quantile. It is certain unless a whole number lies within its error. The bound on that error is not a theorem: it
    comes from a scan over n, p and every step of the distribution function, with a margin, and a test repeats the scan.
    """
    mean, q = n * p, 1.0 - p
    deviation = sqrt(mean * q)
    small = 1.0 / deviation
    square, skew, pq = score * score, q - p, p * q
    first = fma(skew, fma(square, 1 / 6, -1 / 6), 0.5)
    second = score * fma(square, fma(pq, -2 / 72, -1 / 72), fma(pq, 14 / 72, -2 / 72))
    third = skew * (2.0 + pq) * fma(square, fma(square, 3 / 1620, 7 / 1620), -16 / 1620)
    # Keeping the whole part of the mean aside saves the fraction from rounding when n is near 2**53.
    whole = floor(mean)
    rest = fma(small, fma(small, third, second), fma(score, deviation, first + fma(n, p, -whole)))
    error = fma(fma(square * square, square * 0.0015, 0.045), small * small * small, fma(deviation, score_error, -0.5))
    steps = floor(rest)
    return whole + steps, abs(rest - steps - 0.5) < -error


@leaf
def chance_of_zero(n: Real, p: Real) -> Real:
    """(1 - p)**n. Repeated squaring is cheaper, but multiplies the rounding error of 1 - p by n."""
    large, power = n >= 2.0**_POWER_BITS, real(1.0)
    if mask_bits(~large):
        bits, factor = to_word(n), 1.0 - p
        for bit in range(_POWER_BITS):
            power = where((bits & (1 << bit)) != 0, power * factor, power)
            factor *= factor
    if mask_bits(large):
        # For Poisson draws the logarithm would return -p to the bit.
        logarithm = log1p(-p) if mask_bits(p > 2.0**-60) else -p
        power = where(large, exp_bounded(n * logarithm), power)
    return power


@leaf
def sum_from_zero(u: Real, n: Real, odds: Real, term: Real) -> Real:
    """Take terms from u, starting with `term`, the chance of zero, until nothing is left. The odds are at most 1."""
    left, count, scale = u - term, real(0.0), fma(n, odds, odds)
    for first in range(0, len(_RECIPROCALS), 4):
        for k in range(4):
            count = where(left > 0.0, count + 1.0, count)
            term *= fma(scale, _RECIPROCALS[first + k], -odds)
            left -= term
        if not mask_bits(left > 0.0):
            break
    return count


@subroutine
def sum_from_tail(u: float, n: float, p: float) -> float:
    """Sum from the nearer end, so that both tails keep their precision. p is at most 1/2.

    The cost grows as the standard deviation, but the chance that a draw needs it falls as the cube.
    """
    odds, mode = p / (1.0 - p), np.floor(n * p)
    total = 1.0
    low, low_term = mode, 1.0
    while low > 0.0 and low_term > _NEGLIGIBLE:
        low_term *= low / ((n - low + 1.0) * odds)
        low -= 1.0
        total += low_term
    high, high_term = mode, 1.0
    while high < n:
        following = high_term * ((n - high) * odds / (high + 1.0))
        if following < _NEGLIGIBLE:
            break
        high, high_term = high + 1.0, following
        total += high_term
    if u < 0.5:
        tail = low_term
        while tail < u * total:
            low_term *= (n - low) * odds / (low + 1.0)
            low += 1.0
            tail += low_term
        return low
    tail = high_term
    while tail <= (1.0 - u) * total:
        high_term *= high / ((n - high + 1.0) * odds)
        high -= 1.0
        tail += high_term
    return high
