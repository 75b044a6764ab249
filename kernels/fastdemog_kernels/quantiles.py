"""Draws by inversion, from a table of polynomials that is prepared once for each distribution.

A draw is the quantile at `streams.to_uniform(word)`. The table records which distribution it holds, so one operation
serves them all and is compiled once. Draws add rows to the table as they need them: threads must not share a table.
A value never depends on which rows exist already.
"""

import math

from fastdemog_kernels.compiling import leaf, operation, spliced, subroutine
from fastdemog_kernels.elementary import exp
from fastdemog_kernels.normal_tail import normal_tail
from fastdemog_kernels.quantile_family import HUGE, call_log, log_peak
from fastdemog_kernels.quantile_inversion import (
    BETA,
    GAMMA,
    beta_shapes,
    gamma_shape,
    invert,
    log_tail_of_score,
    value_at,
)
from fastdemog_kernels.quantile_layout import (
    BUILT,
    CELLS,
    DIRECTORY,
    GIVEN_A,
    GIVEN_B,
    KIND,
    LOGARITHMIC,
    ORIGIN,
    PEAK,
    ROW_COUNT,
    ROWS,
    SHAPE_A,
    SHAPE_B,
    SIDE,
    cell_at,
    place_of,
    row_at,
    to_key,
)
from fastdemog_kernels.quantile_layout import TABLE_BYTES as TABLE_BYTES
from fastdemog_kernels.quantile_rows import build_octave
from fastdemog_kernels.simd import (
    LANES,
    VECTOR,
    Mask,
    Operands,
    Real,
    Word,
    at_most,
    fma,
    from_bits,
    lane,
    load,
    load_rows,
    mask_bits,
    read,
    read_integer,
    real,
    store,
    to_bits,
    where,
    write,
    write_integer,
)
from fastdemog_kernels.streams import to_uniform

#: Below this shape x itself needs too many rows, so the table holds log x or logit x and each draw pays for an exp.
_SMALL_SHAPE = 0.1


@spliced
def prepare(table: int, kind: int, given_a: float, given_b: float, a: Real, b: Real) -> None:
    """Start a table with no rows."""
    peak = lane(log_peak(a, b), 0)
    write_integer(table + KIND, kind)
    write_integer(table + LOGARITHMIC, min(given_a, given_b) < _SMALL_SHAPE)
    write_integer(table + BUILT, -1 if math.isnan(peak) else 1)
    write_integer(table + ROW_COUNT, 1)
    write(table + GIVEN_A, given_a)
    write(table + GIVEN_B, given_b)
    write(table + SHAPE_A, lane(a, 0))
    write(table + SHAPE_B, lane(b, 0))
    write(table + PEAK, peak)
    write(table + ORIGIN, lane(call_log(real(given_a)) - call_log(real(given_b)), 0))
    for offset in range(DIRECTORY, ROWS, VECTOR):
        store(table + offset, 0.0)
    store(table + ROWS, math.nan)


@operation
def beta_table(at: Operands, end: int) -> None:
    """(table) <- (a, b), from lane 0."""
    a, b = beta_shapes(real(read(at[1])), real(read(at[2])))
    prepare(at[0], BETA, read(at[1]), read(at[2]), a, b)


@operation
def gamma_table(at: Operands, end: int) -> None:
    """(table) <- (shape), from lane 0. The scale is 1."""
    prepare(at[0], GAMMA, read(at[1]), 1.0, gamma_shape(real(read(at[1]))), real(HUGE))


@subroutine
def _look_up(out: int, table: int, end: int) -> int:
    """Replace keys by their quantiles. Returns zero unless some are NaN, for want of a row."""
    total = real(0.0)
    for i in range(0, end, VECTOR):
        key = out + i
        c = load_rows(
            (
                row_at(table, key),
                row_at(table, key + 8),
                row_at(table, key + 16),
                row_at(table, key + 24),
                row_at(table, key + 32),
                row_at(table, key + 40),
                row_at(table, key + 48),
                row_at(table, key + 56),
            )
        )
        s = place_of(load(key))
        square = s * s
        high = fma(square, fma(s, c[7], c[6]), fma(s, c[5], c[4]))
        value = fma(s, fma(s, fma(square, high, fma(s, c[3], c[2])), c[1]), c[0])
        store(key, value)
        total += value
    if read_integer(table + LOGARITHMIC):
        if read_integer(table + KIND) == GAMMA:
            for i in range(0, end, VECTOR):
                store(out + i, exp(load(out + i)))
        else:
            for i in range(0, end, VECTOR):
                logit = load(out + i)
                odds = exp(-abs(logit))
                lesser = odds / (1.0 + odds)
                store(out + i, where(logit > 0.0, 1.0 - lesser, lesser))
    return mask_bits(total != total)


@spliced
def _complete(out: int, table: int, key: Real, log_tail: Real, upper: Mask) -> None:
    """Redo one vector: build the octaves that it lacks, and invert directly where there is still no row."""
    store(out, key)
    for k in range(LANES):
        octave, built = cell_at(out + 8 * k) % SIDE // CELLS, read_integer(table + BUILT)
        if not built >> octave & 1:
            write_integer(table + BUILT, built | 1 << octave)
            build_octave(table, octave)
    if _look_up(out, table, VECTOR):
        value = load(out)
        a, b, peak = real(read(table + SHAPE_A)), real(read(table + SHAPE_B)), real(read(table + PEAK))
        t = invert(where(value != value, log_tail, math.nan), upper, a, b, peak)
        exact = value_at(t, real(read(table + GIVEN_A)), real(read(table + GIVEN_B)), read_integer(table + KIND))
        store(out, where(value != value, exact, value))


@leaf
def _split_word(word: Word) -> tuple[Real, Word]:
    upper = 0 - (word >> 63)
    return to_uniform(word ^ upper), upper


@leaf
def _key_of_score(z: Real) -> Real:
    tail = where(z == z, at_most(normal_tail(z), 0.5 - 2.0**-54), 0.0)
    return to_key(tail, to_bits(where(z > 0.0, from_bits(-1), 0.0)))


@operation
def table_draw(at: Operands, end: int) -> None:
    """(out) <- (word, table)."""
    out, words, table = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        tail, upper = _split_word(to_bits(load(words + i)))
        store(out + i, to_key(tail, upper))
    if _look_up(out, table, end):
        for i in range(0, end, VECTOR):
            if mask_bits(load(out + i) != load(out + i)):
                tail, upper = _split_word(to_bits(load(words + i)))
                _complete(out + i, table, to_key(tail, upper), call_log(tail), upper != 0)


@operation
def table_of_score(at: Operands, end: int) -> None:
    """(out) <- (z, table): the quantile at Φ(z)."""
    out, scores, table = at[0], at[1], at[2]
    for i in range(0, end, VECTOR):
        store(out + i, _key_of_score(load(scores + i)))
    if _look_up(out, table, end):
        for i in range(0, end, VECTOR):
            if mask_bits(load(out + i) != load(out + i)):
                z = load(scores + i)
                _complete(out + i, table, _key_of_score(z), log_tail_of_score(z), z > 0.0)
