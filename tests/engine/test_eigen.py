import numpy as np
import pytest

from fastdemog._models.dynamics import dominant
from tests.engine.graphs import columns_of, run


def eigen(matrices, closed_form=False):
    matrices = np.array(matrices, float)
    count, size, _ = matrices.shape
    nodes = columns_of(np.tile(matrices.reshape(count, -1), (2, 1)))
    entries = dict(zip(np.ndindex(size, size), nodes, strict=True))
    found = dominant(entries, size, nodes[0].graph.node(0), closed_form=closed_form)
    rows = run([found.value, *found.right, *found.left], count).rows[0]
    return rows[:, 0], rows[:, 1 : 1 + size], rows[:, 1 + size :]


@pytest.mark.parametrize(
    ("size", "closed_form"), [(1, False), (2, True), (2, False), (3, False), (7, False), (25, False)]
)
def test_sparse_matrices_match_lapack(size, closed_form):
    generator = np.random.default_rng(size)
    matrices = generator.exponential(size=(50, size, size)) * (generator.random((50, size, size)) < 0.3)
    matrices += 0.3 * np.roll(np.eye(size), 1, axis=0)
    value, right, left = eigen(matrices, closed_form)
    np.testing.assert_allclose(value, np.abs(np.linalg.eigvals(matrices)).max(axis=1), rtol=1e-12)
    np.testing.assert_allclose(np.einsum("kij,kj->ki", matrices, right), value[:, None] * right, rtol=1e-11)
    np.testing.assert_allclose(np.einsum("kij,ki->kj", matrices, left), value[:, None] * left, rtol=1e-11)
    np.testing.assert_allclose([right.sum(axis=1), (left * right).sum(axis=1)], 1, rtol=1e-13)


def test_a_pure_cycle():
    (value,), (right,), _ = eigen([[[0, 0, 2], [0.3, 0, 0], [0, 0.6, 0]]])
    assert value == pytest.approx(0.36 ** (1 / 3), rel=1e-13)
    np.testing.assert_allclose(right[1:] / right[:-1], [0.3 / value, 0.6 / value], rtol=1e-12)


def test_entries_of_very_different_sizes_keep_small_components():
    (value,), (right,), _ = eigen([[[0, 0, 1e12], [1e-8, 0, 0], [0, 1e-4, 0.5]]])
    assert value**2 * (value - 0.5) == pytest.approx(1, rel=1e-12)
    np.testing.assert_allclose(right[1:] / right[:-1], [1e-8 / value, 1e-4 / (value - 0.5)], rtol=1e-11)


def test_the_closed_form_agrees_with_the_general_path_on_reducible_matrices():
    matrices = [[[a, b], [c, d]] for a in (0, 0.5, 0.9) for b in (0, 2) for c in (0, 0.3) for d in (0, 0.5)]
    for closed, general in zip(eigen(matrices, True)[:2], eigen(matrices)[:2], strict=True):
        np.testing.assert_allclose(closed, general, atol=1e-12)


def test_a_lane_does_not_depend_on_its_neighbours():
    quick, slow = [[1, 2, 3], [4, 5, 6], [7, 8, 9]], [[1, 1e-9, 0], [0, 1, 1e-9], [1e-9, 0, 1]]
    for alone, together in zip(eigen([quick] * 8), eigen([quick] + [slow] * 7), strict=True):
        np.testing.assert_array_equal(alone[0], together[0])
