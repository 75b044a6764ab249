"""Packing the lanes that need the same work next to each other."""

import numpy as np

from fastdemog_kernels.compiling import leaf
from fastdemog_kernels.simd import LANES, VECTOR, Mask, Word, load, mask_bits, to_bits

# A table, since LLVM's own compress intrinsic aborts the process on processors without AVX-512.
_UNSET = 1 - (np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1)
_ORDERS = np.argsort(_UNSET, axis=1, kind="stable").astype(np.int64)
_COUNTS = (LANES - _UNSET.sum(axis=1)).astype(np.int8)


@leaf
def packing_order(chosen: Mask) -> tuple[Word, int]:
    """Indices for `permute` that bring the chosen lanes to the front, in order, and how many those are."""
    bits = mask_bits(chosen)
    return to_bits(load(np.int64(_ORDERS.ctypes.data) + VECTOR * bits)), _COUNTS[bits]
