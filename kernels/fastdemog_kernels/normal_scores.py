"""The standard normal quantile function, for u strictly between 0 and 1."""

from fastdemog_kernels.compiling import leaf
from fastdemog_kernels.elementary import log_positive
from fastdemog_kernels.simd import Real, at_most, fma, real, sqrt, where

#: `rough_score` is within ROUGH_ERROR of the quantile for u from ROUGH_TAIL to 1 - ROUGH_TAIL.
ROUGH_TAIL = 2.0**-11
ROUGH_ERROR = 1.6e-5

# Numerators and denominators, highest power first. The first pair is a minimax fit in u (1 - u).
# fmt: off
_ROUGH = (
    (1.164806039686495, 1.3121209109381071, 0.11542376266439014, 0.0015311167297910025, 3.2518401744267256e-06,
     7.846463821659385e-10),
    (1.0, 0.46769245416752475, 0.027817500456529812, 0.00028737505481011357, 5.02834130841947e-07,
     9.94822836421202e-11),
)
_CENTRE = (
    (2509.0809287301227, 33430.575583588128, 67265.770927008701, 45921.953931549871, 13731.693765509461,
     1971.5909503065514, 133.14166789178438, 3.3871328727963666),
    (5226.4952788528546, 28729.085735721943, 39307.895800092711, 21213.794301586596, 5394.1960214247511,
     687.18700749205791, 42.313330701600911, 1.0),
)
_TAIL = (
    (7.7454501427834141e-4, 0.022723844989269185, 0.24178072517745061, 1.2704582524523684, 3.6478483247632046,
     5.7694972214606914, 4.6303378461565453, 1.4234371107496836),
    (1.0507500716444168e-9, 5.4759380849953449e-4, 0.015198666563616457, 0.14810397642748007, 0.68976733498510000,
     1.6763848301838038, 2.0531916266377588, 1.0),
)
# fmt: on


@leaf
def _ratio(x: Real, coefficients: tuple[tuple[float, ...], tuple[float, ...]]) -> Real:
    upper, lower = coefficients
    numerator, denominator = real(upper[0]), real(lower[0])
    for k in range(1, len(upper)):
        numerator, denominator = fma(numerator, x, upper[k]), fma(denominator, x, lower[k])
    return numerator / denominator


@leaf
def rough_score(u: Real) -> Real:
    return (u - 0.5) * _ratio(fma(-u, u, u), _ROUGH)


@leaf
def precise_score(u: Real) -> Real:
    """Wichura's (1988) AS 241, without its piece for tails below 1e-11: down to 2**-53 the error stays under 1e-10."""
    centred = u - 0.5
    centre = centred * _ratio(fma(-centred, centred, 0.180625), _CENTRE)
    tail = _ratio(sqrt(-log_positive(at_most(u, 1.0 - u))) - 1.6, _TAIL)
    return where(abs(centred) <= 0.425, centre, where(centred < 0.0, -tail, tail))
