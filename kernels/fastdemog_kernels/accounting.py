"""Sums over time for structured demographic accounting, at a cost in proportion to the stages."""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, Operands, fma, load, store

#: The array's rows: three for all stages, and then four for each.
SHARED_ROWS, STAGE_ROWS = 3, 4


@operation
def add_accounts(at: Operands, end: int) -> None:
    """(array) <- (1 / total, a factor of all fecundities, and for each stage: count, p, b, and centres for wp and wb).

    Then -1, or 0 if all lanes share each b. They always share the centres. With u and v for wp and wb less their
    centres, the array sums u², v² and uv over stages and steps, and each stage's w, p, u and v over steps.
    """
    array, stride, inputs = at[0], at[-3], at[-1]
    lanes = at[1 + inputs]
    for i in range(0, end, VECTOR):
        per_head, factor, j, row = load(at[1] + i), load(at[2] + i), i & lanes, array + i
        surviving, breeding, both = load(row), load(row + stride), load(row + 2 * stride)
        row += SHARED_ROWS * stride
        for k in range(3, inputs, 5):
            share, survival = load(at[k] + i) * per_head, load(at[k + 1] + i)
            u = share * survival - load(at[k + 3])
            v = share * (load(at[k + 2] + j) * factor) - load(at[k + 4])
            surviving, breeding, both = fma(u, u, surviving), fma(v, v, breeding), fma(u, v, both)
            store(row, load(row) + share)
            store(row + stride, load(row + stride) + survival)
            store(row + 2 * stride, load(row + 2 * stride) + u)
            store(row + 3 * stride, load(row + 3 * stride) + v)
            row += STAGE_ROWS * stride
        store(array + i, surviving)
        store(array + stride + i, breeding)
        store(array + 2 * stride + i, both)
