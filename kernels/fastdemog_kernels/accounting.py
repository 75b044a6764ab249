"""Sums over time for structured demographic accounting, at a cost in proportion to the stages."""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, Operands, load
from fastdemog_kernels.unrolling import add_four, fma_four, four_vectors, load_four, multiply_four, store_four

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
    for first in range(0, end, 4 * VECTOR):
        places = i, j, k, m = four_vectors(first, end)
        shared = i & lanes, j & lanes, k & lanes, m & lanes
        per_head, factor = load_four(at[1], places), load_four(at[2], places)
        surviving, breeding = load_four(array, places), load_four(array + stride, places)
        both, row = load_four(array + 2 * stride, places), array + SHARED_ROWS * stride
        for stage in range(3, inputs, 5):
            counts, survivals, fecundities = at[stage], at[stage + 1], at[stage + 2]
            from_p, from_b = -load(at[stage + 3]), -load(at[stage + 4])
            share, survival = multiply_four(load_four(counts, places), per_head), load_four(survivals, places)
            fecundity = multiply_four(load_four(fecundities, shared), factor)
            u = fma_four(share, survival, (from_p, from_p, from_p, from_p))
            v = fma_four(share, fecundity, (from_b, from_b, from_b, from_b))
            surviving, breeding, both = fma_four(u, u, surviving), fma_four(v, v, breeding), fma_four(u, v, both)
            for value in (share, survival, u, v):
                store_four(row, places, add_four(load_four(row, places), value))
                row += stride
        store_four(array, places, surviving)
        store_four(array + stride, places, breeding)
        store_four(array + 2 * stride, places, both)
