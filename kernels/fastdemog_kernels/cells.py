"""Operations on all the cells of a population at once, which keep the tapes of large models short."""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, Operands, fma, load, real, store, where

#: Of the sum of the changes in a vector that sums to 1.
_TOLERANCE = 1e-14
#: Of the eigenvalue. Iterating on A + cI breaks the tie between the eigenvalues of a cyclic life history.
_SHIFT = 0.125


@operation
def multiply_pairs(at: Operands, end: int) -> None:
    """(a b...) <- (a..., b...)."""
    count = at[-2]
    for k in range(count):
        out, first, second = at[k], at[count + k], at[2 * count + k]
        for i in range(0, end, VECTOR):
            store(out + i, load(first + i) * load(second + i))


@operation
def power_step(at: Operands, end: int) -> None:
    """(busy, v...) <- (busy, v..., A v...). A lane that is no longer busy holds still, as does one where A v is 0."""
    size = at[-2] - 1
    old, moved = size + 2, 2 * size + 2
    for i in range(0, end, VECTOR):
        growth, change = real(0.0), real(0.0)
        for k in range(size):
            growth += load(at[moved + k] + i)
        advances, scale = (load(at[size + 1] + i) != 0.0) & (growth != 0.0), 1.0 / ((1.0 + _SHIFT) * growth)
        for k in range(size):
            before = load(at[old + k] + i)
            after = where(advances, fma(load(at[moved + k] + i), scale, before * (_SHIFT / (1.0 + _SHIFT))), before)
            change += abs(after - before)
            store(at[1 + k] + i, after)
        store(at[0] + i, where(change > _TOLERANCE, 1.0, 0.0))
