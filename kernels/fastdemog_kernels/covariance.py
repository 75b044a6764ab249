"""Means and covariances over time, and their contraction with sensitivities."""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.simd import VECTOR, Operands, Real, fma, load, read, real, store, where


@operation
def add_moments(at: Operands, end: int) -> None:
    """(array) <- (step, K values); then the number of pairs, and the two members of each.

    The array's rows are the first step's K values, the K sums of deviations from them, a sum of products for each pair,
    and the K latest deviations. Deviations from the first value lose at most as many digits as the number of steps has.
    """
    count, stride, array = at[-1] - 1, at[-3], at[0]
    sums, products = array + count * stride, array + 2 * count * stride
    gaps = products + at[2 + count] * stride
    first = read(at[1]) == 0.0
    for k in range(count):
        source, shift, gap, total = at[2 + k], array + k * stride, gaps + k * stride, sums + k * stride
        if first:
            for i in range(0, end, VECTOR):
                store(shift + i, load(source + i))
        for i in range(0, end, VECTOR):
            x = load(source + i) - load(shift + i)
            store(gap + i, x)
            store(total + i, load(total + i) + x)
    for k in range(at[2 + count]):
        a, b = gaps + at[3 + count + 2 * k] * stride, gaps + at[4 + count + 2 * k] * stride
        total = products + k * stride
        for i in range(0, end, VECTOR):
            store(total + i, fma(load(a + i), load(b + i), load(total + i)))


@leaf
def _add_value(at: Operands, i: int, stride: int, count: int, earlier: tuple[Real, ...]) -> tuple[Real, ...]:
    """Add the next value's deviation, and its products with those before it. `earlier` starts with a dummy."""
    k = len(earlier) - 1
    gap = load(at[2 + k] + i) - load(at[0] + i + k * stride)
    gaps = earlier + (gap,)  # noqa: RUF005 (Numba cannot unpack a tuple into another)
    total = at[0] + i + (count + k) * stride
    store(total, load(total) + gap)
    for j in range(k + 1):
        total = at[0] + i + (2 * count + k * (k + 1) // 2 + j) * stride
        store(total, fma(gaps[j + 1], gap, load(total)))
    return gaps


#: The most values of `add_few_moments`.
FEW = 8


@operation
def add_few_moments(at: Operands, end: int) -> None:
    """As `add_moments` for all pairs, by rows of the lower triangle, with the deviations held in registers."""
    count, stride = at[-1] - 1, at[-3]
    if read(at[1]) == 0.0:
        for k in range(count):
            for i in range(0, end, VECTOR):
                store(at[0] + k * stride + i, load(at[2 + k] + i))
    for i in range(0, end, VECTOR):
        a = _add_value(at, i, stride, count, (real(0.0),))
        if count > 1:
            b = _add_value(at, i, stride, count, a)
            if count > 2:
                c = _add_value(at, i, stride, count, b)
                if count > 3:
                    d = _add_value(at, i, stride, count, c)
                    if count > 4:
                        e = _add_value(at, i, stride, count, d)
                        if count > 5:
                            f = _add_value(at, i, stride, count, e)
                            if count > 6:
                                g = _add_value(at, i, stride, count, f)
                                if count > 7:
                                    _add_value(at, i, stride, count, g)


@operation
def finish_moments(at: Operands, end: int) -> None:
    """(K means, a covariance per pair) <- (array of `add_moments`); then K, the steps, and the pairs' members."""
    outputs, stride = at[-2], at[-3]
    array, count, steps = at[outputs], at[outputs + 1], at[outputs + 2]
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
