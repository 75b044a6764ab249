"""Four vectors at a time, which spreads the cost of finding each row and hides the latency of a chain of sums."""

from typing import TypeAlias

from fastdemog_kernels.compiling import leaf
from fastdemog_kernels.simd import VECTOR, Real, fma, load, store, where

Four: TypeAlias = tuple[Real, Real, Real, Real]
Places: TypeAlias = tuple[int, int, int, int]


@leaf
def four_vectors(first: int, end: int) -> Places:
    """The offsets of a group. A short last group repeats its last vector."""
    last = end - VECTOR
    return first, min(first + VECTOR, last), min(first + 2 * VECTOR, last), min(first + 3 * VECTOR, last)


@leaf
def load_four(row: int, places: Places) -> Four:
    return load(row + places[0]), load(row + places[1]), load(row + places[2]), load(row + places[3])


@leaf
def store_four(row: int, places: Places, x: Four) -> None:
    store(row + places[0], x[0])
    store(row + places[1], x[1])
    store(row + places[2], x[2])
    store(row + places[3], x[3])


@leaf
def add_four(a: Four, b: Four) -> Four:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@leaf
def multiply_four(a: Four, b: Four) -> Four:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@leaf
def fma_four(a: Four, b: Four, c: Four) -> Four:
    return fma(a[0], b[0], c[0]), fma(a[1], b[1], c[1]), fma(a[2], b[2], c[2]), fma(a[3], b[3], c[3])


@leaf
def if_positive(tests: Four, x: Four) -> Four:
    a, b = where(tests[0] > 0.0, x[0], 0.0), where(tests[1] > 0.0, x[1], 0.0)
    return a, b, where(tests[2] > 0.0, x[2], 0.0), where(tests[3] > 0.0, x[3], 0.0)
