"""Counts, means and sums of squared deviations over replicates, by a binary tree with leaves of eight.

The tree depends only on the replicates' numbers, so its rounding is the same however the work is cut. A node holds
three vectors (count, mean, squares) for each eight columns. Values that are not finite are left out.
"""

import math

from fastdemog_kernels.compiling import leaf, subroutine
from fastdemog_kernels.simd import LANES, VECTOR, at_least, fma, load, real, store, where

_GROUP = 3 * VECTOR


@leaf
def _node_bytes(columns: int) -> int:
    return (columns + LANES - 1) // LANES * _GROUP


@subroutine
def _merge(left: int, size: int) -> None:
    """Add to a node the one that follows it (Chan et al. 1983)."""
    for a in range(left, left + size, _GROUP):
        b = a + size
        count = load(a) + load(b)
        weight = load(b) / at_least(count, 1.0)
        gap = load(b + VECTOR) - load(a + VECTOR)
        store(a + 2 * VECTOR, load(a + 2 * VECTOR) + load(b + 2 * VECTOR) + gap * load(a) * weight * gap)
        store(a + VECTOR, load(a + VECTOR) + gap * weight)
        store(a, count)


@subroutine
def push_leaves(stack: int, filled: int, leaves: int, rows: int, replicates: int, columns: int) -> int:
    """Add rows to a stack of `filled` nodes that covers `leaves` leaves. Returns its new height."""
    size, row_bytes = _node_bytes(columns), 8 * columns
    for first in range(0, replicates, LANES):
        node, members = stack + filled * size, min(LANES, replicates - first)
        for offset in range(0, row_bytes, VECTOR):
            start = rows + first * row_bytes + offset
            count = total = drift = squares = real(0.0)
            for k in range(members):
                x = load(start + k * row_bytes)
                count += where(abs(x) < math.inf, 1.0, 0.0)
                total = fma(where(abs(x) < math.inf, x, 0.0), 1 / LANES, total)
            share = 1.0 / at_least(count, 1.0)
            centre = total * (share * LANES)
            for k in range(members):
                x = load(start + k * row_bytes)
                gap = where(abs(x) < math.inf, x - centre, 0.0)
                drift += gap
                squares = fma(gap, gap, squares)
            store(node, count)
            store(node + VECTOR, fma(drift, share, centre))
            store(node + 2 * VECTOR, at_least(squares - drift * drift * share, 0.0))
            node += _GROUP
        filled += 1
        carries = leaves + first // LANES
        while carries & 1:
            filled -= 1
            _merge(stack + (filled - 1) * size, size)
            carries >>= 1
    return filled


@subroutine
def fold_stack(stack: int, filled: int, columns: int, out: int) -> None:
    size = _node_bytes(columns)
    for level in range(filled - 2, -1, -1):
        _merge(stack + level * size, size)
    for offset in range(0, size, VECTOR):
        store(out + offset, load(stack + offset))
