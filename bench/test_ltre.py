"""The variance LTRE of posterior draws that are in memory, and the growth of time and memory with their number."""

import functools
import tracemalloc

import numpy as np
import pytest

import fastdemog as fd
from bench.baselines import ltre as baseline

DRAWS, YEARS = 100_000, 15
#: The baselines have no asymptotic LTRE, and do not check their input.
STUDY = {"model": {"matrix": baseline.MATRIX}, "analysis": {"variance_ltre": {"asymptotic": False}}}


@functools.lru_cache(maxsize=2)
def posterior(draws):
    random = np.random.default_rng(1)
    rates = {name: random.uniform(0.2, 0.6, (draws, YEARS)) for name in baseline.RATES}
    return rates | {"N": random.uniform(20, 200, (draws, 3, YEARS + 1))}


def ours(data, **options):
    return fd.transient_ltre(STUDY, data, threads=1, **options)


CONTENDERS = {"fastdemog": ours, "NumPy, whole arrays": baseline.whole_arrays, "NumPy, in blocks": baseline.in_blocks}


@pytest.mark.parametrize("function", [baseline.whole_arrays, baseline.in_blocks])
def test_the_baselines_give_our_answer(function):
    (values, moments, ends), result = function(posterior(3000)), ours(posterior(3000))
    endings = {"": values.T, "_mean": moments[:, 0], "_sd": moments[:, 1], "_lower": ends[:, 0], "_upper": ends[:, 1]}
    for ending, expected in endings.items():
        parts = [result[name + ending].values for name in ("variance_contribution", "variance_share")]
        totals = np.stack([result[name + ending].values for name in baseline.TOTALS], axis=-1)
        np.testing.assert_allclose(np.concatenate([*parts, totals], axis=-1), expected, rtol=1e-8, atol=1e-12)


@pytest.mark.target(2)
@pytest.mark.parametrize("contender", CONTENDERS)
def test_variance_ltre(timed, contender):
    function = functools.partial(CONTENDERS[contender], posterior(DRAWS))
    timed(f"variance LTRE of {DRAWS:,} draws, with intervals", contender, function)


@pytest.mark.parametrize("design", ["variance", "sequential", "period"])
def test_exact_methods(timed, design):
    options = {"design": design, "method": "exact", "periods": ["1:7", "8:14"] if design == "period" else None}
    timed(f"exact {design} LTRE of a draw", "fastdemog", lambda: ours(posterior(DRAWS), **options), work=DRAWS)


def test_cost_is_linear_in_draws(scaling, figure):
    sizes, peaks = (DRAWS, 4 * DRAWS), []
    scaling("variance LTRE, draws", lambda draws: ours(posterior(draws)), *sizes)
    for data in map(posterior, sizes):
        tracemalloc.start()
        ours(data)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    name = f"variance LTRE: peak memory beyond the input, {sizes[0]:,} → {sizes[1]:,} draws"
    figure(name, f"{peaks[0]:.0f} MB → {peaks[1]:.0f} MB", "at most 4×")
    assert peaks[1] < 4.2 * peaks[0]
