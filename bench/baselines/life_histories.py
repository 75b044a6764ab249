"""The life-history study as a competent user would write it: in NumPy, in a Numba loop, and in C++.

Each takes the array of `scenarios` and returns each scenario's mean transient and asymptotic error.
"""

import ctypes
import itertools
import shutil
import subprocess
from pathlib import Path

import numba
import numpy as np

STEPS = 25
#: Replicates at a time, so that NumPy's arrays stay in the cache.
_BLOCK = 1000


def scenarios(survivals):
    """Columns: maturation, the two shapes of each beta, and the gamma's shape and scale."""
    grid = itertools.product([0, 1], [0.25, 0.5, 0.75], [0.2, 0.5, 0.8], survivals, survivals)
    buffered, level, g, sj, sa = np.array(list(grid)).T
    p, q = 1 - sj * (1 - g), 1 - sa
    slack = 1 - np.array([q, sa * p, p * q]) / (p + q)
    v = level * np.where(buffered, slack / slack.max(axis=0), 1)
    kj, ka, shape = 1 / v[0] ** 2 - 1, 1 / v[1] ** 2 - 1, 1 / v[2] ** 2
    return np.column_stack([g, sj * kj, (1 - sj) * kj, sa * ka, (1 - sa) * ka, shape, p * q / (sj * g) / shape])


def _draws(generator, scenario, replicates):
    size = (STEPS, replicates)
    return (
        generator.beta(*scenario[1:3], size),
        generator.beta(*scenario[3:5], size),
        generator.gamma(*scenario[5:], size),
    )


def _blocks(replicates):
    return [min(_BLOCK, replicates - first) for first in range(0, replicates, _BLOCK)]


def draws_alone(table, replicates):
    generator = np.random.default_rng(1)
    for scenario in table:
        for block in _blocks(replicates):
            _draws(generator, scenario, block)


def _dominant(a, b, c, d):
    """λ₁ − a, λ₁ − d, and the first stage's stable share."""
    half = (a - d) / 2
    root = np.sqrt(half * half + b * c)
    return root - half, root + half, (b + root + half) / (b + c + 2 * root)


def _sensitivities(g, sj, sa, rho, x):
    """Transient, to the three rates and the first stage's share; and asymptotic."""
    above_a, above_d, _ = _dominant(sj * (1 - g), rho, sj * g, sa)
    gap = above_a + above_d
    return (x, 1 - x, 1 - x, sj - sa - rho), ((above_d * (1 - g) + rho * g) / gap, above_a / gap, sj * g / gap)


def vectorised(table, replicates):
    generator, errors = np.random.default_rng(1), np.zeros((len(table), 2))
    for number, scenario in enumerate(table):
        g = scenario[0]
        for block in _blocks(replicates):
            theta, growth = np.empty((4, STEPS, block)), np.empty((STEPS, block))
            theta[:3] = sj, sa, rho = _draws(generator, scenario, block)
            x = _dominant(sj[0] * (1 - g), rho[0], sj[0] * g, sa[0])[2]
            for t in range(STEPS):
                theta[3, t] = x
                surviving, adults = sj[t] * x, 1 - x
                young = surviving * (1 - g) + rho[t] * adults
                np.add(young, surviving * g + sa[t] * adults, out=growth[t])
                x = young / growth[t]
            means = theta.mean(axis=1)
            theta -= means[:, None]
            covariance = np.einsum("itr,jtr->ijr", theta, theta) / (STEPS - 1)
            variance = growth.var(axis=0, ddof=1)
            for k, slopes in enumerate(map(np.array, _sensitivities(g, *means))):
                parts = slopes * np.einsum("ijr,jr->ir", covariance[: len(slopes), : len(slopes)], slopes)
                errors[number, k] += np.log(variance / parts.sum(axis=0)).sum() / replicates
    return errors


for _function in (_dominant, _sensitivities):
    numba.extending.register_jitable(_function)


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def numba_loop(table, replicates):
    errors = np.zeros((len(table), 2))
    for number in numba.prange(len(table)):
        g, aj, bj, aa, ba, shape, scale = table[number]
        theta, sums, products = np.empty(5), np.empty(5), np.empty((5, 5))
        for _ in range(replicates):
            sums[:], products[:], x = 0, 0, 0.0
            for t in range(STEPS):
                sj, sa, rho = np.random.beta(aj, bj), np.random.beta(aa, ba), np.random.gamma(shape, scale)
                if t == 0:
                    x = _dominant(sj * (1 - g), rho, sj * g, sa)[2]
                young = sj * x * (1 - g) + rho * (1 - x)
                theta[0], theta[1], theta[2], theta[3], theta[4] = sj, sa, rho, x, young + sj * x * g + sa * (1 - x)
                x = young / theta[4]
                for i in range(5):
                    sums[i] += theta[i]
                    for j in range(5):
                        products[i, j] += theta[i] * theta[j]
            for i in range(5):
                for j in range(5):
                    products[i, j] -= sums[i] * sums[j] / STEPS
            s, e = _sensitivities(g, sums[0] / STEPS, sums[1] / STEPS, sums[2] / STEPS, sums[3] / STEPS)
            transient = asymptotic = 0.0
            for i in range(4):
                for j in range(4):
                    transient += s[i] * products[i, j] * s[j]
                    asymptotic += e[i] * products[i, j] * e[j] if i < 3 and j < 3 else 0.0
            errors[number, 0] += np.log(products[4, 4] / transient) / replicates
            errors[number, 1] += np.log(products[4, 4] / asymptotic) / replicates
    return errors


def compiled_cpp(folder):
    """None where there is no compiler."""
    compiler = shutil.which("g++") or shutil.which("clang++")
    if compiler is None:
        return None
    library, source = Path(folder, "life_histories.so"), Path(__file__).with_suffix(".cpp")
    subprocess.run([compiler, "-O3", "-march=native", "-shared", "-fPIC", "-o", library, source], check=True)
    function = ctypes.CDLL(str(library)).life_histories
    function.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_long, ctypes.c_void_p]

    def run(table, replicates):
        errors = np.zeros((len(table), 2))
        function(table.ctypes.data, len(table), replicates, errors.ctypes.data)
        return errors

    return run
