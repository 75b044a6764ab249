"""Least squares on a covariance matrix. Unlike LAPACK's, its rounding does not depend on a number of threads."""

import numpy as np

from fastdemog_kernels.compiling import kernel


@kernel
def sweep(matrix: np.ndarray, floors: np.ndarray, swept: np.ndarray) -> None:
    """Sweep the leading columns in order and in place (Goodnight 1979), but not one whose pivot is at its floor.

    The swept block becomes minus its inverse, its rows hold the other columns' coefficients, and the rest is the
    covariance of their residuals.
    """
    size = len(matrix)
    for k in range(len(floors)):
        pivot = matrix[k, k]
        swept[k] = pivot > floors[k]
        if swept[k]:
            source = matrix[k]
            for i in range(size):
                if i != k:
                    row, factor = matrix[i], matrix[i, k] / pivot
                    for j in range(size):
                        row[j] -= factor * source[j]
                    row[k] = factor
            for j in range(size):
                source[j] /= pivot
            source[k] = -1.0 / pivot
