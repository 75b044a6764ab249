"""Dominant eigenvectors and well-conditioned eigenvalues of a stack of non-negative matrices."""

import numpy as np

# 2⁴² steps part two roots that differ by 1e-9, relatively.
_MOST_SQUARINGS = 42
_ATTEMPTS = 3
_SETTLED = 1e-9
_TINY = 1e-290


def dominant_vectors(stack: np.ndarray, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The right and left dominant eigenvectors, each summing to 1, and whether they settled.

    Powers of A + shift·I tend to the product of the two vectors. A shift of about the dominant eigenvalue makes this
    true of cycles too. Nothing is subtracted, so even the tiniest entries keep their relative accuracy.
    """
    count, size, _ = stack.shape
    vectors = np.ones((count, 2, size))
    active = np.arange(count)
    power = stack + shift[:, None, None] * np.eye(size)
    # A matrix whose powers leave the range of floats never settles, which the caller is told.
    with np.errstate(all="ignore"):
        for _ in range(_MOST_SQUARINGS):
            power /= np.einsum("kii->k", power)[:, None, None]
            power = power @ power
            latest = np.stack([power.sum(axis=2), power.sum(axis=1)], axis=1)
            latest /= latest.sum(axis=2, keepdims=True)
            steady = (np.abs(latest - vectors[active]) <= _SETTLED * latest + _TINY).all(axis=(1, 2))
            # The square of a matrix of trace 1 has trace 1 once a single eigenvalue is left.
            settled = steady & (np.abs(np.einsum("kii->k", power) - 1) < _SETTLED)
            vectors[active] = latest
            active, power = active[~settled], power[~settled]
            if not len(active):
                break
    return vectors[:, 0], vectors[:, 1], ~np.isin(np.arange(count), active)


def eigenvalues(irreducible: np.ndarray) -> np.ndarray:
    """All eigenvalues of irreducible matrices.

    LAPACK's own balancing fails on long life cycles with low survival and high fecundity, and λ₁ can then be out by a
    factor. In units that make the two dominant eigenvectors equal, λ₁ has the condition number 1.
    """
    if irreducible.shape[1] == 1:
        return irreducible[:, 0]
    values = np.empty(irreducible.shape[:2], dtype=complex)
    shift = np.exp(np.log(irreducible.sum(axis=1)).mean(axis=1))
    active = np.arange(len(irreducible))
    # Where the first shift is too far from λ₁ for the vectors to settle, the eigenvalues give a nearer one.
    for _ in range(_ATTEMPTS):
        right, left, settled = dominant_vectors(irreducible[active], shift)
        units = np.sqrt(np.fmax(right, _TINY) / np.fmax(left, _TINY))
        values[active] = np.linalg.eigvals(irreducible[active] * units[:, None, :] / units[:, :, None])
        active = active[~settled]
        shift = np.abs(values[active]).max(axis=1)
    return values
