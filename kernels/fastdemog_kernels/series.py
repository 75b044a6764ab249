"""Reading yearly series, where a user's arrays lie, into rows of lanes."""

import math

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.simd import LANES, VECTOR, Operands, load_rows, read, real, store, write


@leaf
def _start(first: int, across: int, draws: int, lane: int) -> int:
    return first + across * int(read(draws + 8 * lane))


@leaf
def _read_eight_years(first: int, across: int, draws: int, target: int, gap: int) -> None:
    years = load_rows(
        (
            _start(first, across, draws, 0),
            _start(first, across, draws, 1),
            _start(first, across, draws, 2),
            _start(first, across, draws, 3),
            _start(first, across, draws, 4),
            _start(first, across, draws, 5),
            _start(first, across, draws, 6),
            _start(first, across, draws, 7),
        )
    )
    for year in range(LANES):
        store(target + year * gap, years[year])


@operation
def read_series(at: Operands, end: int) -> None:
    """(array) <- (draw, K series); then the array's years, and for each series its years and its two strides in bytes.

    Row year * K + k takes series k, and is NaN beyond that series' last year.
    """
    count, stride = at[-1] - 1, at[-3]
    rows, gap = at[2 + count], count * stride
    for k in range(count):
        first, years, across, along = at[2 + k], at[3 + count + 3 * k], at[4 + count + 3 * k], at[5 + count + 3 * k]
        for i in range(0, end, VECTOR):
            draws, target = at[1] + i, at[0] + k * stride + i
            if along == 8 and years >= LANES:
                for wanted in range(0, years, LANES):
                    # The last eight overlap those before, so that nothing beyond the series is read.
                    year = min(wanted, years - LANES)
                    _read_eight_years(first + 8 * year, across, draws, target + year * gap, gap)
            else:
                for lane in range(LANES):
                    start = _start(first, across, draws, lane)
                    for year in range(years):
                        write(target + year * gap + 8 * lane, read(start + year * along))
            for year in range(years, rows):
                store(target + year * gap, real(math.nan))
