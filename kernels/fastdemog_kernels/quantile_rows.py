"""Building one octave of a quantile table.

Each row starts from the exact quantile at its centre. The quantile function's differential equation gives its Taylor
series there, which is economised to degree 7. A row whose estimated error is too large is split, down to single cells.
"""

from fastdemog_kernels.compiling import leaf, spliced, subroutine
from fastdemog_kernels.elementary import to_real
from fastdemog_kernels.quantile_family import call_exp, call_log, locate, log_fall
from fastdemog_kernels.quantile_inversion import GAMMA, NORMAL, NORMAL_SCALE, invert, value_at
from fastdemog_kernels.quantile_layout import (
    CELLS,
    DIRECTORY,
    FLOOR_BITS,
    GIVEN_A,
    GIVEN_B,
    KIND,
    LOGARITHMIC,
    ORDER,
    ORIGIN,
    PEAK,
    QUARTER,
    QUEUE,
    ROW_COUNT,
    ROWS,
    SERIES,
    SHAPE_A,
    SHAPE_B,
    SIDE,
)
from fastdemog_kernels.simd import (
    LANES,
    VECTOR,
    Real,
    at_most,
    fma,
    from_bits,
    lane,
    load,
    read,
    read_integer,
    real,
    store,
    to_bits,
    where,
    write,
    write_integer,
    write_short,
)

#: The estimated error in probability that a row may have: absolute, and relative to its tail.
_ABSOLUTE, _RELATIVE = 3e-11, 5e-9
_SERIES_BYTES = (ORDER + 1) * VECTOR


@leaf
def _product(left: int, right: int, k: int) -> Real:
    """Coefficient k of the product of two series."""
    total = real(0.0)
    for j in range(k + 1):
        total = fma(load(left + j * VECTOR), load(right + (k - j) * VECTOR), total)
    return total


@leaf
def _expand(series: int, speed: Real, x: Real, y: Real, slope: Real, curvature: Real) -> None:
    """Fill the first series with G = dt/ds, and the second with D = (x(s) - x) / xy, where y = 1 - x.

    With V = (1 + yD)(1 - xD), they obey D' = VG and G' = (curvature D - slope) G².
    """
    g, d, v = series, series + _SERIES_BYTES, series + 2 * _SERIES_BYTES
    pull, square = series + 3 * _SERIES_BYTES, series + 4 * _SERIES_BYTES
    store(g, speed)
    store(d, 0.0)
    store(v, 1.0)
    store(pull, -slope)
    for k in range(ORDER):
        following, inverse = (k + 1) * VECTOR, 1 / (k + 1)
        store(square + k * VECTOR, _product(g, g, k))
        store(g + following, _product(pull, square, k) * inverse)
        term = _product(v, g, k) * inverse
        store(d + following, term)
        store(pull + following, curvature * term)
        store(v + following, (y - x) * term - x * y * _product(d, d, k + 1))


@leaf
def _economise(series: int) -> Real:
    """Reduce a series to degree 7 on [-1, 1] by Chebyshev polynomials. Returns the error over the least slope."""
    lost = abs(load(series + ORDER * VECTOR))
    for n in range(ORDER, 7, -1):
        term = load(series + n * VECTOR)
        lost = fma(abs(term), 2 / (1 << n), lost)
        for j in range(1, n // 2 + 1):
            term *= -(n - 2 * j + 2) * (n - 2 * j + 1) / (4 * j * (n - j))
            store(series + (n - 2 * j) * VECTOR, load(series + (n - 2 * j) * VECTOR) - term)
    left, right = real(0.0), real(0.0)
    for n in range(7, 0, -1):
        term = load(series + n * VECTOR) * n
        left, right = term - left, term + right
    return lost / at_most(abs(left), abs(right))


@leaf
def _substitute(series: int, factor: Real, stretch: Real, shift: Real) -> None:
    """Replace the polynomial p(s) by factor p(stretch (s + shift))."""
    for n in range(8):
        store(series + n * VECTOR, load(series + n * VECTOR) * factor)
        factor *= stretch
    for n in range(7):
        total = load(series + 7 * VECTOR)
        for j in range(6, n - 1, -1):
            total = fma(total, shift, load(series + j * VECTOR))
            store(series + j * VECTOR, total)


@spliced
def _fit(table: int, spans: Real) -> Real:
    """Leave each span's coefficients in the second series, and return its error over the error allowed."""
    first, count = to_bits(spans) >> 8, to_bits(spans) & 255
    upper = first >= SIDE
    start = (first << 46) + FLOOR_BITS - to_bits(where(upper, from_bits(SIDE << 46), 0.0))
    tail = from_bits(start + (count << 45))
    half_width = tail - from_bits(start)
    a, b, peak = real(read(table + SHAPE_A)), real(read(table + SHAPE_B)), real(read(table + PEAK))
    t = invert(call_log(tail), upper, a, b, peak)
    x, y, slope = locate(t, a, b)
    speed = where(upper, -half_width, half_width) * call_exp(log_fall(t, a, b) - peak)
    _expand(table + SERIES, speed, x, y, slope, (a + b) * x * y)

    series, kind = table + SERIES + _SERIES_BYTES, read_integer(table + KIND)
    if read_integer(table + LOGARITHMIC):
        for k in range(1, ORDER + 1):
            store(series + k * VECTOR, load(table + SERIES + (k - 1) * VECTOR) * (1 / k))
        value, factor = t + read(table + ORIGIN), real(1.0)
    else:
        value = value_at(t, real(read(table + GIVEN_A)), real(read(table + GIVEN_B)), kind)
        factor = real(NORMAL_SCALE) if kind == NORMAL else value if kind == GAMMA else value * y
    error = _economise(series)
    # With tiny shapes t crosses its bend within a span, which a series about a point far from the bend cannot see.
    reach = 1.2 * abs(speed)
    error += where(reach > 3.0, (a + b) * call_exp(reach - abs(t + call_log(a / b))), 0.0)

    centre = (to_real(first & (QUARTER - 1)) + 0.5 * to_real(count)) / QUARTER - 0.5
    _substitute(series, factor, 2 * QUARTER / to_real(count), -centre)
    store(series, load(series) + value)
    return error * half_width / at_most(tail * _RELATIVE, _ABSOLUTE)


@subroutine
def build_octave(table: int, octave: int) -> None:
    """Make the rows of both sides. A span in the queue is its first cell times 256, plus its number of cells."""
    queue, done, waiting = table + QUEUE, 0, LANES
    for k in range(LANES):
        write_integer(queue + 8 * k, ((k >> 2) * SIDE + octave * CELLS + (k & 3) * QUARTER) << 8 | QUARTER)
    while done < waiting:
        taken = min(LANES, waiting - done)
        for k in range(taken, LANES):
            write_integer(queue + 8 * (done + k), read_integer(queue + 8 * done))
        excess = _fit(table, load(queue + 8 * done))
        for k in range(taken):
            span, error = read_integer(queue + 8 * (done + k)), lane(excess, k)
            first, count = span >> 8, span & 255
            if error <= 1.0:
                row = read_integer(table + ROW_COUNT)
                write_integer(table + ROW_COUNT, row + 1)
                for n in range(8):
                    coefficient = read(table + SERIES + _SERIES_BYTES + n * VECTOR + 8 * k)
                    write(table + ROWS + row * VECTOR + 8 * n, coefficient)
                for cell in range(first, first + count):
                    write_short(table + DIRECTORY + 2 * cell, 8 * row)
            elif count > 1:
                # Halving a span divides its error by some hundreds.
                part = count >> 1 if error < 1000.0 or count == 2 else count >> 2
                for j in range(0, count, part):
                    write_integer(queue + 8 * waiting, (first + j) << 8 | part)
                    waiting += 1
        done += taken
