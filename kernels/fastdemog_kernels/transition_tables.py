"""Kernels that all lanes and steps share, but for a shift of their means. They cost one multiplication an entry.

With points p and means q in standard deviations, and a shift d,
exp(-(p - q - d)²/2) = exp(-(p - q)²/2) · exp(d p - d²/2) · exp(-d q): a table, a row factor and a column factor.
A lane whose shift would take the factors too far from 1 goes a column at a time instead.

A table holds a header; the means; the exponents p and -q; the band of each block of eight outputs; and those blocks.
Where the inputs' exponents are evenly spaced, each lane's shift moves the bands by a whole number of cells.
"""

import math
from typing import TypeAlias

from fastdemog_kernels.compiling import leaf, operation, subroutine
from fastdemog_kernels.elementary import exp_bounded
from fastdemog_kernels.normal_columns import REACH, least
from fastdemog_kernels.simd import (
    LANES,
    VECTOR,
    Operands,
    Real,
    floor,
    fma,
    load,
    mask_bits,
    read,
    read_integer,
    real,
    store,
    where,
    write,
    write_integer,
)
from fastdemog_kernels.transitions import by_columns, fill_column, put_rows, work_arrays

#: In standard deviations. The table's band is wider by this much.
_MOST_SHIFT = 10.0
#: Of a factor. It leaves room for the largest and the smallest counts.
_MOST_EXPONENT = 200.0
#: Inputs closer together than this, in standard deviations, are too alike for a moving band to leave any out.
_LEAST_STEP = 1e-3
_SD, _CENTRE, _LIMIT, _CELLS_PER_SHIFT, _HEADER = 0, 8, 16, 24, VECTOR

Sums: TypeAlias = tuple[Real, Real, Real, Real, Real, Real, Real, Real]


def table_bytes(cells: int) -> int:
    padded = -(-cells // LANES) * LANES
    return _HEADER + 8 * (4 * (padded + LANES) + padded * padded)


@leaf
def _parts(table: int, cells: int) -> tuple[int, int, int, int, int]:
    """The means, p, -q, the bands and the blocks. After each list of exponents comes its step, or NaN if uneven."""
    start, size = table + _HEADER, ((cells + LANES - 1) // LANES + 1) * VECTOR
    return start, start + size, start + 2 * size, start + 3 * size, start + 4 * size


@subroutine
def _write_exponents(target: int, values: int, cells: int, scale: float) -> tuple[float, float]:
    """Returns the values' centre, and the largest exponent."""
    low = high = read(values)
    step, strays = (read(values + 8 * (cells - 1)) - low) / (cells - 1), 0.0
    for k in range(cells):
        value = read(values + 8 * k)
        low, high, strays = min(low, value), max(high, value), max(strays, abs(value - read(values) - k * step))
    centre = 0.5 * (low + high)
    for k in range(cells):
        write(target + 8 * k, (read(values + 8 * k) - centre) * scale)
    write(target + 8 * cells, step * scale if strays * abs(scale) < 1e-13 else math.nan)
    return centre, (high - centre) * abs(scale)


@leaf
def _write_moving_bands(table: int, bands: int, inputs: int, outputs: int, cells: int) -> None:
    """At a shift of 0, with a cell to spare for rounding a shift down."""
    origin, step = read(inputs), read(inputs + 8 * cells)
    if abs(step) > _LEAST_STEP:
        write(table + _CELLS_PER_SHIFT, 1.0 / step)
        for first in range(0, cells, LANES):
            low, high = math.inf, -math.inf
            for k in range(first, min(first + LANES, cells)):
                centre = -(read(outputs + 8 * k) + origin) / step
                low, high = min(low, centre - REACH / abs(step)), max(high, centre + REACH / abs(step))
            write_integer(bands + 2 * first, math.ceil(low))
            write_integer(bands + 2 * first + 8, math.floor(high) + 2)


@operation
def tabulate(at: Operands, end: int) -> None:
    """(table) <- (mesh, means..., sds...), from their first lanes; scratch; the rule, whether it shifts, whether Kᵀ."""
    table, mesh, cells, after = at[0], at[1], (at[-1] - 1) // 2, 1 + at[-1]
    rule, shifts, transposed = at[after + 1], at[after + 2], at[after + 3]
    means, by_point, by_mean, bands, blocks = _parts(table, cells)
    _, _, some_means, some_sds, column = work_arrays(at[after], cells)
    for k in range(cells):
        write(means + 8 * k, read(at[2 + k]))
    centre, sd = 0.0, read(at[2 + cells])
    if shifts:
        middle, farthest = _write_exponents(by_point, mesh, cells, 1.0 / sd)
        middle_mean, farthest_mean = _write_exponents(by_mean, means, cells, -1.0 / sd)
        centre = middle - middle_mean
        write(table + _SD, sd)
        write(table + _CENTRE, centre)
        write(table + _LIMIT, min(_MOST_SHIFT, _MOST_EXPONENT / max(farthest, farthest_mean)))
    for first in range(0, cells, LANES):
        for k in range(LANES):
            write(some_means + 8 * k, read(means + 8 * min(first + k, cells - 1)) + centre)
            write(some_sds + 8 * k, read(at[2 + cells + min(first + k, cells - 1)]))
        mean, spread = load(some_means), load(some_sds)
        fill_column(column, mesh, (cells, rule, 0), (0, cells), mean, spread, REACH + _MOST_SHIFT * shifts)
        blank = where(spread > 0.0, (mean + spread) * 0.0, math.nan)
        for row in range(cells):
            entries = column + row * VECTOR
            store(entries, load(entries) + blank)
            if transposed:
                store(blocks + (first // LANES * cells + row) * VECTOR, load(entries))
            for k in range(0 if transposed else min(LANES, cells - first)):
                write(blocks + (row // LANES * cells + first + k) * VECTOR + row % LANES * 8, read(entries + 8 * k))
    for block in range((cells + LANES - 1) // LANES):
        first, stop = cells, 0
        for k in range(cells):
            if mask_bits(load(blocks + (block * cells + k) * VECTOR) != 0.0):
                first, stop = min(first, k), k + 1
        write_integer(bands + 16 * block, first)
        write_integer(bands + 16 * block + 8, stop)
    write(table + _CELLS_PER_SHIFT, 0.0)
    if shifts:
        inputs, outputs = (by_point, by_mean) if transposed else (by_mean, by_point)
        _write_moving_bands(table, bands, inputs, outputs, cells)


@leaf
def _tilt(values: int, exponents: int, cells: int, shift: Real, offset: Real) -> None:
    """Multiply by exp(shift × exponent + offset). Even exponents need only two interleaved geometric series."""
    step = read(exponents + 8 * cells)
    if step == step:
        even = exp_bounded(fma(shift, read(exponents), offset))
        ratio = exp_bounded(shift * step)
        odd, ratio = even * ratio, ratio * ratio
        for address in range(values, values + cells * VECTOR, 2 * VECTOR):
            store(address, load(address) * even)
            store(address + VECTOR, load(address + VECTOR) * odd)
            even, odd = even * ratio, odd * ratio
    else:
        for k in range(cells):
            factor = exp_bounded(fma(shift, read(exponents + 8 * k), offset))
            store(values + k * VECTOR, load(values + k * VECTOR) * factor)


@leaf
def _add(sums: Sums, x: Real, row: int) -> Sums:
    a, b, c, d, e, f, g, h = sums
    a, b, c = fma(x, read(row), a), fma(x, read(row + 8), b), fma(x, read(row + 16), c)
    d, e, f = fma(x, read(row + 24), d), fma(x, read(row + 32), e), fma(x, read(row + 40), f)
    return a, b, c, d, e, f, fma(x, read(row + 48), g), fma(x, read(row + 56), h)


@leaf
def _add_edge(sums: Sums, vector: int, entries: int, first: int, stop: int, band: tuple[Real, Real]) -> Sums:
    """Inputs that are in the band of only some lanes."""
    cell = real(first)
    for k in range(first * VECTOR, stop * VECTOR, VECTOR):
        sums = _add(sums, where((cell >= band[0]) & (cell < band[1]), load(vector + k), 0.0), entries + k)
        cell += 1.0
    return sums


@leaf
def _multiply(result: int, vector: int, bands: int, blocks: int, cells: int, moves: Real) -> None:
    """Eight sums at a time stay in registers. `moves` is how many cells each lane's bands move."""
    fewest, most, zero = least(moves), -least(-moves), real(0.0)
    for block in range((cells + LANES - 1) // LANES):
        entries, out = blocks + block * cells * VECTOR, result + block * LANES * VECTOR
        low, high = read_integer(bands + 16 * block), read_integer(bands + 16 * block + 8)
        first, stop, band = max(low + fewest, 0), min(high + most, cells), (moves + low, moves + high)
        inner = min(max(low + most, 0), stop)
        inner_stop = max(min(high + fewest, cells), inner)
        sums = _add_edge((zero, zero, zero, zero, zero, zero, zero, zero), vector, entries, first, inner, band)
        for k in range(inner * VECTOR, inner_stop * VECTOR, VECTOR):
            sums = _add(sums, load(vector + k), entries + k)
        a, b, c, d, e, f, g, h = _add_edge(sums, vector, entries, inner_stop, stop, band)
        store(out, a)
        store(out + VECTOR, b)
        store(out + 2 * VECTOR, c)
        store(out + 3 * VECTOR, d)
        store(out + 4 * VECTOR, e)
        store(out + 5 * VECTOR, f)
        store(out + 6 * VECTOR, g)
        store(out + 7 * VECTOR, h)


@operation
def apply_table(at: Operands, end: int) -> None:
    """(K v...) <- (table, mesh, shift, v...); scratch for `work_arrays` of padded length; as for `tabulate`."""
    cells, after = at[-2], at[-2] + at[-1]
    table, scratch, shifts, transposed = at[cells], at[after], at[after + 2], at[after + 3]
    fixed_means, by_point, by_mean, bands, blocks = _parts(table, cells)
    result, vector, _, _, _ = work_arrays(scratch, cells + LANES)
    for i in range(0, end, VECTOR):
        given = load(at[cells + 2] + i)
        shift = (given - read(table + _CENTRE)) / read(table + _SD) if shifts else real(0.0)
        near = abs(shift) <= read(table + _LIMIT)
        if mask_bits(near):
            for k in range(cells):
                store(vector + k * VECTOR, load(at[cells + 3 + k] + i))
            if shifts:
                _tilt(vector, by_point if transposed else by_mean, cells, shift, real(0.0))
            moves = floor(where(near, shift, 0.0) * read(table + _CELLS_PER_SHIFT))
            _multiply(result, vector, bands, blocks, cells, moves)
            if shifts:
                _tilt(result, by_mean if transposed else by_point, cells, shift, -0.5 * shift * shift)
            put_rows(at, i, result, cells)
        if mask_bits(~near):
            exact, plain, means, sds, _ = work_arrays(scratch, cells)
            for k in range(cells):
                store(plain + k * VECTOR, load(at[cells + 3 + k] + i))
                store(means + k * VECTOR, given + read(fixed_means + 8 * k))
                store(sds + k * VECTOR, real(read(table + _SD)))
            by_columns(scratch, at[cells + 1], (cells, at[after + 1], 0), cells, transposed)
            for k in range(cells):
                store(at[k] + i, where(near, load(at[k] + i), load(exact + k * VECTOR)))
