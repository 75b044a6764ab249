"""The standard normal distribution.

Its table is like any other of `quantiles`: a buffer of TABLE_BYTES for each thread, quick to prepare and filled by the
draws. It serves any number of rates and scenarios, and stays fastest if it is prepared only once.
"""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.normal_tail import normal_tail
from fastdemog_kernels.quantile_inversion import NORMAL, NORMAL_SHAPE
from fastdemog_kernels.quantiles import prepare
from fastdemog_kernels.simd import VECTOR, Operands, load, real, store, where


@operation
def normal_table(at: Operands, end: int) -> None:
    """(table) <- ()."""
    prepare(at[0], NORMAL, NORMAL_SHAPE, NORMAL_SHAPE, real(NORMAL_SHAPE), real(NORMAL_SHAPE))


@operation
def normal_cdf(at: Operands, end: int) -> None:
    """(out) <- (z)."""
    out, scores = at[0], at[1]
    for i in range(0, end, VECTOR):
        z = load(scores + i)
        tail = normal_tail(z)
        store(out + i, where(z > 0.0, 1.0 - tail, tail))
