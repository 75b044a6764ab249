"""Linear algebra without BLAS, whose rounding can change with its number of threads."""

import numpy as np

from fastdemog_kernels.sweep import sweep

#: A column with less than this share of its variance left is a combination of those before it.
ALIASED = 1e-9


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,jk->ik", left, right)


def transformed(covariance: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The covariance of some weighted sums, one for each column of `weights`."""
    return product(weights.T, product(covariance, weights))


def swept(covariance: np.ndarray, floors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy swept on as many leading columns as there are floors, and which of them were above their floor."""
    matrix, used = np.array(covariance, order="C"), np.zeros(len(floors), bool)
    sweep(matrix, np.array(floors, dtype=float), used)
    return matrix, used


def part(covariance: np.ndarray, *columns: np.ndarray | list[int]) -> np.ndarray:
    chosen = np.concatenate(columns).astype(int)
    return covariance[np.ix_(chosen, chosen)]
