"""Poisson draws by inversion, at a cost that does not grow with the mean.

They are binomial draws with p = 2**-64. The two distributions differ by less than p in the chance of any event, which
is far below the spacing of the uniforms. So draws are exact up to 2**53, and beyond that they are a normal
approximation corrected for skew and rounded to a float64.
"""

import numpy as np

from fastdemog_kernels.binomial import LONGEST_ROW, draw_row, settle
from fastdemog_kernels.binomial import SCRATCH_BYTES as _QUEUE_BYTES
from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, Operands, load, store, where

_CHANCE = 2.0**-64
#: Above this mean every draw rounds to the mean.
_SHARP = 2.0**120
SCRATCH_BYTES = _QUEUE_BYTES + 2 * LONGEST_ROW


@operation
def poissons(at: Operands, end: int) -> None:
    """(k counts) <- (word and mean for each), with a scratch buffer. A negative, infinite or NaN mean gives NaN."""
    rows = at[-2]
    queue, length = at[3 * rows], np.int64(0)
    trials, chances = queue + _QUEUE_BYTES, queue + _QUEUE_BYTES + LONGEST_ROW
    for row in range(rows):
        words, means = at[rows + 2 * row], at[rows + 2 * row + 1]
        for i in range(0, end, VECTOR):
            mean = load(means + i)
            sharp = mean > _SHARP
            store(trials + i, where(sharp, mean, mean / _CHANCE))
            store(chances + i, where(sharp, 1.0, _CHANCE))
        length = draw_row(at[row], words, trials, chances, end, queue, length)
    if length:
        settle(queue, length)
