"""Random words: a xoshiro256++ generator per lane, seeded by Philox4x32-10.

Every draw takes exactly one word from its stream, so scenarios that share random numbers never fall out of step.
"""

from fastdemog_kernels.compiling import leaf, operation
from fastdemog_kernels.elementary import to_word
from fastdemog_kernels.simd import VECTOR, Operands, Real, Word, floor, from_bits, load, store, to_bits

_LOW = 2**32 - 1


@leaf
def _rotate(x: Word, bits: int) -> Word:
    return (x << bits) | (x >> (64 - bits))


@leaf
def _philox(a: Word, b: Word, c: Word, d: Word, key: Word) -> tuple[Word, Word]:
    """Salmon et al. (2011). The counter is four 32-bit numbers."""
    first, second = key & _LOW, key >> 32
    for _ in range(10):
        left, right = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (right >> 32) ^ b ^ first, right, (left >> 32) ^ d ^ second, left
        first, second = first + 0x9E3779B9, second + 0xBB67AE85
    return (a & _LOW) | (b << 32), (c & _LOW) | (d << 32)


@operation
def seed_stream(at: Operands, end: int) -> None:
    """(four state words) <- (seed's low half, seed's high half, scenario, replicate, purpose), all whole numbers."""
    for i in range(0, end, VECTOR):
        key = to_word(load(at[4] + i)) | (to_word(load(at[5] + i)) << 32)
        scenario, replicate = to_word(load(at[6] + i)), to_word(load(at[7] + i))
        purpose = to_word(load(at[8] + i))
        for half in range(2):
            low, high = _philox(replicate, replicate >> 32, scenario, (purpose << 1) + half, key)
            store(at[2 * half] + i, from_bits(low))
            store(at[2 * half + 1] + i, from_bits(high))


@operation
def draw_words(at: Operands, end: int) -> None:
    """(four state words, any number of random words) <- (four state words). Blackman and Vigna (2021)."""
    count = at[-2]
    new, old = (at[0], at[1], at[2], at[3]), (at[count], at[count + 1], at[count + 2], at[count + 3])
    for i in range(0, end, VECTOR):
        a, b = to_bits(load(old[0] + i)), to_bits(load(old[1] + i))
        c, d = to_bits(load(old[2] + i)), to_bits(load(old[3] + i))
        for k in range(4, count):
            store(at[k] + i, from_bits(_rotate(a + d, 23) + a))
            c, d = c ^ a, d ^ b
            a, b, c, d = a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)
        store(new[0] + i, from_bits(a))
        store(new[1] + i, from_bits(b))
        store(new[2] + i, from_bits(c))
        store(new[3] + i, from_bits(d))


@leaf
def derive(word: Word, k: int | Word) -> Word:
    """Word k (from 1) of the SplitMix64 sequence that starts at `word`: for a sampler that needs more than one."""
    x = word + ((word ^ word) + k) * 0x9E3779B97F4A7C15
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9
    x = (x ^ (x >> 27)) * 0x94D049BB133111EB
    return x ^ (x >> 31)


@leaf
def to_uniform(word: Word) -> Real:
    """One of the 2**52 odd multiples of 2**-53, so never 0 or 1."""
    return from_bits((word >> 12) | 0x3FF0000000000000) - (1 - 2.0**-53)


@operation
def uniform_draw(at: Operands, end: int) -> None:
    out, words = at[0], at[1]
    for i in range(0, end, VECTOR):
        store(out + i, to_uniform(to_bits(load(words + i))))


@operation
def index_draw(at: Operands, end: int) -> None:
    """(floor(uniform * count)) <- (word); then the count."""
    out, words, count = at[0], at[1], float(at[2])
    for i in range(0, end, VECTOR):
        store(out + i, floor(to_uniform(to_bits(load(words + i))) * count))
