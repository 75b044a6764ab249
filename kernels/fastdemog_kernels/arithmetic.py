"""Arithmetic on rows. A NaN passes through every operation but `finite`, comparisons included, so none is hidden.

Each is written out because Numba cannot cache a function that a factory makes.
"""

import math

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.simd import (
    VECTOR,
    Mask,
    Operands,
    Real,
    at_least,
    at_most,
    floor,
    fma,
    load,
    mask_bits,
    sqrt,
    store,
    where,
)


@leaf
def _truth(holds: Mask, a: Real, b: Real) -> Real:
    return where((a != a) | (b != b), math.nan, where(holds, 1.0, 0.0))


@operation
def add(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        store(out + i, load(first + i) + load(second + i))


@operation
def subtract(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        store(out + i, load(first + i) - load(second + i))


@operation
def multiply(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        store(out + i, load(first + i) * load(second + i))


@operation
def divide(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        store(out + i, load(first + i) / load(second + i))


@operation
def minimum(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        a, b = load(first + i), load(second + i)
        store(out + i, where(b != b, b, at_most(a, b)))


@operation
def maximum(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        a, b = load(first + i), load(second + i)
        store(out + i, where(b != b, b, at_least(a, b)))


@operation
def less(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        a, b = load(first + i), load(second + i)
        store(out + i, _truth(a < b, a, b))


@operation
def less_or_equal(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        a, b = load(first + i), load(second + i)
        store(out + i, _truth(a <= b, a, b))


@operation
def equal(at: Operands, end: int) -> None:
    out, first, second = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        a, b = load(first + i), load(second + i)
        store(out + i, _truth(a == b, a, b))


@operation
def absolute(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, abs(load(first + i)))


@operation
def square_root(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, sqrt(load(first + i)))


@operation
def round_down(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, floor(load(first + i)))


@operation
def finite(at: Operands, end: int) -> None:
    out, first = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, where(abs(load(first + i)) < math.inf, 1.0, 0.0))


@operation
def select(at: Operands, end: int) -> None:
    out, first, second, third = at[0], at[1], at[2], at[3]
    for i in range(0, end, VECTOR):
        a, b, c = load(first + i), load(second + i), load(third + i)
        store(out + i, where(a != a, a, where(a != 0.0, b, c)))


@operation
def select_shared(at: Operands, end: int) -> None:
    """As `select`, for a condition that is the same in every vector. It is free if the chosen row is the output."""
    out, condition, second, third = at[0], load(at[1]), at[2], at[3]
    if out != second or mask_bits(~(abs(condition) > 0.0)):
        for i in range(0, end, VECTOR):
            chosen = where(condition != 0.0, load(second + i), load(third + i))
            store(out + i, where(condition != condition, condition, chosen))


@operation
def sum_rows(at: Operands, end: int) -> None:
    """The sum of two or more rows, from the left."""
    out, first, count = at[0], at[1], at[-1]
    for k in range(2, count + 1, 2):
        a = at[k]
        if k < count:
            b = at[k + 1]
            for i in range(0, end, VECTOR):
                store(out + i, load(first + i) + load(a + i) + load(b + i))
        else:
            for i in range(0, end, VECTOR):
                store(out + i, load(first + i) + load(a + i))
        first = out


@operation
def dot_rows(at: Operands, end: int) -> None:
    """a1 b1 + a2 b2 + ..., from the left. Four vectors at a time hide the latency of the chain."""
    out, count, i = at[0], at[-1], 0
    while i + 4 * VECTOR <= end:
        a, b = at[1] + i, at[2] + i
        p, q = load(a) * load(b), load(a + VECTOR) * load(b + VECTOR)
        r, s = load(a + 2 * VECTOR) * load(b + 2 * VECTOR), load(a + 3 * VECTOR) * load(b + 3 * VECTOR)
        for k in range(3, count, 2):
            a, b = at[k] + i, at[k + 1] + i
            p, q = fma(load(a), load(b), p), fma(load(a + VECTOR), load(b + VECTOR), q)
            r = fma(load(a + 2 * VECTOR), load(b + 2 * VECTOR), r)
            s = fma(load(a + 3 * VECTOR), load(b + 3 * VECTOR), s)
        store(out + i, p)
        store(out + i + VECTOR, q)
        store(out + i + 2 * VECTOR, r)
        store(out + i + 3 * VECTOR, s)
        i += 4 * VECTOR
    while i < end:
        p = load(at[1] + i) * load(at[2] + i)
        for k in range(3, count, 2):
            p = fma(load(at[k] + i), load(at[k + 1] + i), p)
        store(out + i, p)
        i += VECTOR
