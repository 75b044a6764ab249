"""Normal transition kernels on a mesh, applied a column at a time without forming their matrix.

A mesh of n cells is 3n + 1 numbers: the cells' points, their weights, and their edges. A lognormal kernel is a normal
one whose mesh holds logarithms. Arrays in scratch memory hold one vector for each cell.

Each lane has its own band, outside which it adds exact zeros, so its result does not depend on its neighbours.
"""

import math

from fastdemog_kernels.compiling import leaf, operation, subroutine
from fastdemog_kernels.elementary import exp_bounded
from fastdemog_kernels.normal_columns import PEAK, REACH, add_columns
from fastdemog_kernels.normal_tail import normal_tail
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    Real,
    at_least,
    at_most,
    fma,
    load,
    mask_bits,
    read,
    real,
    store,
    where,
)

#: How a cell gets its share: the density at its point, on an even mesh or on any; or the probability between its edges.
EVEN, UNEVEN, INTEGRATED = 0, 1, 2


@leaf
def _score(point: float, mean: Real, inverse: Real) -> Real:
    return at_most(at_least((point - mean) * inverse, -37.0), 37.0)


@leaf
def _hermite(score: Real, inverse: Real, order: int) -> Real:
    """A derivative of the density by the mean, over the density."""
    before, value = real(0.0), real(1.0)
    for k in range(order):
        before, value = value * inverse, (score * value - before * k) * inverse
    return value


@leaf
def _band(mesh: int, cells: int, low: Real, high: Real, first: int, stop: int) -> tuple[int, int]:
    """The cells that reach between the limits in any lane, found by walking from a guess."""
    edges = mesh + 16 * cells
    while first > 0 and mask_bits(low <= read(edges + 8 * first)):
        first -= 1
    while first < cells and not mask_bits(low <= read(edges + 8 * first + 8)):
        first += 1
    while stop < cells and mask_bits(high >= read(edges + 8 * stop)):
        stop += 1
    while stop > 0 and not mask_bits(high >= read(edges + 8 * stop - 8)):
        stop -= 1
    return first, stop


@subroutine
def fill_column(
    column: int, mesh: int, form: tuple[int, int, int], rows: tuple[int, int], mean: Real, sd: Real, reach: float
) -> None:
    """Some rows of one column, or of its derivative by the mean. `form` is the cells, the rule and that order."""
    cells, rule, order = form
    inverse, low, high = 1.0 / sd, mean - sd * reach, mean + sd * reach
    if rule == INTEGRATED:
        edges, lower, below = mesh + 16 * cells, real(0.0), real(0.0)
        for row in range(rows[0] - 1, rows[1]):
            upper = _score(read(edges + 8 * row + 8), mean, inverse)
            if order:
                above = exp_bounded(-0.5 * upper * upper) * (inverse * PEAK) * _hermite(upper, inverse, order - 1)
                share = below - above
            else:
                above = normal_tail(upper)
                share = where((lower < 0.0) & (upper > 0.0), 1.0 - below - above, abs(below - above))
            if row >= rows[0]:
                inside = (low <= read(edges + 8 * row + 8)) & (high >= read(edges + 8 * row))
                store(column + row * VECTOR, where(inside, share, 0.0))
            lower, below = upper, above
        return
    for row in range(rows[0], rows[1]):
        point = read(mesh + 8 * row)
        score = _score(point, mean, inverse)
        density = exp_bounded(-0.5 * score * score) * (inverse * (PEAK * read(mesh + 8 * (cells + row))))
        inside = (low <= point) & (high >= point)
        store(column + row * VECTOR, where(inside, density * _hermite(score, inverse, order), 0.0))


@leaf
def work_arrays(scratch: int, length: int) -> tuple[int, int, int, int, int]:
    """The result, the vector, the means, the standard deviations and a column."""
    size = length * VECTOR
    return scratch, scratch + size, scratch + 2 * size, scratch + 3 * size, scratch + 4 * size


@subroutine
def by_columns(scratch: int, mesh: int, form: tuple[int, int, int], sources: int, transposed: int) -> None:
    """Fill the result of `work_arrays`. A lane with any input that is not a valid number becomes NaN throughout."""
    cells, rule, order = form
    result, vector, means, sds, column = arrays = work_arrays(scratch, max(cells, sources))
    blank = real(0.0)
    for k in range(0, (cells if transposed else sources) * VECTOR, VECTOR):
        blank += load(vector + k) * 0.0
    for k in range(0, sources * VECTOR, VECTOR):
        blank += where(load(sds + k) > 0.0, (load(means + k) + load(sds + k)) * 0.0, math.nan)
    for k in range(0, (sources if transposed else cells) * VECTOR, VECTOR):
        store(result + k, blank)
    if rule == EVEN and not order:
        add_columns(arrays, mesh, cells, sources, transposed)
        return
    first = stop = 0
    for source in range(0, sources * VECTOR, VECTOR):
        mean, sd = load(means + source), load(sds + source)
        first, stop = _band(mesh, cells, mean - sd * REACH, mean + sd * REACH, first, stop)
        fill_column(column, mesh, form, (first, stop), mean, sd, REACH)
        if transposed:
            total = blank
            for k in range(first * VECTOR, stop * VECTOR, VECTOR):
                total = fma(load(column + k), load(vector + k), total)
            store(result + source, total)
        else:
            amount = load(vector + source)
            for k in range(first * VECTOR, stop * VECTOR, VECTOR):
                store(result + k, fma(load(column + k), amount, load(result + k)))


@leaf
def put_rows(at: Operands, i: int, values: int, count: int) -> None:
    """Copy an array to the outputs. Reading four addresses ahead keeps each store from waiting for the last."""
    for k in range(0, count - 3, 4):
        a, b, c, d, source = at[k] + i, at[k + 1] + i, at[k + 2] + i, at[k + 3] + i, values + k * VECTOR
        p, q, r, s = load(source), load(source + VECTOR), load(source + 2 * VECTOR), load(source + 3 * VECTOR)
        store(a, p)
        store(b, q)
        store(c, r)
        store(d, s)
    for k in range(count - count % 4, count):
        store(at[k] + i, load(values + k * VECTOR))


@operation
def apply_kernel(at: Operands, end: int) -> None:
    """(K v...) <- (mesh, v..., means..., sds...); scratch; the rule, the order of derivative, and whether K is Kᵀ."""
    outputs, after = at[-2], at[-2] + at[-1]
    scratch, transposed = at[after], at[after + 3]
    sources = outputs if transposed else (at[-1] - 1) // 3
    length = at[-1] - 1 - 2 * sources
    cells = length if transposed else outputs
    result, vector, means, sds, _ = work_arrays(scratch, max(cells, sources))
    for i in range(0, end, VECTOR):
        for k in range(length):
            store(vector + k * VECTOR, load(at[outputs + 1 + k] + i))
        for k in range(sources):
            store(means + k * VECTOR, load(at[after - 2 * sources + k] + i))
            store(sds + k * VECTOR, load(at[after - sources + k] + i))
        by_columns(scratch, at[outputs], (cells, at[after + 1], at[after + 2]), sources, transposed)
        put_rows(at, i, result, outputs)
