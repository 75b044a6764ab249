"""Rank-normalised split R-hat and effective sample size (Vehtari et al. 2021, Bayesian Analysis 16: 667)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]
LARGEST_R_HAT = 1.01
LEAST_EFFECTIVE_SIZE = 400


@dataclass(frozen=True)
class Diagnostics:
    r_hat: Array
    effective_size: Array

    @property
    def converged(self) -> bool:
        return bool((self.r_hat <= LARGEST_R_HAT).all() and (self.effective_size >= LEAST_EFFECTIVE_SIZE).all())


def diagnose(draws: Array) -> Diagnostics:
    """`draws` is (quantity, chain, draw). R-hat is the worse of those for the ranks and for the spread of chains."""
    half = draws.shape[2] // 2
    halves = draws[:, :, : 2 * half].reshape(len(draws), -1, half)
    count = halves[0].size
    # Tied values share the mean of their ranks, which can end in a half.
    scores = ndtri((np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25))
    r_hat, effective_size = np.empty(len(draws)), np.empty(len(draws))
    with np.errstate(divide="ignore", invalid="ignore"):
        for index, chains in enumerate(halves):
            bulk, folded = _normal_scores(chains, scores), _normal_scores(np.abs(chains - np.median(chains)), scores)
            r_hat[index] = np.sqrt(np.max([np.divide(*_variances(each)) for each in (bulk, folded)]))
            effective_size[index] = _effective_size(bulk)
    return Diagnostics(np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(effective_size))


def _normal_scores(chains: Array, scores: Array) -> Array:
    _, position, ties = np.unique(chains, return_inverse=True, return_counts=True)
    return scores[2 * ties.cumsum() - ties - 1][position].reshape(chains.shape)


def _variances(chains: Array) -> tuple[float, float]:
    """Over all chains, and within one."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within * (length - 1) / length + chains.mean(axis=1).var(ddof=1), within


def _effective_size(chains: Array) -> float:
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0))[:length] / length
    total, within = _variances(chains)
    correlation = 1 - (within - covariance) / total
    correlation[0] = 1
    # Geyer's initial monotone sequence: sums of pairs are positive and falling, until noise takes over.
    pairs = np.minimum.accumulate(correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(chains.size / np.maximum(2 * np.maximum(pairs, 0).sum() - 1, 1 / np.log10(chains.size)))
