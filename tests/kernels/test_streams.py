"""The generators against twins in Python's integers, and the independence of neighbouring streams."""

import re

import numpy as np
import pytest
from scipy import stats

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.simd import VECTOR, from_bits, load, store, to_bits
from fastdemog_kernels.streams import derive, draw_words, seed_stream, uniform_draw
from tests.kernels.calling import call
from tests.kernels.sampling import random_words

FULL = 2**64 - 1


def philox(counter, key):
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * counter[0], 2**32)
        high1, low1 = divmod(0xCD9E8D57 * counter[2], 2**32)
        counter = [high1 ^ counter[1] ^ key[0], low1, high0 ^ counter[3] ^ key[1], low0]
        key = [(key[0] + 0x9E3779B9) % 2**32, (key[1] + 0xBB67AE85) % 2**32]
    return counter


def xoshiro(s):
    def rotate(x, bits):
        return (x << bits | x >> 64 - bits) & FULL

    result, shifted = rotate(s[0] + s[3] & FULL, 23) + s[0] & FULL, s[1] << 17 & FULL
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= shifted
    s[3] = rotate(s[3], 45)
    return result


def states(seed=1, scenario=0, replicate=0, purpose=0):
    fields = (*divmod(seed, 2**32)[::-1], scenario, replicate, purpose)
    return call(seed_stream, 4, *(np.asarray(field, float) for field in fields)).view(np.uint64)


def uniforms(state, count):
    words = call(draw_words, 4 + count, *state)[4:].view(np.uint64)
    return call(uniform_draw, 1, words.ravel())[0].reshape(words.shape)


def test_the_twins_give_the_known_answers():
    assert philox([0] * 4, [0] * 2) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    assert philox([2**32 - 1] * 4, [2**32 - 1] * 2) == [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]
    state = [1, 2, 3, 4]
    assert [xoshiro(state) for _ in range(3)] == [41943041, 58720359, 3588806011781223]


@pytest.mark.parametrize(
    ("seed", "scenario", "replicate", "purpose"), [(0, 0, 0, 0), (7, 3, 5, 1), (FULL, 2**32 - 1, 2**45 + 9, 1000)]
)
def test_seeding_is_philox(seed, scenario, replicate, purpose):
    expected = []
    for half in range(2):
        counter = [replicate % 2**32, replicate >> 32, scenario, 2 * purpose + half]
        a, b, c, d = philox(counter, [seed % 2**32, seed >> 32])
        expected += [a | b << 32, c | d << 32]
    assert states(seed, scenario, replicate, purpose)[:, 0].tolist() == expected


def test_words_are_xoshiro():
    start = random_words(4 * 24, seed=9).reshape(4, 24)
    made = call(draw_words, 4 + 5, *start).view(np.uint64)
    for state, column in zip(start.T.tolist(), made.T.tolist(), strict=True):
        assert column[4:] == [xoshiro(state) for _ in range(5)]
        assert column[:4] == state


@operation
def first_derived(at, end):
    for i in range(0, end, VECTOR):
        for k in range(3):
            store(at[k] + i, from_bits(derive(to_bits(load(at[3] + i)), k + 1)))


def test_derived_words_are_splitmix():
    made = call(first_derived, 3, np.zeros(1, np.uint64)).view(np.uint64)
    assert made[:, 0].tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_uniforms_are_never_at_an_end():
    words = np.array([0, 2**63 - 1, 2**63, FULL], np.uint64)
    assert call(uniform_draw, 1, words)[0].tolist() == [2.0**-53, 0.5 - 2.0**-53, 0.5 + 2.0**-53, 1 - 2.0**-53]


@pytest.mark.parametrize(
    ("field", "stride"), [("replicate", 1), ("scenario", 1), ("seed", 1), ("seed", 2**32), ("purpose", 1)]
)
def test_neighbouring_streams_are_independent(field, stride):
    u = uniforms(states(**{field: np.arange(20_000) * stride}), 16)
    assert len(np.unique(u)) == u.size
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-4
    z = (u - 0.5) * np.sqrt(12)
    for lag in (1, 2, 8, 128):
        # Every step of a stream against every step of its neighbour.
        products = z[:, lag:] @ z[:, :-lag].T / np.sqrt(z.shape[1] - lag)
        assert np.abs(products).max() < 5
    pairs = np.histogram2d(u[:, ::2].ravel(), u[:, 1::2].ravel(), 32, [(0, 1), (0, 1)])[0]
    assert stats.chisquare(pairs.ravel()).pvalue > 1e-4
    assert np.abs(np.triu(z @ z.T, 1)).max() < 5 * np.sqrt(z.shape[1])


def test_the_generator_is_packed():
    assert re.search(r"\bv?paddq\b|\badd\b.*\.2d", draw_words.assembly())
