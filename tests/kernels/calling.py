"""Calling one operation on NumPy arrays."""

import ctypes

import numpy as np


def buffer(size):
    """`size` bytes of garbage on a 64-byte boundary, as float64."""
    raw = np.full(size // 8 + 8, -1.2345e-67)
    return raw[(-raw.ctypes.data % 64) // 8 :][: size // 8]


class Whole:
    """An operand that is one buffer, not a row of lanes."""

    def __init__(self, array):
        self.array = array


def call(operation, outputs, *inputs, scratch=0, width=128):
    """Run an operation over inputs of any common length, `width` lanes at a time.

    `outputs` is a number of rows, or a list of Whole buffers. Integer arrays of dtype uint64 are passed as raw bits.
    Returns an array (rows, length).
    """
    rows = [np.asarray(x) for x in inputs if not isinstance(x, Whole)]
    length = max((row.size for row in rows), default=1)
    padded = -(-length // 8) * 8

    def row(values):
        values = np.asarray(values)
        made = buffer(8 * padded)
        made[:] = np.resize(values.view(np.float64) if values.dtype == np.uint64 else values, padded)
        return made

    results = [buffer(8 * padded) for _ in range(outputs)] if isinstance(outputs, int) else outputs
    operands = [*results, *(x if isinstance(x, Whole) else row(x) for x in inputs)]
    counts = [len(results), len(inputs)]
    if scratch:
        operands.append(Whole(buffer(scratch)))
    moves = np.array([0, 0, *(0 if isinstance(x, Whole) else 8 for x in operands)])
    start = np.array([*counts, *((x.array if isinstance(x, Whole) else x).ctypes.data for x in operands)])
    function = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(operation.address)
    at = start.copy()
    address = at.ctypes.data + 16
    for first in range(0, padded, width):
        at[:] = start + moves * first
        function(address, 8 * min(width, padded - first))
    return np.array([x[:length] for x in results if not isinstance(x, Whole)])
