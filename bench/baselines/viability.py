"""Extinction of an age-structured population, and projections of a set of matrices, in NumPy and plain Numba."""

import numba
import numpy as np

#: An invented life history with 20 ages, the last of them open. Fecundity is scaled so that λ₁ is 1 without shocks.
SURVIVAL = np.array([0.5, 0.75, *(0.92 * np.exp(-0.002 * np.arange(18) ** 2))])
SHOCK_SD = 0.5
_ALIVE = np.cumprod([1, *SURVIVAL[:-1]]) / np.array([*[1] * 19, 1 - SURVIVAL[-1]])
_SHAPE = np.exp(-((np.arange(20) - 7) ** 2) / 50) * (np.arange(20) >= 2)
FECUNDITY = _SHAPE / (_SHAPE @ _ALIVE)
#: 1,000 individuals at the stable structure.
START = np.diff(np.round(1000 * np.cumsum([0, *_ALIVE]) / _ALIVE.sum())).astype(np.int64)
AGE_STEPS = 200

MATRIX_START = np.array([4264.0, 3, 30, 16, 25, 5])
MATRIX_STEPS, THRESHOLD = 50, 10
WEIGHTS = np.array([0.0, 1, 1, 1, 1, 1])
#: Replicates at a time, so that the arrays stay in the cache.
_BLOCK = 1024


def ages_vectorised(replicates):
    """Each replicate's extinction time (0 if it has none) and final abundance."""
    generator, times, finals = np.random.default_rng(1), np.zeros(replicates), np.zeros(replicates)
    odds_of_death = (1 - SURVIVAL[:, None]) / SURVIVAL[:, None]
    for first in range(0, replicates, _BLOCK):
        living = np.arange(first, min(first + _BLOCK, replicates))
        counts = np.repeat(START[:, None], len(living), axis=1)
        for step in range(1, AGE_STEPS + 1):
            shocks = np.exp(SHOCK_SD * generator.standard_normal((2, len(living))))
            survivors = generator.binomial(counts, 1 / (1 + odds_of_death / shocks[0]))
            counts[0] = generator.poisson(FECUNDITY @ counts * shocks[1])
            counts[1:] = survivors[:-1]
            counts[-1] += survivors[-1]
            if not (alive := counts.any(axis=0)).all():
                times[living[~alive]] = step
                living, counts = living[alive], counts[:, alive]
        finals[living] = counts.sum(axis=0)
    return times, finals


@numba.njit(cache=True)
def _ages_loop(generator, replicates):
    times, finals, odds_of_death = np.zeros(replicates), np.zeros(replicates), (1 - SURVIVAL) / SURVIVAL
    last = len(START) - 1
    for replicate in range(replicates):
        counts = START.copy()
        for step in range(1, AGE_STEPS + 1):
            hardship, mean, total = np.exp(-SHOCK_SD * generator.standard_normal()), 0.0, 0
            for age in range(last, -1, -1):
                count, survivors = counts[age], 0
                if count:
                    mean += FECUNDITY[age] * count
                    survivors = generator.binomial(count, 1 / (1 + odds_of_death[age] * hardship))
                counts[age] = 0
                counts[min(age + 1, last)] += survivors
                total += survivors
            counts[0] = generator.poisson(mean * np.exp(SHOCK_SD * generator.standard_normal()))
            if total + counts[0] == 0:
                times[replicate] = step
                break
        finals[replicate] = counts.sum()
    return times, finals


def ages_numba_loop(replicates):
    return _ages_loop(np.random.default_rng(1), replicates)


def simulated_matrices():
    """Four invented matrices with the pattern of a shrub with a seed bank."""
    mean = np.array(
        [
            [0.5, 0, 5, 12, 22, 50],
            [0.0004, 0, 0.004, 0.01, 0.02, 0.04],
            [0, 0.5, 0.6, 0.2, 0.07, 0.01],
            [0, 0, 0.2, 0.45, 0.13, 0.07],
            [0, 0, 0.01, 0.25, 0.55, 0.17],
            [0, 0, 0, 0.03, 0.22, 0.74],
        ]
    )
    return mean * np.random.default_rng(1).uniform(0.85, 1.15, (4, 6, 6))


def projections_vectorised(matrices, replicates, *, extinction):
    """Each replicate's log growth, and its extinction time (0 if it has none) if that is wanted."""
    generator, (count, size, _) = np.random.default_rng(1), matrices.shape
    stacked = np.ascontiguousarray(matrices.reshape(count * size, size).T)
    growth, times = np.empty(replicates), np.zeros(replicates)
    for first in range(0, replicates, _BLOCK):
        block = min(_BLOCK, replicates - first)
        counts, products = np.tile(MATRIX_START, (block, 1)), np.empty((block, count * size))
        rows = generator.integers(count, size=(MATRIX_STEPS, block), dtype=np.uint8) + count * np.arange(block)
        counted = np.empty((MATRIX_STEPS, block))
        for step in range(MATRIX_STEPS):
            np.dot(counts, stacked, out=products)
            products.reshape(-1, size).take(rows[step], axis=0, out=counts, mode="clip")
            if extinction:
                np.dot(counts, WEIGHTS, out=counted[step])
        growth[first : first + block] = np.log(counts.sum(axis=1) / MATRIX_START.sum()) / MATRIX_STEPS
        if extinction:
            below = counted < THRESHOLD
            times[first : first + block] = (below.argmax(axis=0) + 1) * below.any(axis=0)
    return growth, times
