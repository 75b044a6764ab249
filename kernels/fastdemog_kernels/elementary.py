"""Branch-free elementary functions of vectors, within 2 units in the last place.

The C library's are scalar, and differ between machines.
"""

import math

from fastdemog_kernels.compiling import leaf
from fastdemog_kernels.simd import Real, Word, at_least, at_most, floor, fma, from_bits, real, to_bits, where

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
#: Adding this rounds a small number to an integer, which then lies in the low bits.
_ROUNDER = 1.5 * 2.0**52
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


@leaf
def to_word(x: Real) -> Word:
    """Whole numbers from 0 to 2**52 - 1 as integers."""
    return to_bits(x + 2.0**52) & (2**52 - 1)


@leaf
def to_real(x: Word) -> Real:
    """Integers from 0 to 2**52 - 1 as numbers."""
    return from_bits(x | 0x4330000000000000) - 2.0**52


@leaf
def power_of_two(k: Real) -> Real:
    """2**k for whole k from -1022 to 1023."""
    return from_bits(to_bits(k + (_ROUNDER + 1023)) << 52)


@leaf
def _expand(x: Real) -> tuple[Real, Real, Real]:
    """k, r and c with exp(x) = 2**k (1 + r + c r²)."""
    k = fma(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    r2 = r * r
    r4 = r2 * r2
    low = fma(r2, fma(r, _EXP[5], _EXP[4]), fma(r, _EXP[3], _EXP[2]))
    middle = fma(r2, fma(r, _EXP[9], _EXP[8]), fma(r, _EXP[7], _EXP[6]))
    high = fma(r2, fma(r, _EXP[13], _EXP[12]), fma(r, _EXP[11], _EXP[10]))
    return k, r, fma(r4, fma(r4, high, middle), low)


@leaf
def _reduce(x: Real) -> tuple[Real, Real]:
    """k and m with exp(x) = 2**k (1 + m)."""
    k, r, c = _expand(x)
    return k, fma(r * r, c, r)


@leaf
def exp_bounded(x: Real) -> Real:
    """exp(x) with x held within ±700, which saves the work of underflow and overflow."""
    k, m = _reduce(at_most(at_least(x, -700.0), 700.0))
    scale = power_of_two(k)
    return fma(m, scale, scale)


@leaf
def exp(x: Real) -> Real:
    k, m = _reduce(at_most(at_least(x, -750.0), 710.0))
    half = floor(k * 0.5)
    scale = power_of_two(half)
    return fma(m, scale, scale) * power_of_two(k - half)


@leaf
def expm1(x: Real) -> Real:
    k, m = _reduce(at_most(at_least(x, -700.0), 710.0))
    half = power_of_two(k - 1.0)
    return 2.0 * fma(m, half, half - 0.5)


@leaf
def exp_remainder(x: Real) -> Real:
    """exp(x) - 1 - x for x up to 700, within 16 units in the last place."""
    k, r, c = _expand(at_least(x, -700.0))
    scale = power_of_two(k)
    return fma(r * r * scale, c, fma(r, scale, scale - 1.0) - x)


@leaf
def log_positive(x: Real) -> Real:
    """log(x) for normal, positive, finite x."""
    shifted = to_bits(x) + (0x3FF0000000000000 - _SQRT_HALF_BITS)
    k = to_real(shifted >> 52) - 1023.0
    f = from_bits((shifted & (2**52 - 1)) + _SQRT_HALF_BITS) - 1.0
    # log(1 + f) = 2 atanh(s), by its series.
    s = f / (2.0 + f)
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = fma(z2, fma(z, 2 / 9, 2 / 7), fma(z, 2 / 5, 2 / 3))
    middle = fma(z2, fma(z, 2 / 17, 2 / 15), fma(z, 2 / 13, 2 / 11))
    tail = z * fma(z4, fma(z4, fma(z, 2 / 21, 2 / 19), middle), low)
    return fma(k, _LN2_HIGH, f + fma(s, tail - f, k * _LN2_LOW))


@leaf
def log(x: Real) -> Real:
    tiny = x < 2.0**-1022
    result = log_positive(where(tiny, x * 2.0**54, x)) - where(tiny, 54 * math.log(2), 0.0)
    result = where(x < math.inf, result, x)
    return where(x <= 0.0, where(x == 0.0, real(-math.inf), math.nan), result)


@leaf
def log1p(x: Real) -> Real:
    total = 1.0 + x
    # The second term restores what rounding 1 + x lost.
    return log(total) + where((total > 0.0) & (total < math.inf), (x - (total - 1.0)) / total, 0.0)


@leaf
def logistic(x: Real) -> Real:
    return 1.0 / (1.0 + exp(-x))


@leaf
def sin_pi(x: Real) -> Real:
    """sin(πx) for x within ±1/2, within 4 units in the last place."""
    angle = x * math.pi
    square, total = angle * angle, real(0.0)
    for coefficient in _SINE:
        total = fma(total, square, coefficient)
    return total * angle
