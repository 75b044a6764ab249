"""Reading the values that a pilot run recorded in its eight lanes. Each output is the same in every lane."""

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import LANES, Operands, read, real, store, write


@operation
def every_value(at: Operands, end: int) -> None:
    """(each lane of each row) <- (array)."""
    outputs, stride = at[-2], at[-3]
    for k in range(outputs):
        store(at[k], real(read(at[outputs] + k // LANES * stride + 8 * (k % LANES))))


@operation
def even_quantiles(at: Operands, end: int) -> None:
    """(finite values at even ranks from least to greatest, or 0 if there are none) <- (array); scratch.

    Then the number of steps, the rows of a step, and which of them to read.
    """
    outputs, stride = at[-2], at[-3]
    array, ordered, steps, width, row = at[outputs], at[outputs + 1], at[outputs + 2], at[outputs + 3], at[outputs + 4]
    count = 0
    write(ordered, 0.0)
    for k in range(steps * LANES):
        x = read(array + (k // LANES * width + row) * stride + 8 * (k % LANES))
        if x - x == 0.0:
            place = ordered + 8 * count
            while place > ordered and read(place - 8) > x:
                write(place, read(place - 8))
                place -= 8
            write(place, x)
            count += 1
    for k in range(outputs):
        store(at[k], real(read(ordered + 8 * int(k * max(count - 1, 0) / (outputs - 1) + 0.5))))
