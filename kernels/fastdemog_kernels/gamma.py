"""Gamma and beta draws whose shapes differ between lanes or steps, so that no table can serve."""

from fastdemog_kernels.compiling import leaf, operation, subroutine
from fastdemog_kernels.elementary import exp, log_positive, sin_pi
from fastdemog_kernels.quantile_family import HUGE, log_peak
from fastdemog_kernels.quantile_inversion import (
    BETA,
    GAMMA,
    beta_shapes,
    gamma_shape,
    invert,
    log_tail_of_score,
    valid_shape,
    value_at,
)
from fastdemog_kernels.simd import (
    VECTOR,
    Mask,
    Operands,
    Real,
    Word,
    at_least,
    fma,
    load,
    mask_bits,
    real,
    sqrt,
    store,
    to_bits,
    where,
)
from fastdemog_kernels.streams import derive, to_uniform


@leaf
def _attempt(word: Word, k: int, d: Real, c: Real) -> tuple[Real, Mask]:
    """A proposal of Marsaglia and Tsang (2000), from words k, k + 2 and k + 4, and whether it is rejected."""
    radius = sqrt(-2.0 * log_positive(to_uniform(derive(word, k))))
    z = radius * sin_pi(to_uniform(derive(word, k + 2)) - 0.5)
    w = c * z
    root = 1.0 + w
    # The log of the chance of acceptance is 3d times log(1 + w) less its first three terms, which cancel for small w.
    square = w * w
    series = square * square * fma(w, fma(w, fma(w, 1 / 7, -1 / 6), 1 / 5), -1 / 4)
    direct = log_positive(root) - w + square * fma(w, -1 / 3, 0.5)
    log_chance = 3.0 * d * where(abs(w) < 3e-3, series, direct)
    rejected = (root <= 0.0) | (log_positive(to_uniform(derive(word, k + 4))) > log_chance)
    return d * root * root * root, rejected


@subroutine
def _gamma(word: Word, first: int, shape: Real) -> tuple[Real, Real]:
    """g and e such that g exp(e) is a gamma draw, from every other word derived from `word`, starting at `first`."""
    small = shape < 1.0
    d = where(small, shape + 1.0, shape) - 1 / 3
    c = (1 / 3) / sqrt(d)
    value, waiting, k = d, d == d, first + 2
    while mask_bits(waiting):
        proposal, rejected = _attempt(word, k, d, c)
        value = where(waiting, proposal, value)
        waiting &= rejected
        k += 6
    if not mask_bits(small):
        return value, real(0.0)
    return value, where(small, log_positive(to_uniform(derive(word, first))) / at_least(shape, 1e-300), 0.0)


@operation
def gamma_varying(at: Operands, end: int) -> None:
    """(out) <- (word, shape). The scale is 1."""
    for i in range(0, end, VECTOR):
        value, exponent = _gamma(to_bits(load(at[1] + i)), 1, valid_shape(load(at[2] + i)))
        store(at[0] + i, value * exp(exponent))


@operation
def beta_varying(at: Operands, end: int) -> None:
    """(out) <- (word, a, b)."""
    for i in range(0, end, VECTOR):
        word = to_bits(load(at[1] + i))
        x, x_exponent = _gamma(word, 1, valid_shape(load(at[2] + i)))
        y, y_exponent = _gamma(word, 2, valid_shape(load(at[3] + i)))
        store(at[0] + i, value_at(x_exponent - y_exponent, x, y, BETA))


@operation
def gamma_varying_of_score(at: Operands, end: int) -> None:
    """(out) <- (z, shape): the quantile at Φ(z)."""
    for i in range(0, end, VECTOR):
        z, shape = load(at[1] + i), load(at[2] + i)
        a, b = gamma_shape(shape), real(HUGE)
        store(at[0] + i, value_at(invert(log_tail_of_score(z), z > 0.0, a, b, log_peak(a, b)), shape, b, GAMMA))


@operation
def beta_varying_of_score(at: Operands, end: int) -> None:
    """(out) <- (z, a, b): the quantile at Φ(z)."""
    for i in range(0, end, VECTOR):
        z, given_a, given_b = load(at[1] + i), load(at[2] + i), load(at[3] + i)
        a, b = beta_shapes(given_a, given_b)
        store(at[0] + i, value_at(invert(log_tail_of_score(z), z > 0.0, a, b, log_peak(a, b)), given_a, given_b, BETA))
