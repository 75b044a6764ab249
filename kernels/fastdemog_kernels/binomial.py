"""Binomial draws by inversion, at a cost that does not grow with n.

A draw is the quantile of its word's uniform, so it never falls as the uniform, n or p rises, and scenarios that share
random numbers stay close. An expansion about the normal settles most lanes where they lie. The others wait in a queue,
packed together across rows, for a sum of the distribution's terms or a more precise expansion. The shortcut answers
only where the sum would give the same, so taking it or not never changes a lane.

Up to n = 2**53 draws are exact, but for rounding errors of about 1e-14 in the uniform. Beyond, the same methods run
and the result is rounded to a float64: where the variance is large that is a normal approximation corrected for skew,
and where n p is small it is still exact.
"""

import math

import numpy as np

from fastdemog_kernels.binomial_quantile import (
    SUM_MEAN,
    SUM_TAIL,
    chance_of_zero,
    expand,
    sum_from_tail,
    sum_from_zero,
)
from fastdemog_kernels.compiling import leaf, operation, subroutine
from fastdemog_kernels.normal_scores import ROUGH_ERROR, ROUGH_TAIL, precise_score, rough_score
from fastdemog_kernels.packing import count_lanes, pack
from fastdemog_kernels.simd import (
    LANES,
    VECTOR,
    Mask,
    Operands,
    Real,
    at_least,
    at_most,
    floor,
    from_bits,
    lane,
    load,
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

#: How far outside [0, 1] a probability may lie and still count as a rounding error.
_SLACK = 1e-9
#: From this variance the expansion's error moves less than 2**-53 of probability across any step.
_NORMAL_VARIANCE = 2.0**24

# The scratch buffer holds the queue's columns. It is emptied once it is _FULL bytes long, so a column needs room for
# that, one more row and one more vector.
_FULL = 2048
_COLUMN = _FULL + 1024 + VECTOR
_UNIFORM, _TRIALS, _CHANCE, _TARGET, _WORK, _ODDS, _OFFSETS = range(0, 7 * _COLUMN, _COLUMN)
SCRATCH_BYTES = _OFFSETS + VECTOR


@leaf
def _enqueue(queue: int, length: int, chosen: Mask, u: Real, n: Real, p: Real, targets: Real) -> int:
    store(queue + length + _UNIFORM, pack(chosen, u))
    store(queue + length + _TRIALS, pack(chosen, n))
    store(queue + length + _CHANCE, pack(chosen, p))
    store(queue + length + _TARGET, pack(chosen, targets))
    return length + 8 * count_lanes(chosen)


@leaf
def _rarer_outcome(entry: int) -> tuple[Real, Real, Real, Mask]:
    """u, n and p for counting the rarer outcome, and where that is failure. Both subtractions are exact."""
    u, p = load(entry + _UNIFORM), load(entry + _CHANCE)
    flipped = p > 0.5
    return where(flipped, 1.0 - u, u), load(entry + _TRIALS), where(flipped, 1.0 - p, p), flipped


@leaf
def _pad(queue: int, length: int) -> None:
    """Fill the last vector with draws of no trials, whose results go nowhere that matters."""
    store(queue + length + _UNIFORM, 0.5)
    store(queue + length + _TRIALS, 0.0)
    store(queue + length + _CHANCE, 0.0)
    store(queue + length + _TARGET, from_bits(queue + _ODDS))


@leaf
def _deliver(queue: int, length: int) -> None:
    for vector in range(queue, queue + length, VECTOR):
        for k in range(LANES):
            write(read_integer(vector + _TARGET + 8 * k), read(vector + _WORK + 8 * k))


@subroutine
def _settle_large(queue: int, length: int) -> None:
    _pad(queue, length)
    for entry in range(queue, queue + length, VECTOR):
        store(entry + _WORK, precise_score(_rarer_outcome(entry)[0]))
    for entry in range(queue, queue + length, VECTOR):
        u, n, p, flipped = _rarer_outcome(entry)
        count, certain = expand(load(entry + _WORK), 0.0, n, p)
        mean = n * p
        doubtful = mask_bits((~certain | (mean < SUM_MEAN)) & (mean * (1.0 - p) < _NORMAL_VARIANCE) & (n > 0.0))
        if doubtful:
            store(entry + _WORK, count)
            for k in range(LANES):
                if doubtful >> k & 1:
                    write(entry + _WORK + 8 * k, sum_from_tail(lane(u, k), lane(n, k), lane(p, k)))
            count = load(entry + _WORK)
        store(entry + _WORK, where(flipped, n - count, count))
    _deliver(queue, length)


@subroutine
def settle(queue: int, length: int) -> None:
    """Make the draws that wait in the queue."""
    _pad(queue, length)
    # Short loops let the processor overlap several vectors.
    summing = 0
    for entry in range(queue, queue + length, VECTOR):
        u, n, p, flipped = _rarer_outcome(entry)
        small = mask_bits(n * p < SUM_MEAN)
        summing |= small
        if small:
            store(entry + _WORK, chance_of_zero(n, p))
            store(entry + _ODDS, p / (1.0 - p))
    if not summing:
        _settle_large(queue, length)
        return
    large = 0
    for entry in range(queue, queue + length, VECTOR):
        u, n, p, flipped = _rarer_outcome(entry)
        summed = (n * p < SUM_MEAN) & (u < 1 - SUM_TAIL)
        large |= mask_bits(~summed)
        if mask_bits(summed):
            count = sum_from_zero(where(summed, u, math.nan), n, load(entry + _ODDS), load(entry + _WORK))
            store(entry + _WORK, where(summed, where(flipped, n - count, count), -1.0))
        else:
            store(entry + _WORK, -1.0)
    _deliver(queue, length)
    if large:
        kept = 0
        for entry in range(queue, queue + length, VECTOR):
            u, n, p = load(entry + _UNIFORM), load(entry + _TRIALS), load(entry + _CHANCE)
            kept = _enqueue(queue, kept, load(entry + _WORK) < 0.0, u, n, p, load(entry + _TARGET))
        _settle_large(queue, kept)


@subroutine
def draw_row(out: int, words: int, trials: int, chances: int, end: int, queue: int, length: int) -> int:
    """Draw a row, but for the lanes that join the queue. Returns its new length, which the caller must `settle`."""
    if length > _FULL:
        settle(queue, length)
        length = 0
    for k in range(LANES):
        write_integer(queue + _OFFSETS + 8 * k, 8 * k)
    offsets = to_bits(load(queue + _OFFSETS))
    for i in range(0, end, VECTOR):
        n, p = floor(load(trials + i)), load(chances + i)
        valid = (n >= 0.0) & (n < math.inf) & (abs(p - 0.5) <= 0.5 + _SLACK)
        p = at_most(at_least(p, 0.0), 1.0)
        count = where(valid, n * p, real(math.nan))
        variance = count * (1.0 - p)
        waiting = variance > 0.0
        if mask_bits(waiting):
            u = to_uniform(to_bits(load(words + i)))
            wide = variance >= 1.0
            if mask_bits(wide):
                guess, certain = expand(rough_score(u), ROUGH_ERROR, n, p)
                count = where(wide, guess, count)
                waiting &= ~(certain & wide & (abs(u - 0.5) < 0.5 - ROUGH_TAIL))
            length = _enqueue(queue, length, waiting, u, n, p, from_bits(offsets + (out + i)))
        store(out + i, count)
    return length


@operation
def binomials(at: Operands, end: int) -> None:
    """(k counts) <- (word, n and p for each), with a scratch buffer.

    n is rounded down. A negative or infinite n, a p more than 1e-9 outside [0, 1], or a NaN in either gives NaN.
    """
    rows = at[-2]
    queue, length = at[4 * rows], np.int64(0)
    for row in range(rows):
        first = rows + 3 * row
        length = draw_row(at[row], at[first], at[first + 1], at[first + 2], end, queue, length)
    if length:
        settle(queue, length)
