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
from fastdemog_kernels.packing import packing_order
from fastdemog_kernels.simd import (
    LANES,
    VECTOR,
    Mask,
    Operands,
    Real,
    Word,
    at_least,
    at_most,
    floor,
    from_bits,
    lane,
    load,
    mask_bits,
    permute,
    read,
    read_integer,
    store,
    to_bits,
    where,
    write,
)
from fastdemog_kernels.streams import to_uniform

#: How far outside [0, 1] a probability may lie and still count as a rounding error.
_SLACK = 1e-9
#: A vector with no variance this large goes straight to the queue, where many of its lanes would end up.
_WORTH_EXPANDING = 2.0
#: From this variance the expansion's error moves less than 2**-53 of probability across any step.
_NORMAL_VARIANCE = 2.0**24
_UNSETTLED = -1.0

# The scratch buffer holds the queue's columns. It is emptied once it is _FULL bytes long, so a column needs room for
# that, one more row and one more vector.
LONGEST_ROW = 1024
_FULL = 2048
_COLUMN = _FULL + LONGEST_ROW + VECTOR
_UNIFORM, _TRIALS, _CHANCE, _TARGET, _WORK, _ODDS = range(0, 6 * _COLUMN, _COLUMN)
SCRATCH_BYTES = 6 * _COLUMN


@leaf
def _enqueue(entry: int, order: Word, u: Real, n: Real, p: Real, targets: Real) -> None:
    """`targets`, the addresses for the results, are already in the packed order."""
    store(entry + _UNIFORM, permute(u, order))
    store(entry + _TRIALS, permute(n, order))
    store(entry + _CHANCE, permute(p, order))
    store(entry + _TARGET, targets)


@leaf
def _rarer_outcome(entry: int) -> tuple[Real, Real, Real, Mask]:
    """u, n and p for counting the rarer outcome, and where that is failure. Both subtractions are exact."""
    u, p = load(entry + _UNIFORM), load(entry + _CHANCE)
    flipped = p > 0.5
    return where(flipped, 1.0 - u, u), load(entry + _TRIALS), where(flipped, 1.0 - p, p), flipped


@leaf
def _pad(queue: int, length: int) -> None:
    """Fill the last vector with draws of no trials, whose results go to a column that is free by then."""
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
        small = n * p < SUM_MEAN
        if mask_bits(small):
            summing |= mask_bits(small & (n > 0.0))
            store(entry + _WORK, chance_of_zero(where(small, n, 0.0), p))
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
            store(entry + _WORK, where(summed, where(flipped, n - count, count), _UNSETTLED))
        else:
            store(entry + _WORK, _UNSETTLED)
    _deliver(queue, length)
    if large:
        kept = 0
        for entry in range(queue, queue + length, VECTOR):
            u, n, p = load(entry + _UNIFORM), load(entry + _TRIALS), load(entry + _CHANCE)
            order, lanes = packing_order(load(entry + _WORK) == _UNSETTLED)
            _enqueue(queue + kept, order, u, n, p, permute(load(entry + _TARGET), order))
            kept += 8 * lanes
        _settle_large(queue, kept)


@leaf
def _score(scores: int, words: int, start: int, end: int) -> None:
    """Rough normal scores for the rest of a row. A NaN for the tails leaves their expansion uncertain."""
    for i in range(start, end, VECTOR):
        u = to_uniform(to_bits(load(words + i)))
        store(scores + i, where(abs(u - 0.5) < 0.5 - ROUGH_TAIL, rough_score(u), math.nan))


@subroutine
def draw_row(out: int, words: int, trials: int, chances: int, end: int, queue: int, length: int) -> int:
    """Draw a row, but for the lanes that join the queue. Returns its new length, which the caller must `settle`."""
    if length > _FULL:
        settle(queue, length)
        length = 0
    scored = False
    for i in range(0, end, VECTOR):
        n, p = floor(load(trials + i)), load(chances + i)
        # n - n is NaN for an infinite n.
        valid = (n >= 0.0) & (n - n == 0.0) & (abs(p - 0.5) <= 0.5 + _SLACK)
        p = at_most(at_least(p, 0.0), 1.0)
        count = where(valid, n * p, math.nan)
        variance = count * (1.0 - p)
        waiting = variance > 0.0
        if mask_bits(variance >= _WORTH_EXPANDING):
            if not scored:
                _score(queue + _WORK, words, i, end)
                scored = True
            guess, certain = expand(load(queue + _WORK + i), ROUGH_ERROR, n, p)
            wide = variance >= 1.0
            count = where(wide, guess, count)
            waiting &= ~(certain & wide)
        store(out + i, count)
        if mask_bits(waiting):
            u = to_uniform(to_bits(load(words + i)))
            order, lanes = packing_order(waiting)
            _enqueue(queue + length, order, u, n, p, from_bits((order << 3) + (out + i)))
            length += 8 * lanes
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
