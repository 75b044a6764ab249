"""Abundance that never overflows or underflows: counts times a power of two that is usually 1."""

from fastdemog_kernels.compiling import leaf, operation, subroutine
from fastdemog_kernels.elementary import power_of_two
from fastdemog_kernels.simd import VECTOR, Operands, Real, at_most, load, mask_bits, real, store, where
from fastdemog_kernels.unrolling import add_four, four_vectors, if_positive, load_four, store_four


@leaf
def shift_of(total: Real, exponent: Real) -> Real:
    """The power of two to move from the counts to the exponent.

    While the exponent is positive the total stays above 2**150, where demographic noise is far below rounding; so
    counts that matter as whole numbers are never scaled.
    """
    small = (total < where(exponent > 0.0, 2.0**150, 2.0**-200)) & (total > 0.0)
    return where(total > 2.0**400, 200.0, where(small, -200.0, 0.0))


@leaf
def whole_shift(total: Real, exponent: Real, shift: Real) -> Real:
    """`shift_of`, repeated: one step can shrink a population by far more than one shift makes up."""
    for _ in range(4):
        shift += at_most(shift_of(total * power_of_two(-shift), exponent + shift), 0.0)
    return shift


@subroutine
def _rescale(at: Operands, stages: int, i: int) -> None:
    """Shift a vector of the outputs of `settle`."""
    total, exponent = load(at[0] + i), load(at[1] + i)
    shift = whole_shift(total, exponent, shift_of(total, exponent))
    factor = power_of_two(-shift)
    for k in range(stages):
        store(at[2 + k] + i, load(at[2 + k] + i) * factor)
    store(at[0] + i, total * factor)
    store(at[1] + i, exponent + shift)


@leaf
def finish_settling(at: Operands, end: int, stages: int) -> None:
    """From the unscaled total, which follows the counts among the outputs, to the total and the exponent."""
    totals, exponents, unscaled, last_exponents = at[0], at[1], at[2 + stages], at[at[-2] + 1]
    for i in range(0, end, VECTOR):
        total, exponent = load(unscaled + i), load(last_exponents + i)
        store(totals + i, total)
        if exponents != last_exponents:
            store(exponents + i, exponent)
        if mask_bits(shift_of(total, exponent) != 0.0):
            _rescale(at, stages, i)


@operation
def settle(at: Operands, end: int) -> None:
    """(total, exponent, counts..., unscaled total) <- (last total, last exponent, new counts...).

    A population whose last total was 0 stays at 0, whatever its rates have become.
    """
    stages, inputs = at[-1] - 2, at[-2]
    last, unscaled = at[inputs], at[2 + stages]
    for first in range(0, end, 4 * VECTOR):
        places = four_vectors(first, end)
        alive, total = load_four(last, places), (real(0.0), real(0.0), real(0.0), real(0.0))
        for stage in range(stages):
            counts = if_positive(alive, load_four(at[inputs + 2 + stage], places))
            store_four(at[2 + stage], places, counts)
            total = add_four(total, counts)
        store_four(unscaled, places, total)
    finish_settling(at, end, stages)


@leaf
def _scale(exponent: Real) -> Real:
    return where(exponent < -1022.0, 0.0, power_of_two(at_most(exponent, 1023.0)))


@operation
def scale_of(at: Operands, end: int) -> None:
    """2**exponent: 0 below the range of float64, and its largest power of two above it."""
    out, exponent = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, _scale(load(exponent + i)))


@operation
def watch_lowest(at: Operands, end: int) -> None:
    """(lowest abundance, steps until it fell below the threshold) <- (both so far, total, exponent, threshold)."""
    lowest, steps, last_lowest, last_steps, total, exponent, threshold = at[0], at[1], at[2], at[3], at[4], at[5], at[6]
    for i in range(0, end, VECTOR):
        least, count = (
            at_most(load(total + i) * _scale(load(exponent + i)), load(last_lowest + i)),
            load(last_steps + i),
        )
        store(lowest + i, least)
        store(steps + i, where(least >= load(threshold + i), count + 1.0, count))
