"""Columns of normal densities at evenly spaced points, for two multiplications an entry.

Neighbouring densities have a ratio that itself falls by a constant ratio. Each lane starts at the edge of its own band
and is an exact zero outside it. Columns go in pairs, to hide the latency of their recurrences.
"""

import math
from typing import TypeAlias

from fastdemog_kernels.compiling import leaf, subroutine
from fastdemog_kernels.elementary import exp_bounded, expm1
from fastdemog_kernels.simd import VECTOR, Real, at_least, at_most, floor, fma, lane, load, read, real, store, where

#: The band's half-width in standard deviations. It leaves out 2e-17 of a column.
REACH = 8.5
PEAK = 1 / math.sqrt(2 * math.pi)

#: Its first and last rows, its first value and ratio, and the ratio's relative change.
Column: TypeAlias = tuple[Real, Real, Real, Real, Real]
#: The values and ratios of two columns, and their products with the vector so far.
State: TypeAlias = tuple[Real, Real, Real, Real, Real, Real]


@leaf
def _column(mesh: int, cells: int, mean: Real, sd: Real, amount: Real) -> Column:
    width = read(mesh + 8 * cells)
    step, centre, half = width / sd, (mean - read(mesh)) * (1.0 / width), sd * (REACH / width)
    first, last = at_least(-floor(half - centre), 0.0), at_most(floor(centre + half), cells - 1)
    score, exists = (first - centre) * step, first <= last
    value, ratio = exp_bounded(-0.5 * score * score) * step * PEAK, exp_bounded(-step * fma(step, 0.5, score))
    return where(exists, first, cells), where(exists, last, -1.0), value * amount, ratio, expm1(-step * step)


@leaf
def least(x: Real) -> int:
    """Of whole numbers, over the lanes."""
    low = min(min(int(lane(x, 0)), int(lane(x, 1))), min(int(lane(x, 2)), int(lane(x, 3))))
    return min(low, min(min(int(lane(x, 4)), int(lane(x, 5))), min(int(lane(x, 6)), int(lane(x, 7)))))


@leaf
def _use(address: int, state: State, one: Column, other: Column, transposed: int) -> State:
    """Take a row's entries, and move on to the next row."""
    a, a_ratio, b, b_ratio, a_total, b_total = state
    if transposed:
        a_total, b_total = fma(a, load(address), a_total), fma(b, load(address), b_total)
    else:
        store(address, load(address) + (a + b))
    return a * a_ratio, fma(a_ratio, one[4], a_ratio), b * b_ratio, fma(b_ratio, other[4], b_ratio), a_total, b_total


@leaf
def _at_edge(row: Real, column: Column, value: Real, ratio: Real) -> tuple[Real, Real]:
    begins = column[0] == row
    return where(row <= column[1], where(begins, column[2], value), 0.0), where(begins, column[3], ratio)


@leaf
def _edges(rows: int, first: int, stop: int, state: State, one: Column, other: Column, transposed: int) -> State:
    row = real(first)
    for address in range(rows + first * VECTOR, rows + stop * VECTOR, VECTOR):
        a, a_ratio = _at_edge(row, one, state[0], state[1])
        b, b_ratio = _at_edge(row, other, state[2], state[3])
        state = _use(address, (a, a_ratio, b, b_ratio, state[4], state[5]), one, other, transposed)
        row += 1.0
    return state


@subroutine
def add_columns(arrays: tuple[int, int, int, int, int], mesh: int, cells: int, sources: int, transposed: int) -> None:
    """Add K v, or Kᵀ v, to the result. `arrays` are the result, v, the means and the sds, and one that is not used."""
    result, vector, means, sds, _ = arrays
    rows, zero = vector if transposed else result, real(0.0)
    for k in range(0, sources * VECTOR, 2 * VECTOR):
        next_k = min(k + VECTOR, (sources - 1) * VECTOR)
        amount, next_amount = (real(1.0), real(1.0)) if transposed else (load(vector + k), load(vector + next_k))
        one = _column(mesh, cells, load(means + k), load(sds + k), amount)
        other = _column(mesh, cells, load(means + next_k), load(sds + next_k), next_amount if next_k > k else zero)
        first, stop = least(at_most(one[0], other[0])), 1 - least(-at_least(one[1], other[1]))
        # Between these, both columns are under way in every lane.
        inner = min(1 - least(-at_least(one[0], other[0])), stop)
        inner_stop = max(1 + least(at_most(one[1], other[1])), inner)
        state = _edges(rows, first, inner, (zero, zero, zero, zero, zero, zero), one, other, transposed)
        for address in range(rows + inner * VECTOR, rows + inner_stop * VECTOR, VECTOR):
            state = _use(address, state, one, other, transposed)
        state = _edges(rows, inner_stop, stop, state, one, other, transposed)
        if transposed:
            store(result + k, load(result + k) + state[4])
            store(result + next_k, load(result + next_k) + state[5])
