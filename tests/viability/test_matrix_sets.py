"""A short set of matrices is projected by one operation, which must round as the general path does."""

import numpy as np
import pytest

from tests.viability.studies import simulate


@pytest.mark.parametrize(("count", "replicates"), [(2, 1), (4, 45), (8, 150), (9, 20)])
def test_same_bits_as_entry_by_entry(count, replicates):
    generator = np.random.default_rng(count)
    matrices = generator.uniform(size=(count, 5, 5)) * (generator.uniform(size=(5, 5)) < 0.7)
    matrices[:, 0, 0], matrices[:, 3] = 0.3, 0
    run = {"initial": [1, 2, 3, 4, 5], "steps": 30, "replicates": replicates, "keep": "trajectories"}
    fused = simulate({"model": {"matrices": matrices}}, {}, **run)
    # A multiplier that is 1 only when it is run keeps the entries apart.
    apart = simulate({"model": {"matrices": matrices, "multiplier": "t >= 0"}}, {}, **run)
    np.testing.assert_array_equal(fused.structure, apart.structure)
    growths = np.einsum("kij,rtj->rtk", matrices, fused.structure.values)
    assert np.isclose(growths, fused.growth.values[..., None], rtol=1e-13, atol=0).any(axis=-1).all()
