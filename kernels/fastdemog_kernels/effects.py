"""Operations that reach outside the rows: results and faults. They pass over lanes that hold no replicate."""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.machine import ACTIVE, CONSTANTS, FAULT, FAULT_INPUT, FAULT_LANE, ROW_BYTES, ROWS, TALLIES
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    load,
    mask_bits,
    read,
    read_integer,
    real,
    to_bits,
    word,
    write,
    write_integer,
)

_ALL_BUT_SIGN = 2**63 - 1


@operation
def write_columns(at: Operands, end: int) -> None:
    """Inputs: the slots, a first column (the same in every lane), and the values for it and the columns after it."""
    context, count = at[-4], at[-1]
    start, row_bytes = read_integer(context + ROWS) + 8 * int(read(at[1])), read_integer(context + ROW_BYTES)
    for lane in range(0, 8 * read_integer(context + ACTIVE), 8):
        row = start + int(read(at[0] + lane)) * row_bytes
        for k in range(2, count):
            write(row + 8 * (k - 2), read(at[k] + lane))


@operation
def write_constants(at: Operands, end: int) -> None:
    """The first lane of each input, as the scenario's constants."""
    start = read_integer(at[-4] + CONSTANTS)
    for k in range(at[-1]):
        write(start + 8 * k, read(at[k]))


@operation
def tally(at: Operands, end: int) -> None:
    """Count each lane in its bin, if there is such a bin. Operands: the bins; the first tally, the number of bins."""
    context, bins, size = at[-4], at[0], at[2]
    start = read_integer(context + TALLIES) + 8 * at[1]
    for lane in range(read_integer(context + ACTIVE)):
        chosen = read(bins + 8 * lane)
        if 0.0 <= chosen < size:
            write(start + 8 * int(chosen), read(start + 8 * int(chosen)) + 1.0)


@operation
def check_range(at: Operands, end: int) -> None:
    """Stop the machine unless low <= value <= high wherever the gate is positive.

    Inputs: the gate, the constants low and high, the values, and further rows that the message needs. Then the number
    of values, and a number that names this check.
    """
    context, count = at[-4], at[at[-1]]
    low, high = read(at[1]), read(at[2])
    if low <= 0.0 <= high:
        # Positive numbers are ordered as their bits are, so a sign bit here marks a value that needs a closer look.
        limit, kept = to_bits(real(high)), _ALL_BUT_SIGN if low <= -high else -1
        signs = word(0)
        for k in range(3, 3 + count):
            values = at[k]
            for i in range(0, end, VECTOR):
                bits = to_bits(load(values + i)) & kept
                signs |= bits | (limit - bits)
        if not mask_bits(signs > _ALL_BUT_SIGN):
            return
    for lane in range(read_integer(context + ACTIVE)):
        for k in range(count if read(at[0] + 8 * lane) > 0.0 else 0):
            if not low <= read(at[3 + k] + 8 * lane) <= high:
                write_integer(context + FAULT, at[at[-1] + 1] + 1)
                write_integer(context + FAULT_LANE, lane)
                write_integer(context + FAULT_INPUT, k)
                return
