"""Abundance that never overflows or underflows: counts times a power of two that is usually 1."""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import power_of_two
from fastdemog_kernels.simd import VECTOR, Operands, Real, at_most, load, mask_bits, store, where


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


@operation
def settle(at: Operands, end: int) -> None:
    """(total, exponent, counts..., unscaled total) <- (last total, last exponent, new counts...).

    A population whose last total was 0 stays at 0, whatever its rates have become.
    """
    stages, inputs = at[-1] - 2, at[-2]
    for i in range(0, end, VECTOR):
        alive, exponent = load(at[inputs] + i) > 0.0, load(at[inputs + 1] + i)
        total = where(alive, load(at[inputs + 2] + i), 0.0)
        store(at[2] + i, total)
        for k in range(1, stages):
            count = where(alive, load(at[inputs + 2 + k] + i), 0.0)
            store(at[2 + k] + i, count)
            total += count
        store(at[2 + stages] + i, total)
        shift = shift_of(total, exponent)
        if mask_bits(shift != 0.0):
            shift = whole_shift(total, exponent, shift)
            factor = power_of_two(-shift)
            for k in range(stages):
                store(at[2 + k] + i, load(at[2 + k] + i) * factor)
            total, exponent = total * factor, exponent + shift
        store(at[0] + i, total)
        store(at[1] + i, exponent)


@operation
def scale_of(at: Operands, end: int) -> None:
    """2**exponent: 0 below the range of float64, and its largest power of two above it."""
    out, exponent = at[0], at[1]
    for i in range(0, end, VECTOR):
        power = load(exponent + i)
        store(out + i, where(power < -1022.0, 0.0, power_of_two(at_most(power, 1023.0))))
