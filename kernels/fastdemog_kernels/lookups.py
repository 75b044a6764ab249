"""Choosing rows of tables. An index outside its table is held within it, so that no read goes astray."""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import to_word
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    Word,
    at_most,
    gather,
    load,
    permute,
    read,
    real,
    store,
    where,
    write,
)


@leaf
def _index(address: int, rows: int) -> Word:
    index = load(address)
    return to_word(where(index > 0.0, at_most(index, rows - 1.0), 0.0))


@operation
def pack(at: Operands, end: int) -> None:
    """(table) <- (values...), from their first lanes."""
    for k in range(at[-1]):
        write(at[0] + 8 * k, read(at[1 + k]))


@operation
def look_up(at: Operands, end: int) -> None:
    """(one value per column) <- (index, table in C order); then the table's number of rows."""
    count = at[-2]
    table = at[count + 1]
    for i in range(0, end, VECTOR):
        offsets = _index(at[count] + i, at[count + 2]) * (8 * count)
        for k in range(count):
            store(at[k] + i, gather(table + 8 * k, offsets))


@operation
def look_up_short(at: Operands, end: int) -> None:
    """As `look_up`, for a table of up to eight rows that is laid out as one vector per column."""
    count = at[-2]
    table = at[count + 1]
    for i in range(0, end, VECTOR):
        index = _index(at[count] + i, at[count + 2])
        for k in range(count):
            store(at[k] + i, permute(load(table + VECTOR * k), index))


@operation
def count_below(at: Operands, end: int) -> None:
    """(how many of the limits are at most x) <- (x, limits...)."""
    for i in range(0, end, VECTOR):
        x, count = load(at[1] + i), real(0.0)
        for k in range(2, at[-1] + 1):
            count += where(load(at[k] + i) <= x, 1.0, 0.0)
        store(at[0] + i, count)
