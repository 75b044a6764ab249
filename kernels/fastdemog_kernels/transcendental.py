"""Elementary functions of rows."""

import math

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.elementary import exp, expm1, log, log1p, logistic
from fastdemog_kernels.simd import VECTOR, Operands, floor, load, store, where


@operation
def exponential(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, exp(load(first + i)))


@operation
def exponential_minus_one(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, expm1(load(first + i)))


@operation
def logarithm(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, log(load(first + i)))


@operation
def logarithm_of_one_plus(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, log1p(load(first + i)))


@operation
def inverse_logit(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, logistic(load(first + i)))


@operation
def power(at: Operands, end: int) -> None:
    """a ** b, with a relative error of about |b log a| roundings. A negative base needs a whole exponent."""
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        a, b = load(first + i), load(second + i)
        size = where(b == 0.0, 1.0, where(b == 1.0, abs(a), exp(b * log(abs(a)))))
        signed = where(floor(b) == b, where(floor(b * 0.5) * 2.0 == b, size, -size), math.nan)
        store(out + i, where(a < 0.0, signed, size))
