"""Moving values between rows and between lanes."""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.machine import ACTIVE, BATCH, use_lanes
from fastdemog_kernels.simd import LANES, VECTOR, Operands, load, mask_bits, read, read_integer, real, store, write


@operation
def copy_rows(at: Operands, end: int) -> None:
    count = at[-1]
    for k in range(count):
        out, source = at[k], at[count + k]
        for i in range(0, end, VECTOR):
            store(out + i, load(source + i))


@operation
def clear(at: Operands, end: int) -> None:
    """Operands: an array, and its number of rows."""
    for row in range(at[0], at[0] + at[1] * at[-3], at[-3]):
        for i in range(0, end, VECTOR):
            store(row + i, real(0.0))


@operation
def broadcast(at: Operands, end: int) -> None:
    """Fill each row with its first vector."""
    for k in range(at[-2]):
        for i in range(VECTOR, at[-3], VECTOR):
            store(at[k] + i, load(at[k]))


@operation
def mean_of_lanes(at: Operands, end: int) -> None:
    """The mean of the finite values among the first eight lanes, in all of them."""
    total = count = 0.0
    for k in range(LANES):
        x = read(at[1] + 8 * k)
        if x - x == 0.0:
            total += x
            count += 1.0
    store(at[0], real(total / count))


@operation
def record(at: Operands, end: int) -> None:
    """(array) <- (step, values...): row step * len(values) + k takes value k."""
    count, stride = at[-1] - 1, at[-3]
    row = at[0] + int(read(at[1])) * count * stride
    for k in range(count):
        source = at[2 + k]
        for i in range(0, end, VECTOR):
            store(row + k * stride + i, load(source + i))


@operation
def recall(at: Operands, end: int) -> None:
    """(values...) <- (array, step), the reverse of `record`. The step is the same in every lane."""
    count, stride = at[-2], at[-3]
    row = at[count] + int(read(at[count + 1])) * count * stride
    for k in range(count):
        out = at[k]
        for i in range(0, end, VECTOR):
            store(out + i, load(row + k * stride + i))


@leaf
def _shelve(at: Operands, position: int) -> None:
    count = at[-1]
    place = at[count] + 8 * int(read(at[0] + position))
    for k in range(count):
        write(place + k * at[-3], read(at[k] + position))


@operation
def retire(at: Operands, end: int) -> None:
    """Shelve the lanes whose population is 0, and fill their places from the last lanes in use.

    Inputs: the slots, the populations, and every other row that differs between lanes. Then the shelf.
    """
    context, slots, populations = at[-4], at[0], at[1]
    active = read_integer(context + ACTIVE)
    for i in range(end - VECTOR, -1, -VECTOR):
        dead = mask_bits((load(populations + i) == 0.0) & (load(slots + i) >= 0.0))
        if dead:
            for lane in range(LANES - 1, -1, -1):
                if dead >> lane & 1:
                    active -= 1
                    _shelve(at, i + 8 * lane)
                    for k in range(at[-1]):
                        write(at[k] + i + 8 * lane, read(at[k] + 8 * active))
                    write(slots + 8 * active, -1.0)
    use_lanes(context, active)


@operation
def recall_retired(at: Operands, end: int) -> None:
    """Put every lane back in its first place. The operands are those of `retire`."""
    context, count = at[-4], at[-1]
    active, batch = read_integer(context + ACTIVE), read_integer(context + BATCH)
    if active < batch:
        for lane in range(active):
            _shelve(at, 8 * lane)
        for k in range(count):
            for lane in range(batch):
                write(at[k] + 8 * lane, read(at[count] + k * at[-3] + 8 * lane))
        use_lanes(context, batch)
