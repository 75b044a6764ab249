"""Sums over time of the products of every pair of many columns.

Steps wait in a buffer and are multiplied a block at a time, in tiles of 4 × 4 that stay in registers. An array has the
buffer's rows (a step's columns after the last step's), and then 16 rows for each tile on or below the diagonal.
"""

import math

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.simd import VECTOR, Operands, Real, fma, load, read, real, store, where

BLOCK = 32
TILE = 4
_STEP = TILE * VECTOR
_PANEL = BLOCK * _STEP

Four = tuple[Real, Real, Real, Real]


def array_rows(columns: int) -> int:
    panels = -(-columns // TILE)
    return BLOCK * columns + TILE * TILE * panels * (panels + 1) // 2


def scratch_bytes(columns: int) -> int:
    return -(-columns // TILE) * _PANEL


@leaf
def _four(address: int, stride: int) -> Four:
    return load(address), load(address + stride), load(address + 2 * stride), load(address + 3 * stride)


@leaf
def _with_products(sums: Four, x: Real, y: Four) -> Four:
    return fma(x, y[0], sums[0]), fma(x, y[1], sums[1]), fma(x, y[2], sums[2]), fma(x, y[3], sums[3])


@leaf
def _add_four(address: int, stride: int, sums: Four) -> None:
    for k in range(TILE):
        store(address + k * stride, load(address + k * stride) + sums[k])


@leaf
def _add_tile(target: int, stride: int, left: int, right: int, steps: int) -> None:
    zero = real(0.0)
    a = b = c = d = (zero, zero, zero, zero)
    for offset in range(0, steps * _STEP, _STEP):
        x, y = _four(left + offset, VECTOR), _four(right + offset, VECTOR)
        a, b = _with_products(a, x[0], y), _with_products(b, x[1], y)
        c, d = _with_products(c, x[2], y), _with_products(d, x[3], y)
    _add_four(target, stride, a)
    _add_four(target + TILE * stride, stride, b)
    _add_four(target + 2 * TILE * stride, stride, c)
    _add_four(target + 3 * TILE * stride, stride, d)


@operation
def add_cross_products(at: Operands, end: int) -> None:
    """(array) <- (step, columns...); scratch; then the number of steps. Steps below 0 are passed over."""
    columns, stride, array, step = at[-1] - 1, at[-3], at[0], int(read(at[1]))
    scratch, steps, waiting = at[2 + columns], at[3 + columns], step % BLOCK + 1
    if step < 0:
        return
    for k in range(columns):
        source, row = at[2 + k], array + ((waiting - 1) * columns + k) * stride
        for i in range(0, end, VECTOR):
            store(row + i, load(source + i))
    if waiting < BLOCK and step < steps - 1:
        return
    panels = (columns + TILE - 1) // TILE
    for i in range(0, end, VECTOR):
        for s in range(waiting):
            for k in range(panels * TILE):
                value = load(array + (s * columns + min(k, columns - 1)) * stride + i)
                store(scratch + k // TILE * _PANEL + s * _STEP + k % TILE * VECTOR, value)
        target = array + BLOCK * columns * stride + i
        for a in range(panels):
            for b in range(a + 1):
                _add_tile(target, stride, scratch + a * _PANEL, scratch + b * _PANEL, waiting)
                target += TILE * TILE * stride


@leaf
def _row_of(a: int, b: int) -> int:
    panel = a // TILE
    return (panel * (panel + 1) // 2 + b // TILE) * TILE * TILE + a % TILE * TILE + b % TILE


@operation
def mean_cross_products(at: Operands, end: int) -> None:
    """(the lower triangle, row by row) <- (array, a truth); then the numbers of columns and of steps.

    A lane is NaN throughout unless the truth holds and every column was finite, so all means are over the same lanes.
    """
    outputs, stride = at[-2], at[-3]
    columns, steps = at[outputs + 2], at[outputs + 3]
    for i in range(0, end, VECTOR):
        sums = at[outputs] + BLOCK * columns * stride + i
        weight = where(load(at[outputs + 1] + i) > 0.0, 1.0 / steps, math.nan)
        for a in range(columns):
            weight = where(load(sums + _row_of(a, a) * stride) < math.inf, weight, math.nan)
        for a in range(columns):
            for b in range(a + 1):
                store(at[a * (a + 1) // 2 + b] + i, load(sums + _row_of(a, b) * stride) * weight)
