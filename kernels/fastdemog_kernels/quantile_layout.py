"""Where things lie in a quantile table, and how a tail probability finds its polynomial.

Each side of the distribution has 16 octaves of tail probability, from 1/2 down to 2**-17, and each octave has 64 cells.
A directory gives each cell's row: the coefficients of a polynomial of degree 7 that serves 1 to 16 adjacent cells. Its
variable runs from -1/2 to 1/2 over a quarter of an octave. Row 0 holds NaN, and serves the cells that have no other.
"""

from fastdemog_kernels.compiling import leaf
from fastdemog_kernels.simd import VECTOR, Real, Word, at_least, from_bits, read_short, to_bits

OCTAVES, CELLS, QUARTER = 16, 64, 16
#: Octave 0 stands for all smaller probabilities, and never has rows.
SIDE = (OCTAVES + 1) * CELLS
FLOOR = 2.0 ** -(OCTAVES + 2)
FLOOR_BITS = (1023 - OCTAVES - 2) << 52
#: The degree of the Taylor series from which rows are made.
ORDER = 11

# Offsets in bytes. These are integers: the kind of distribution; whether rows give log x or logit x in place of x;
# a bit for each octave that has been built; and the number of rows.
KIND, LOGARITHMIC, BUILT, ROW_COUNT = range(0, 32, 8)
# These are float64: the shapes as given, and as used for t; the log of t's greatest density; and log x or logit x at 0.
GIVEN_A, GIVEN_B, SHAPE_A, SHAPE_B, PEAK, ORIGIN = range(32, 80, 8)
DIRECTORY = 2 * VECTOR
ROWS = DIRECTORY + 2 * 2 * SIDE
#: Working space for building.
SERIES = ROWS + (1 + 2 * OCTAVES * CELLS) * VECTOR
QUEUE = SERIES + 5 * (ORDER + 1) * VECTOR
TABLE_BYTES = QUEUE + 8 * 4 * CELLS + VECTOR


@leaf
def to_key(tail: Real, upper: Word) -> Real:
    """Raw bits: the cell in the top 16, and the place within the quarter octave in the low 52.

    `tail` must be below 1/2, and `upper` all ones for the upper side or else zero.
    """
    return from_bits((to_bits(at_least(tail, FLOOR)) - FLOOR_BITS + (upper & (SIDE << 46))) << 2)


@leaf
def place_of(key: Real) -> Real:
    return from_bits((to_bits(key) & (2**52 - 1)) | 0x3FF0000000000000) - 1.5


@leaf
def cell_at(key_address: int) -> int:
    return read_short(key_address + 6)


@leaf
def row_at(table: int, key_address: int) -> int:
    return table + ROWS + 8 * read_short(table + DIRECTORY + 2 * cell_at(key_address))
