"""Choosing rows of tables. An index outside its table is held within it, so that no read goes astray."""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import to_word
from fastdemog_kernels.simd import (
    VECTOR,
    Operands,
    Word,
    at_most,
    fma,
    gather,
    load,
    permute,
    read,
    real,
    store,
    where,
    write,
)
from fastdemog_kernels.unrolling import four_vectors, store_four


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
def multiply_short(at: Operands, end: int) -> None:
    """(A v) <- (index, table, v), where each entry of A is a column of a table as `look_up_short` takes it.

    Then the table's number of rows; and for each output, its number of entries and the place in v of each. It rounds
    as `dot_rows` does, and no entry passes through memory.
    """
    count = at[-2]
    index, vector, payload = at[count], count + 2, count + at[-1]
    for i in range(0, end, 4 * VECTOR):
        _, j, k, m = four_vectors(i, end)
        a, b = _index(index + i, at[payload]), _index(index + j, at[payload])
        c, d = _index(index + k, at[payload]), _index(index + m, at[payload])
        table, place = at[count + 1], payload + 1
        for output in range(count):
            p = q = r = s = real(0.0)
            for entry in range(place + 1, place + 1 + at[place]):
                column, x = load(table), at[vector + at[entry]]
                p, q = fma(permute(column, a), load(x + i), p), fma(permute(column, b), load(x + j), q)
                r, s = fma(permute(column, c), load(x + k), r), fma(permute(column, d), load(x + m), s)
                table += VECTOR
            place += 1 + at[place]
            store_four(at[output], (i, j, k, m), (p, q, r, s))


@operation
def count_below(at: Operands, end: int) -> None:
    """(how many of the limits are at most x) <- (x, limits...)."""
    for i in range(0, end, VECTOR):
        x, count = load(at[1] + i), real(0.0)
        for k in range(2, at[-1] + 1):
            count += where(load(at[k] + i) <= x, 1.0, 0.0)
        store(at[0] + i, count)
