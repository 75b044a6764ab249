"""The machine that runs a tape over scenarios and batches of replicates.

A tape is a run of instructions, each of int64: its length in bytes, the address of its operation, the address of the
context, the bytes between rows, the numbers of outputs and of inputs, and then its operands. An operation is called as
`operation(at, end)`. `at` points to the operands: the byte addresses of the outputs, of the inputs and of any scratch
memory, then any whole numbers. So the header lies at `at[-4]` to `at[-1]`. A row holds a float64 for each lane, and
the lanes in use take up its first `end` bytes.
"""

from fastdemog_kernels.compiling import kernel, leaf, subroutine
from fastdemog_kernels.moments import fold_stack, push_leaves
from fastdemog_kernels.simd import (
    LANES,
    VECTOR,
    call_operation,
    load,
    mask_bits,
    read,
    read_integer,
    write,
    write_integer,
)

HEADER = 6
WIDEST = 128
#: Between rows. Without it they would lie a power of two apart, and so compete for the same few lines of the cache.
PADDING = VECTOR
#: In place of an operation's address. REPEAT's operands: its counter, the count, where to go back to, a row or 0.
STOP, REPEAT = 0, 1

# Byte offsets in the context.
END, ACTIVE, BATCH, SCENARIO, FIRST, ROWS, ROW_BYTES, TALLIES, CONSTANTS = range(0, 72, 8)
CANCEL, FAULT, FAULT_LANE, FAULT_INPUT, CONTEXT_BYTES = range(72, 112, 8)


@leaf
def use_lanes(context: int, count: int) -> None:
    write_integer(context + ACTIVE, count)
    write_integer(context + END, (count + LANES - 1) // LANES * VECTOR)


@subroutine
def _execute(position: int, context: int) -> bool:
    """False after a fault or a cancellation."""
    cancel = read_integer(context + CANCEL)
    while True:
        function, at, end = read_integer(position + 8), position + 8 * HEADER, read_integer(context + END)
        position += read_integer(position)
        if function > REPEAT:
            call_operation(function, at, end)
            if read_integer(context + FAULT):
                return False
            continue
        if read_integer(cancel):
            return False
        if function == STOP:
            return True
        counter, finished = read_integer(at), read_integer(at + 24)
        done = read_integer(counter) + 1
        again = done < read_integer(at + 8) and end > 0
        if again and finished:
            waiting = 0
            for i in range(0, end, VECTOR):
                waiting |= mask_bits(load(finished + i) == 0.0)
            again = waiting != 0
        write_integer(counter, done if again else 0)
        if again:
            position = read_integer(at + 16)


@subroutine
def _split_rows(rows: int, count: int, columns: int, parts: int, parts_end: int) -> None:
    """Append rows to an array for each part, which is three int64: its first column, its length, its next address."""
    for part in range(parts, parts_end, 24):
        start, length, target = read_integer(part), read_integer(part + 8), read_integer(part + 16)
        for column in range(length):
            for row in range(count):
                write(target + 8 * (row * length + column), read(rows + 8 * (row * columns + start + column)))
        write_integer(part + 16, target + 8 * count * length)


@kernel
def run_unit(
    tapes: tuple[int, int, int],
    given: tuple[int, int, int, int],
    work: tuple[int, int, int, int],
    rows: tuple[int, int, int, int, int],
    reductions: tuple[int, int, int, int, int, int, int],
) -> bool:
    """Run replicates of a range of scenarios, and reduce each scenario's rows. False if it was cut short.

    A replicate's results are one row of `columns` numbers. Rows follow one another if `keep`, and else overwrite those
    of the last batch; any `parts` of them are copied out. Lanes beyond the last replicate repeat it, and have
    the slot -1.
    """
    context, scenario_tape, replicate_tape = tapes
    scenario_row, replicate_row, slot_row, width = given
    first_scenario, scenarios, first, count = work
    target, columns, keep, parts, parts_end = rows
    stack, moments, moment_bytes, tallies, tally_bytes, constants, constant_bytes = reductions
    write_integer(context + ROW_BYTES, 8 * columns)
    for scenario in range(scenarios):
        write_integer(context + SCENARIO, first_scenario + scenario)
        write_integer(context + TALLIES, tallies + scenario * tally_bytes)
        write_integer(context + CONSTANTS, constants + scenario * constant_bytes)
        for k in range(LANES):
            write(scenario_row + 8 * k, first_scenario + scenario)
        use_lanes(context, LANES)
        if not _execute(scenario_tape, context):
            return False
        done = filled = 0
        while done < count:
            batch = min(width, count - done)
            use_lanes(context, batch)
            write_integer(context + BATCH, batch)
            write_integer(context + FIRST, first + done)
            write_integer(context + ROWS, target)
            for k in range(read_integer(context + END) // 8):
                write(replicate_row + 8 * k, first + done + min(k, batch - 1))
                write(slot_row + 8 * k, k if k < batch else -1)
            if not _execute(replicate_tape, context):
                return False
            filled = push_leaves(stack, filled, done // LANES, target, batch, columns)
            _split_rows(target, batch, columns, parts, parts_end)
            target += keep * 8 * columns * batch
            done += batch
        if count:
            fold_stack(stack, filled, columns, moments + scenario * moment_bytes)
    return True
