"""The dominant eigenvalue and eigenvectors of any non-negative matrix, one matrix a lane."""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, Operands, at_least, at_most, fma, load, mask_bits, real, store, where

_MOST_SQUARINGS = 64


@operation
def dominant(at: Operands, end: int) -> None:
    """(eigenvalue, right vector, left vector) <- (entries...); scratch for two matrices; each entry's row and column.

    Squares M = A + cI until it has rank one. The shift c breaks the tie between the eigenvalues of a cyclic matrix,
    and nothing is subtracted, so small components keep their precision. The right vector sums to 1, and its product
    with the left is 1. Where several structures are stable, it is the one that an even start reaches.
    """
    outputs, entries = at[-2], at[-1]
    size, places = (outputs - 1) // 2, outputs + entries + 1
    row, whole = size * VECTOR, size * size * VECTOR
    for i in range(0, end, VECTOR):
        old, new = at[outputs + entries], at[outputs + entries] + whole
        for cell in range(0, whole, VECTOR):
            store(old + cell, real(0.0))
        total = real(0.0)
        for k in range(entries):
            store(old + at[places + 2 * k] * row + at[places + 2 * k + 1] * VECTOR, load(at[outputs + k] + i))
            total += load(at[outputs + k] + i)
        shift, trace = where(total > 0.0, 0.125 * at_most(total, 1.0), 1.0), real(0.0)
        for cell in range(old, old + whole, row + VECTOR):
            store(cell, load(cell) + shift)
            trace += load(cell)
        total = fma(shift, size, total)
        busy, last_gap = total == total, real(1.0)
        for _ in range(_MOST_SQUARINGS):
            # Scaling by the trace keeps the dominant eigenvalue near 1, however unequal the entries are.
            scale = 1.0 / (trace * trace)
            trace = real(0.0)
            for a in range(size):
                for b in range(size):
                    left, right = old + a * row, old + b * VECTOR
                    product = load(left) * load(right)
                    for k in range(1, size):
                        product = fma(load(left + k * VECTOR), load(right + k * row), product)
                    store(new + a * row + b * VECTOR, where(busy, product * scale, load(left + b * VECTOR)))
                trace += load(new + a * (row + VECTOR))
            old, new = new, old
            # tr(M²) = tr(M)² at rank one. It could also hold by chance, but not twice running.
            gap = abs(trace - 1.0)
            busy &= (gap > 1e-8) | (last_gap > 1e-2)
            last_gap = gap
            if not mask_bits(busy):
                break
        total = overlap = value = real(0.0)
        for a in range(size):
            across = down = real(0.0)
            for b in range(size):
                across += load(old + a * row + b * VECTOR)
                down += load(old + b * row + a * VECTOR)
            store(at[1 + a] + i, across)
            store(at[1 + size + a] + i, down)
            total += across
            overlap = fma(across, down, overlap)
        for a in range(size):
            store(at[1 + a] + i, load(at[1 + a] + i) / total)
            store(at[1 + size + a] + i, load(at[1 + size + a] + i) * (total / overlap))
        for k in range(entries):
            value = fma(load(at[outputs + k] + i), load(at[1 + at[places + 2 * k + 1]] + i), value)
        store(at[0] + i, at_least(value, 0.0))
