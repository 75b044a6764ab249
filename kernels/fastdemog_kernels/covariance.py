"""Means and covariances over time, and their contraction with sensitivities."""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.machine import PADDING, WIDEST
from fastdemog_kernels.simd import VECTOR, Operands, Real, fma, load, read, real, store, where

#: The most values of `add_few_moments`.
FEW = 8
_USUAL_STRIDE = 8 * WIDEST + PADDING


@leaf
def _start(at: Operands, end: int) -> int:
    """In the first step, keep the values and mark the array's first row. Returns the row after that one."""
    stride, marks = at[-3], at[0]
    if read(marks) == 0.0:
        for i in range(0, end, VECTOR):
            store(marks + i, real(1.0))
        for k in range(1, at[-1] + 1):
            shift, source = marks + k * stride, at[k]
            for i in range(0, end, VECTOR):
                store(shift + i, load(source + i))
    return marks + stride


@operation
def add_moments(at: Operands, end: int) -> None:
    """(array) <- (K values); then the number of pairs, and the two members of each.

    The array's rows are a mark, the first step's K values, the K sums of deviations from them, a sum of products for
    each pair, and the K latest deviations. This loses at most as many digits as the number of steps has.
    """
    count, stride, array = at[-1], at[-3], _start(at, end)
    sums, products = array + count * stride, array + 2 * count * stride
    gaps = products + at[1 + count] * stride
    for k in range(count):
        source, shift, gap, total = at[1 + k], array + k * stride, gaps + k * stride, sums + k * stride
        for i in range(0, end, VECTOR):
            x = load(source + i) - load(shift + i)
            store(gap + i, x)
            store(total + i, load(total + i) + x)
    for k in range(at[1 + count]):
        a, b = gaps + at[2 + count + 2 * k] * stride, gaps + at[3 + count + 2 * k] * stride
        total = products + k * stride
        for i in range(0, end, VECTOR):
            store(total + i, fma(load(a + i), load(b + i), load(total + i)))


@leaf
def _add_value(source: int, places: tuple[int, int, int], stride: int, earlier: tuple[Real, ...]) -> tuple[Real, ...]:
    """Add the next value's deviation, and its products with those before it. `earlier` starts with a dummy."""
    k, (shifts, sums, products) = len(earlier) - 1, places
    gap = load(source) - load(shifts + k * stride)
    gaps = earlier + (gap,)  # noqa: RUF005 (Numba cannot unpack a tuple into another)
    store(sums + k * stride, load(sums + k * stride) + gap)
    for j in range(k + 1):
        total = products + (k * (k + 1) // 2 + j) * stride
        store(total, fma(gaps[j + 1], gap, load(total)))
    return gaps


@leaf
def _add_values(at: Operands, end: int, array: int, stride: int) -> None:
    count = at[-1]
    # Operands beyond the last are read but not used.
    rows = at[1], at[2], at[3], at[4], at[5], at[6]
    for i in range(0, end, VECTOR):
        places = array + i, array + i + count * stride, array + i + 2 * count * stride
        a = _add_value(rows[0] + i, places, stride, (real(0.0),))
        if count == 1:
            continue
        b = _add_value(rows[1] + i, places, stride, a)
        if count == 2:
            continue
        c = _add_value(rows[2] + i, places, stride, b)
        if count == 3:
            continue
        d = _add_value(rows[3] + i, places, stride, c)
        if count == 4:
            continue
        e = _add_value(rows[4] + i, places, stride, d)
        if count == 5:
            continue
        f = _add_value(rows[5] + i, places, stride, e)
        if count == 6:
            continue
        g = _add_value(at[7] + i, places, stride, f)
        if count == FEW:
            _add_value(at[8] + i, places, stride, g)


@operation
def add_few_moments(at: Operands, end: int) -> None:
    """As `add_moments` for all pairs, by rows of the lower triangle, with the deviations held in registers."""
    stride, array = at[-3], _start(at, end)
    if stride == _USUAL_STRIDE:
        # A stride that is known when compiling puts every row's offset into its instruction.
        _add_values(at, end, array, _USUAL_STRIDE)
    else:
        _add_values(at, end, array, stride)


@operation
def finish_moments(at: Operands, end: int) -> None:
    """(K means, a covariance per pair) <- (array of `add_moments`); then K, the steps, and the pairs' members."""
    outputs, stride = at[-2], at[-3]
    array, count, steps = at[outputs] + stride, at[outputs + 1], at[outputs + 2]
    sums, products = array + count * stride, array + 2 * count * stride
    per_step, per_degree = 1.0 / steps, 1.0 / (steps - 1.0)
    for k in range(count):
        for i in range(0, end, VECTOR):
            store(at[k] + i, fma(load(sums + k * stride + i), per_step, load(array + k * stride + i)))
    for k in range(outputs - count):
        a, b = sums + at[outputs + 3 + 2 * k] * stride, sums + at[outputs + 4 + 2 * k] * stride
        for i in range(0, end, VECTOR):
            centred = fma(load(a + i) * -per_step, load(b + i), load(products + k * stride + i))
            store(at[count + k] + i, centred * per_degree)


@operation
def contract(at: Operands, end: int) -> None:
    """(s_i Σ_j cov_ij s_j for K parameters) <- (K sensitivities, the K × K covariances).

    A constant parameter gives and takes 0, even where its sensitivity is infinite.
    """
    count = at[-2]
    for i in range(0, end, VECTOR):
        for a in range(count):
            total = real(0.0)
            for b in range(count):
                covariance = load(at[2 * count + a * count + b] + i)
                total = where(covariance == 0.0, total, fma(covariance, load(at[count + b] + i), total))
            store(at[a] + i, where(total == 0.0, 0.0, total * load(at[count + a] + i)))
