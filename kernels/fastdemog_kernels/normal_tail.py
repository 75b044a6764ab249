"""The standard normal distribution's tail, accurate in relative terms."""

from fastdemog_kernels.compiling import leaf
from fastdemog_kernels.elementary import exp, log
from fastdemog_kernels.simd import Real, at_most, fma, real

#: (z + 5) exp(z²/2) Φ(-z) in powers of (z - 5) / (z + 5), the highest first: interpolated at 22 Chebyshev nodes in
#: 120-digit arithmetic, with a relative error of 1e-15 for all z ≥ 0.
_SCALED_TAIL = (
    *(5.392100173719364e-10, 4.947336669721597e-09, -5.202503225026804e-09, -5.711796434984854e-08),
    *(3.624029028917439e-08, 4.196236622315215e-07, -3.3160315902947177e-07, -2.757305876450245e-06),
    *(3.978326243548211e-06, 1.6674640405053948e-05, -4.976197383820404e-05, -5.9373446030001774e-05),
    *(0.0005448988931801902, -0.0007978698884942293, -0.0029933767497392827, 0.02079506686107183),
    *(-0.06911863870764244, 0.16502036616646917, -0.3135331566712685, 0.4953056159700742),
    *(-0.665382502890057, 0.7691930497500625),
)


@leaf
def _scaled_tail(z: Real) -> Real:
    inverse = 1.0 / (z + 5.0)
    t, total = fma(inverse, -10.0, 1.0), real(0.0)
    for coefficient in _SCALED_TAIL:
        total = fma(total, t, coefficient)
    return total * inverse


@leaf
def normal_tail(score: Real) -> Real:
    """Φ(-|z|), at most 1/2."""
    z = at_most(abs(score), 40.0)
    square = z * z
    # The last factor restores what rounding the square lost.
    return at_most(_scaled_tail(z) * exp(-0.5 * square) * fma(fma(z, z, -square), -0.5, 1.0), 0.5)


@leaf
def log_normal_tail(z: Real) -> Real:
    """log Φ(-|z|), which does not underflow."""
    return fma(-0.5 * z, z, log(_scaled_tail(abs(z))))
