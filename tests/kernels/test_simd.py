"""The vector types against NumPy."""

from fractions import Fraction

import numpy as np

from fastdemog_kernels import simd as s
from fastdemog_kernels.compiling import operation
from tests.kernels.calling import Whole, buffer, call
from tests.kernels.sampling import random_words

SPECIAL = [0.0, -0.0, 1.0, -2.5, 5e-324, 1e308, np.inf, -np.inf, np.nan]
X, Y = (grid.ravel() for grid in np.meshgrid(SPECIAL, SPECIAL))


@operation
def arithmetic(at, end):
    for i in range(0, end, s.VECTOR):
        x, y = s.load(at[11] + i), s.load(at[12] + i)
        values = (x + y, x - y, x * y, x / y, 2 - x, -x, abs(x), s.sqrt(x), s.floor(x))
        for k, value in enumerate((*values, s.at_most(x, y), s.at_least(x, y))):
            s.store(at[k] + i, value)


def test_arithmetic():
    with np.errstate(all="ignore"):
        expected = [X + Y, X - Y, X * Y, X / Y, 2 - X, -X, abs(X), np.sqrt(X), np.floor(X)]
    expected += [np.where(X > Y, Y, X), np.where(X < Y, Y, X)]
    np.testing.assert_array_equal(call(arithmetic, 11, X, Y), expected)


@operation
def comparisons(at, end):
    for i in range(0, end, s.VECTOR):
        x, y = s.load(at[10] + i), s.load(at[11] + i)
        masks = (x < y, x <= y, x > y, x >= y, x == y, x != y, ~(x < y), (x > 0) & (y > 0), (x > 0) | (y > 0))
        for k, mask in enumerate(masks):
            s.store(at[k] + i, s.where(mask, 1.0, 0.0))
        s.store(at[9] + i, s.mask_bits(x < y))


def test_comparisons():
    made = call(comparisons, 10, X, Y)
    expected = [X < Y, X <= Y, X > Y, X >= Y, X == Y, X != Y, ~(X < Y), (X > 0) & (Y > 0), (X > 0) | (Y > 0)]
    np.testing.assert_array_equal(made[:9], expected)
    np.testing.assert_array_equal(made[9, :80:8], np.packbits(expected[0][:80], bitorder="little"))


@operation
def integers(at, end):
    for i in range(0, end, s.VECTOR):
        x, y = s.to_bits(s.load(at[10] + i)), s.to_bits(s.load(at[11] + i))
        for k, value in enumerate((x + y, x - y, x * y, x & y, x | y, x ^ y, ~x, x << 7, x >> 7)):
            s.store(at[k] + i, s.from_bits(value))
        s.store(at[9] + i, s.where(x < y, s.from_bits(x), s.from_bits(y)))


def test_words_are_unsigned_and_wrap():
    x, y = random_words(128, seed=10).reshape(2, 64)
    expected = [x + y, x - y, x * y, x & y, x | y, x ^ y, ~x, x << 7, x >> 7, np.minimum(x, y)]
    np.testing.assert_array_equal(call(integers, 10, x, y).view(np.uint64), expected)


@operation
def fused(at, end):
    for i in range(0, end, s.VECTOR):
        x = s.load(at[1] + i)
        s.store(at[0] + i, s.fma(x, x, -(x * x)))


def test_fma_rounds_once():
    x = np.random.default_rng(11).random(16).tolist()
    assert call(fused, 1, x)[0].tolist() == [float(Fraction(value) ** 2 - Fraction(value * value)) for value in x]


@operation
def look_ups(at, end):
    indices, table = s.to_bits(s.load(at[10])), at[11]
    a, b, c, d, e, f, g, h = [table + s.VECTOR * s.read_integer(at[10] + 8 * k) for k in range(s.LANES)]
    for k, column in enumerate(s.load_rows((a, b, c, d, e, f, g, h))):
        s.store(at[k], column)
    s.store(at[8], s.gather(table, indices << 3))
    s.store(at[9], s.permute(s.load(table), indices & 7))


def test_look_ups():
    table = buffer(8 * 8 * 20)
    table[:] = np.random.default_rng(12).random(len(table))
    indices = np.array([19, 0, 3, 3, 12, 7, 1, 14], np.uint64)
    expected = [*table.reshape(20, 8)[indices].T, table[indices], table[indices & 7]]
    np.testing.assert_array_equal(call(look_ups, 10, indices, Whole(table)), expected)


@operation
def scalars(at, end):
    s.store(at[0], 0.0)
    s.write(at[0], s.lane(s.load(at[1]), 5) + s.read(at[1] + 8))
    s.write_integer(at[0] + 8, -1)
    s.write_short(at[0] + 10, 0x18001)
    s.write_integer(at[0] + 16, s.read_short(at[0] + 10))


def test_scalar_memory():
    made = call(scalars, 1, np.arange(8.0))[0]
    assert made[0] == 6
    assert made[1:].view(np.uint16)[:8].tolist() == [0xFFFF, 0x8001, 0xFFFF, 0xFFFF, 0x8001, 0, 0, 0]
