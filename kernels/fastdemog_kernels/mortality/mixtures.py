"""Mixtures that imitate a posterior, for the sampler to propose from.

A mixture is (component, 2 + D, D + 1) for blocks of at most D parameters. In each component, row 0 holds its weight and
the logarithm of its weight over its determinant, row 1 its mean, and the rest the Cholesky factor of its covariance.
"""

import math

import numpy as np

from fastdemog_kernels.compiling import kernel, leaf, subroutine
from fastdemog_kernels.elementary import exp_bounded
from fastdemog_kernels.simd import LANES, VECTOR, Real, at_least, fma, lane, load, real, store

#: Each component is shrunk towards the whole as if by this many points, so that none collapses on a repeated point.
_SHRINKAGE = 0.5


@leaf
def distance(mixture: np.ndarray, component: int, size: int, point: int, scratch: int) -> Real:
    """The squared Mahalanobis distance of the vectors at `point`."""
    total = real(0.0)
    for row in range(size):
        rest = load(point + row * VECTOR) - mixture[component, 1, row]
        for column in range(row):
            rest = fma(load(scratch + column * VECTOR), -mixture[component, 2 + row, column], rest)
        rest *= 1.0 / mixture[component, 2 + row, row]
        store(scratch + row * VECTOR, rest)
        total = fma(rest, rest, total)
    return total


@leaf
def _across_lanes(x: Real) -> float:
    total = 0.0
    for index in range(LANES):
        total += lane(x, index)
    return total


@subroutine
def _estimate(mixture: np.ndarray, component: int, points: np.ndarray, shares: np.ndarray, whole: np.ndarray) -> None:
    """One component from each point's share in it. `whole` is the covariance of all points."""
    teams, size = points.shape[0], points.shape[1]
    first, share, stride = np.int64(points.ctypes.data), np.int64(shares.ctypes.data), size * VECTOR
    total = real(0.0)
    for team in range(teams):
        total += load(share + team * VECTOR)
    mass, log_determinant = _across_lanes(total) + 1e-100, 0.0
    for row in range(size):
        total = real(0.0)
        for team in range(teams):
            total = fma(load(share + team * VECTOR), load(first + team * stride + row * VECTOR), total)
        mixture[component, 1, row] = _across_lanes(total) / mass
        for column in range(row + 1):
            total = real(0.0)
            for team in range(teams):
                one = load(first + team * stride + row * VECTOR) - mixture[component, 1, row]
                other = load(first + team * stride + column * VECTOR) - mixture[component, 1, column]
                total = fma(load(share + team * VECTOR) * one, other, total)
            rest = (_across_lanes(total) + _SHRINKAGE * whole[row, column]) / (mass + _SHRINKAGE)
            for inner in range(column):
                rest -= mixture[component, 2 + row, inner] * mixture[component, 2 + column, inner]
            if column < row:
                mixture[component, 2 + row, column] = rest / mixture[component, 2 + column, column]
            else:
                mixture[component, 2 + row, row] = math.sqrt(max(rest, 1e-14 * whole[row, row]))
                log_determinant += math.log(mixture[component, 2 + row, row])
    mixture[component, 0, 0] = mass / (teams * LANES)
    mixture[component, 0, 1] = math.log(mixture[component, 0, 0]) - log_determinant


@kernel
def fit_mixture(
    mixture: np.ndarray, points: np.ndarray, whole: np.ndarray, rounds: int, shares: np.ndarray, scratch: np.ndarray
) -> None:
    """Improve a mixture of normals by expectation–maximisation.

    `points` is (team, parameter, lane). `shares` (component, team, lane) and `scratch` (parameter, lane) are scratch.
    """
    components, teams, size = len(mixture), points.shape[0], points.shape[1]
    stride, spare = teams * VECTOR, np.int64(scratch.ctypes.data)
    for _ in range(rounds):
        for team in range(teams):
            point = np.int64(points.ctypes.data) + team * size * VECTOR
            share = np.int64(shares.ctypes.data) + team * VECTOR
            best, total = real(-math.inf), real(0.0)
            for component in range(components):
                density = mixture[component, 0, 1] - 0.5 * distance(mixture, component, size, point, spare)
                store(share + component * stride, density)
                best = at_least(best, density)
            for component in range(components):
                density = exp_bounded(at_least(load(share + component * stride) - best, -60.0))
                store(share + component * stride, density)
                total += density
            for component in range(components):
                store(share + component * stride, load(share + component * stride) / total)
        for component in range(components):
            _estimate(mixture, component, points, shares[component], whole)
