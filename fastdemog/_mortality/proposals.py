"""Blocks of coefficients, and the mixtures that the sampler proposes them from."""

import numpy as np
from numpy.typing import NDArray

from fastdemog._mortality.families import MODELS
from fastdemog._mortality.priors import Coefficients
from fastdemog_kernels.mortality.mixtures import fit_mixture
from fastdemog_kernels.simd import LANES

Array = NDArray[np.float64]
#: The most coefficients of several groups that are proposed at once. Beyond it a mixture imitates them too poorly.
_LARGEST_JOINT_BLOCK = 8
#: Weights of two safety nets: the whole posterior widened, and the prior, which finds regions where the data are mute.
_WIDE, _PRIOR = 0.08, 0.02


def blocks_of(coefficients: Coefficients, groups: int) -> NDArray[np.int64]:
    """Rows of (stage, first coefficient, coefficients, first group, groups)."""
    size, per_group = len(coefficients.labels), len(MODELS[coefficients.model])
    if groups == 1 or size <= _LARGEST_JOINT_BLOCK:
        return np.array([(0, 0, size, 0, groups)], np.int64)
    blocks = [(0, group * per_group, per_group, group, 1) for group in range(groups)]
    if size > groups * per_group:
        blocks.append((1, groups * per_group, size - groups * per_group, 0, groups))
    return np.array(blocks, np.int64)


def fit_proposals(
    points: Array, blocks: NDArray[np.int64], coefficients: Coefficients, components: int, random: np.random.Generator
) -> Array:
    """A mixture for each block, imitating `points` (team, coefficient, lane)."""
    widest = blocks[:, 2].max()
    mixtures = np.zeros((len(blocks), components + 2, widest + 2, widest + 1))
    prior_mean, prior_sd = coefficients.prior_moments()
    shares, scratch = np.empty((components, len(points), LANES)), np.empty((widest, LANES))
    for mixture, (_, first, size, _, _) in zip(mixtures, blocks, strict=True):
        own = slice(first, first + size)
        teams = np.ascontiguousarray(points[:, own])
        columns = teams.transpose(1, 0, 2).reshape(size, -1)
        mean = columns.mean(axis=1)
        centred = columns - mean[:, None]
        # einsum gives the same bits however many threads BLAS has.
        whole = np.einsum("ik,jk->ij", centred, centred) / centred.shape[1]
        whole += np.diag(1e-9 * whole.diagonal() + 1e-24 * (1 + mean**2))
        factor = np.linalg.cholesky(whole)
        _set(mixture[0], _WIDE, mean, 1.5 * factor)
        _set(mixture[1], _PRIOR, prior_mean[own], np.diag(prior_sd[own]))
        fitted = mixture[2:]
        fitted[:, 1, :size] = columns[:, random.integers(columns.shape[1], size=components)].T
        fitted[:, 2 : 2 + size, :size] = factor
        fit_mixture(fitted, teams, whole, 2 * components, shares, scratch)
        fitted[:, 0, 0] *= 1 - _WIDE - _PRIOR
        fitted[:, 0, 1] += np.log(1 - _WIDE - _PRIOR)
        # Student's t is wider than the normal of the same scale.
        fitted[:, 2:] *= 0.95
        fitted[:, 0, 1] -= size * np.log(0.95)
    return mixtures


def _set(component: Array, weight: float, mean: Array, factor: Array) -> None:
    component[0, :2] = weight, np.log(weight) - np.log(factor.diagonal()).sum()
    component[1, : len(mean)] = mean
    component[2 : 2 + len(mean), : len(mean)] = factor
