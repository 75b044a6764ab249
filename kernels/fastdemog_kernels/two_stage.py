"""Closed forms for the matrix [[a, b], [c, d]]."""

from fastdemog_kernels.abundance import shift_of, whole_shift
from fastdemog_kernels.compiling import operation
from fastdemog_kernels.elementary import power_of_two
from fastdemog_kernels.simd import VECTOR, Operands, fma, load, mask_bits, sqrt, store, where


@operation
def dominant_of_two(at: Operands, end: int) -> None:
    """(eigenvalue, right vector, left vector) <- (a, b, c, d), scaled as by `eigen.dominant`."""
    for i in range(0, end, VECTOR):
        a, b, c, d = load(at[5] + i), load(at[6] + i), load(at[7] + i), load(at[8] + i)
        half = (a - d) * 0.5
        # λ − a and λ − d have the product bc, which gives the smaller without cancellation.
        larger = sqrt(fma(half, half, b * c)) + abs(half)
        smaller = where(larger > 0.0, b * c / larger, 0.0)
        above_d, above_a = where(half > 0.0, larger, smaller), where(half > 0.0, smaller, larger)
        tie = where(b + c + larger == 0.0, 1.0, 0.0)
        first, second = b + above_d + tie, c + above_a + tie
        share = 1.0 / (first + second)
        left, right = c + above_d + tie, b + above_a + tie
        scale = 1.0 / (fma(left, first, right * second) * share)
        store(at[0] + i, a + above_a)
        store(at[1] + i, first * share)
        store(at[2] + i, second * share)
        store(at[3] + i, left * scale)
        store(at[4] + i, right * scale)


@operation
def step_of_two(at: Operands, end: int) -> None:
    """(total, exponent, two counts, growth, the structure at the start) <- (total, exponent, two counts, a, b, c, d).

    One projection and `abundance.settle`.
    """
    totals, exponents, firsts, seconds = at[0], at[1], at[2], at[3]
    growth, first_share, second_share = at[4], at[5], at[6]
    for i in range(0, end, VECTOR):
        last, exponent, x, y = load(at[7] + i), load(at[8] + i), load(at[9] + i), load(at[10] + i)
        first = where(last > 0.0, fma(load(at[12] + i), y, load(at[11] + i) * x), 0.0)
        second = where(last > 0.0, fma(load(at[14] + i), y, load(at[13] + i) * x), 0.0)
        total, share = first + second, 1.0 / last
        store(growth + i, total * share)
        store(first_share + i, x * share)
        store(second_share + i, y * share)
        shift = shift_of(total, exponent)
        if mask_bits(shift != 0.0):
            shift = whole_shift(total, exponent, shift)
            factor = power_of_two(-shift)
            first, second, total, exponent = first * factor, second * factor, total * factor, exponent + shift
        store(totals + i, total)
        store(exponents + i, exponent)
        store(firsts + i, first)
        store(seconds + i, second)
