"""One family that holds the beta, gamma and normal distributions: its density and distribution function.

The variable is t = logit(x) - log(a / b) for x ~ Beta(a, b). Its density is smooth and log-concave with its mode at 0,
whatever the shapes. As b grows, a exp(t) becomes Gamma(a); as both grow, t becomes normal. Exchanging the shapes
mirrors t, so only lower tails are ever computed.
"""

from fastdemog_kernels.compiling import leaf, spliced, subroutine
from fastdemog_kernels.elementary import exp, exp_bounded, exp_remainder, expm1, log, log1p
from fastdemog_kernels.simd import Real, at_least, at_most, fma, mask_bits, real, sqrt, where

#: A shape that stands for infinity.
HUGE = 1e100
#: Above this, the continued fraction is slower near the mode than quadrature.
_LARGE = 200.0
_TWO_PI = 6.283185307179586
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
#: Half of the 12-point Gauss–Legendre rule.
_NODES = (
    *(0.1252334085114689, 0.3678314989981802, 0.5873179542866175),
    *(0.7699026741943047, 0.9041172563704748, 0.9815606342467192),
)
_WEIGHTS = (
    *(0.2491470458134027, 0.2334925365383546, 0.20316742672306573),
    *(0.16007832854334642, 0.10693932599531907, 0.04717533638651141),
)


# Calls in place of inlined copies keep the time to compile short.
@subroutine
def call_log(x: Real) -> Real:
    return log(x)


@subroutine
def call_log1p(x: Real) -> Real:
    return log1p(x)


@subroutine
def call_exp(x: Real) -> Real:
    return exp(x)


@subroutine
def _stirling_error(a: Real) -> Real:
    """log Γ(a) less Stirling's formula."""
    small = a < 10.0
    z = where(small, a + 10.0, a)
    inverse, series, product = 1.0 / z, real(0.0), real(1.0)
    for coefficient in _STIRLING:
        series = fma(series, inverse * inverse, coefficient)
    for k in range(10):
        product = product * (a + k) * inverse
    return series * inverse + where(small, (a - 0.5) * call_log(z / a) - 10.0 - call_log(product), 0.0)


@subroutine
def log_peak(a: Real, b: Real) -> Real:
    """The log of the density at the mode."""
    errors = _stirling_error(a + b) - _stirling_error(a) - _stirling_error(b)
    return 0.5 * call_log(a * b / (a + b) / _TWO_PI) + errors


@subroutine
def log_fall(t: Real, a: Real, b: Real) -> Real:
    """How far the log density at t lies below its peak, in a form whose terms never cancel."""
    p, q = a / (a + b), b / (a + b)
    left, right = -p * t, q * t
    excess = q * exp_remainder(at_most(left, 600.0)) + p * exp_remainder(at_most(right, 600.0))
    return (a + b) * (log1p(excess) + at_least(at_least(left, right) - 600.0, 0.0))


@subroutine
def locate(t: Real, a: Real, b: Real) -> tuple[Real, Real, Real]:
    """x, 1 - x, and the slope of the log density."""
    below = t < 0.0
    decay, change = exp_bounded(-abs(t)), expm1(-abs(t))
    x, y = where(below, a * decay, a), where(below, b, b * decay)
    inverse = 1.0 / (x + y)
    return x * inverse, y * inverse, a * b * inverse * where(below, -change, change)


@leaf
def _continued_fraction(x: Real, y: Real, slope: Real, a: Real, b: Real) -> Real:
    """The density over the distribution function (DiDonato and Morris 1992), for x not far above the mode."""
    inverse = 1.0 / (a + 1.0)
    total = a * inverse * (slope + 1.0)
    term, ratio = real(-1.0), real(1.0)
    for m in range(1, 500):
        part = (b - m) * x * inverse * m
        numerator = (a + (m - 1)) * inverse * ((a + b) + (m - 1)) * x * part
        inverse = 1.0 / (a + (2 * m + 1))
        denominator = fma((a + m) * inverse, fma(1.0 + y, m, slope + 1.0), part + m)
        # Steed's recurrence. A lane that has converged keeps a term of zero, whatever its neighbours still need.
        carried = numerator * ratio
        ratio = 1.0 / (denominator + carried if m > 1 else denominator)
        term = -term * carried * ratio
        active = abs(term) > 1e-15 * abs(total)
        if not mask_bits(active):
            break
        term = where(active, term, 0.0)
        total += term
    return total


@spliced
def _integral(start: Real, end: Real, a: Real, b: Real, peak: Real) -> Real:
    middle, half, total = 0.5 * (start + end), 0.5 * (end - start), real(0.0)
    for k in range(2 * len(_NODES)):
        t = fma(half, _NODES[k >> 1] * (1 - 2 * (k & 1)), middle)
        total = fma(call_exp(peak - log_fall(t, a, b)), _WEIGHTS[k >> 1], total)
    return total * half


@subroutine
def lower_tail(t: Real, a: Real, b: Real, peak: Real) -> tuple[Real, Real, Real]:
    """The log of the distribution function, its slope, and the slope of the log density."""
    x, y, slope = locate(t, a, b)
    log_density = peak - log_fall(t, a, b)
    mirrored = slope < 3.0 * (x - y)
    anchor, fraction_slope = t, slope
    precision = a * b / (a + b)
    central = (precision > _LARGE) & (precision * t * t < 6.25)
    if mask_bits(central):
        anchor = where(central, where(mirrored, 2.5, -2.5) / sqrt(precision), t)
        x, y, fraction_slope = locate(anchor, a, b)
    fraction = _continued_fraction(
        where(mirrored, y, x),
        where(mirrored, x, y),
        where(mirrored, -fraction_slope, fraction_slope),
        where(mirrored, b, a),
        where(mirrored, a, b),
    )
    density = call_exp(log_density)
    mass = density / fraction
    if mask_bits(central):
        beyond = call_exp(peak - log_fall(anchor, a, b)) / fraction
        mass = where(central, beyond + abs(_integral(anchor, t, a, b, peak)), mass)
    mass = where(mirrored, at_least(1.0 - mass, 1e-17), mass)
    summed = mirrored | central
    logarithm = call_log(where(summed, mass, fraction))
    return where(summed, logarithm, log_density - logarithm), where(summed, density / mass, fraction), slope
