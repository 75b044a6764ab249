"""The life-cycle graphs of a stack of matrices (matrix, to stage, from stage).

Which stages lead to which is decided from the zeros alone, so rounding cannot change the answer. The whole stack is
one sparse graph, whose nodes are the stages of every matrix.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csgraph, csr_matrix

from fastdemog._asymptotics.perron import eigenvalues


@dataclass(frozen=True)
class Classes:
    """The groups of stages that all lead to one another. Each array is (matrix, stage).

    A matrix's eigenvalues are those of its classes. Taken class by class they stay accurate when two classes share
    one, where those of the whole matrix would lose half of their digits or more.
    """

    label: np.ndarray
    root: np.ndarray
    """The dominant eigenvalue of the stage's class."""
    moduli: np.ndarray
    """The moduli of the matrix's eigenvalues, in no order."""

    def within(self) -> np.ndarray:
        """True for the entries that link stages of one class."""
        return self.label[:, :, None] == self.label[:, None, :]


def find_classes(stack: np.ndarray) -> Classes:
    count, size, _ = stack.shape
    _, label = csgraph.connected_components(_graph(stack), connection="strong")
    by_class = np.argsort(label, kind="stable")
    class_size = np.bincount(label)[label[by_class]]
    root, moduli = np.empty(count * size), np.empty(count * size)
    for members in np.unique(class_size):
        nodes = by_class[class_size == members].reshape(-1, members)
        matrix, stage = np.divmod(nodes, size)
        values = eigenvalues(stack[matrix[:, :, None], stage[:, :, None], stage[:, None, :]])
        # In a cycle several eigenvalues share the largest modulus; the real positive one has the largest real part.
        root[nodes] = values.real.max(axis=1, keepdims=True)
        moduli[nodes] = np.abs(values)
    return Classes(label.reshape(count, size), root.reshape(count, size), moduli.reshape(count, size))


def reached_from(stack: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """True for the `sources` (matrix, stage), and for the stages that they lead to."""
    return np.isfinite(_steps_from(stack, sources))


def leading_to(stack: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """True for the `targets` (matrix, stage), and for the stages that lead to them."""
    return reached_from(stack.mT, targets)


def period(stack: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The greatest common divisor of the lengths of the loops in one class of each matrix; 0 where it has none."""
    links = (stack > 0) & members[:, :, None] & members[:, None, :]
    steps = _steps_from(links, members & (members.cumsum(axis=1) == 1))
    steps = np.where(members, steps, 0).astype(np.int32)
    detours = np.where(links, steps[:, None, :] + 1 - steps[:, :, None], 0)
    return np.gcd.reduce(detours, axis=(1, 2))


def _steps_from(stack: np.ndarray, sources: np.ndarray) -> np.ndarray:
    if not sources.any():
        return np.full(sources.shape, np.inf)
    steps = csgraph.dijkstra(_graph(stack), indices=np.flatnonzero(sources), min_only=True)
    return steps.reshape(sources.shape)


def _graph(stack: np.ndarray) -> csr_matrix:
    count, size, _ = stack.shape
    matrix, source, target = np.nonzero(stack.mT)
    links = (matrix * size + source, matrix * size + target)
    return csr_matrix((np.ones(len(matrix)), links), shape=(count * size, count * size))
