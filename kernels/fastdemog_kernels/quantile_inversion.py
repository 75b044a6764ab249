"""Quantiles by direct inversion of the distribution function, to nearly full precision, for any shapes in each lane."""

import math

from fastdemog_kernels.compiling import leaf, spliced, subroutine
from fastdemog_kernels.normal_tail import log_normal_tail
from fastdemog_kernels.quantile_family import HUGE, call_exp, call_log, call_log1p, lower_tail
from fastdemog_kernels.simd import Mask, Real, at_least, at_most, fma, mask_bits, sqrt, where

BETA, GAMMA, NORMAL = range(3)
#: With this for both shapes, t times NORMAL_SCALE is standard normal.
NORMAL_SHAPE, NORMAL_SCALE = 2.0**101, 2.0**50
#: A larger finite score counts as this. The tail beyond it is exp(-5e11).
_LARGEST_SCORE = 1e6


@leaf
def valid_shape(shape: Real) -> Real:
    """The shape if it is positive and finite, or else NaN."""
    return where((shape > 0.0) & (shape < math.inf), shape, math.nan)


@leaf
def beta_shapes(a: Real, b: Real) -> tuple[Real, Real]:
    """Shapes that cannot overflow, and that give the same quantiles of x as far as float64 can tell."""
    a, b = valid_shape(a), valid_shape(b)
    lift = at_least(1e-50 / (a + b), 1.0)
    return at_most(at_least(a * lift, 1 / HUGE), HUGE), at_most(at_least(b * lift, 1 / HUGE), HUGE)


@leaf
def gamma_shape(shape: Real) -> Real:
    """The same for a gamma distribution, whose second shape is HUGE."""
    return at_most(at_least(valid_shape(shape), 1 / HUGE), 1e60)


@subroutine
def log_tail_of_score(z: Real) -> Real:
    return log_normal_tail(where(abs(z) < math.inf, at_most(abs(z), _LARGEST_SCORE), z))


@subroutine
def value_at(t: Real, a: Real, b: Real, kind: int) -> Real:
    """x, given t and the shapes as the user gave them."""
    if kind == NORMAL:
        return t * NORMAL_SCALE
    if kind == GAMMA:
        return a * call_exp(t)
    decay = call_exp(-abs(t))
    x, y = 0.5 * where(t < 0.0, a * decay, a), 0.5 * where(t < 0.0, b, b * decay)
    lesser = at_most(x, y) / (x + y)
    return where(x < y, lesser, 1.0 - lesser)


@spliced
def _start(log_tail: Real, a: Real, b: Real, peak: Real) -> tuple[Real, Real, Real]:
    """A guess at the quantile, and bounds on it from the exponential tails of the density."""
    total, log_ratio = a + b, call_log(a / b)
    low = (log_tail + call_log(a) - peak - total * call_log1p(a / b)) / a
    high = (peak + total * call_log1p(b / a) - call_log(b) - call_log1p(-call_exp(log_tail))) / b
    # The normal quantile to 5e-4 (Abramowitz and Stegun 26.2.23), skewed as by Wilson and Hilferty.
    s = sqrt(-2.0 * log_tail)
    z = fma(fma(s, 0.010328, 0.802853), s, 2.515517) / fma(fma(fma(s, 0.001308, 0.189269), s, 1.432788), s, 1.0) - s
    normal = z * sqrt(1.0 / a + 1.0 / b) + (1.0 / b - 1.0 / a) / 3.0
    skew = (b - a) / (3.0 * total)
    guess = where(abs(skew) > 1e-9, call_log1p(at_least(skew * normal, -0.99)) / skew, normal)
    reach = call_log(total + 1.0)
    guess = where(high + log_ratio > reach, high, guess)
    guess = where(low + log_ratio < -reach, low, guess)
    return at_most(at_least(guess, low), high), low, high


@subroutine
def invert(log_tail: Real, upper: Mask, first: Real, second: Real, peak: Real) -> Real:
    """The t beyond which lies a probability of exp(log_tail), at most 1/2, on the lower or upper side."""
    a, b = where(upper, second, first), where(upper, first, second)
    t, low, high = _start(log_tail, a, b, peak)
    active = t > -math.inf
    t = where(log_tail == -math.inf, log_tail + 0.0 * peak, t)
    for _ in range(100):
        log_mass, rate, slope = lower_tail(t, a, b, peak)
        gap = log_tail - log_mass
        # Newton's step, bent so as to be exact in exponential and doubly exponential tails. It converges cubically.
        newton = gap / rate
        bend = at_least(at_most(slope - rate, 0.0) * newton, -0.9)
        step = newton * where(abs(bend) > 1e-9, call_log1p(bend) / bend, 1.0)
        low, high = where(gap > 0.0, t, low), where(gap > 0.0, high, t)
        moved = t + step
        close = (abs(gap) < fma(log_tail, -1e-13, 1e-5)) & ((abs(step) < 1e-4) | (abs(gap) < 1e-13))
        inside = (moved >= low - 1e-9 * abs(low)) & (moved <= high + 1e-9 * abs(high))
        t = where(active, where(close | inside, moved, 0.5 * (low + high)), t)
        active &= ~close
        if not mask_bits(active):
            break
    return where(upper, -t, t)
