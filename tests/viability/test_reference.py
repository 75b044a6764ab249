"""popbio's hudsonia, with the figures that popbio 2.8 gives for it, and a sample of COMADRE."""

import numpy as np
import pytest

import fastdemog as fd
from tests.viability.studies import simulate


@pytest.fixture
def hudsonia(reference_data):
    return {"model": {"matrices": reference_data / "matrices" / "hudsonia.rda"}}


def test_mean_matrix(hudsonia):
    found = fd.describe(hudsonia)
    assert found.dominant_eigenvalue == pytest.approx(0.9659819, abs=5e-8)
    # popbio rounds the moduli to five decimals first.
    assert found.damping_ratio == pytest.approx(1.38936, abs=2e-5)


def test_growth(hudsonia):
    result = simulate(hudsonia, {"stochastic_growth": {"divisor": "n-1"}}, steps=200_000, replicates=64, burn_in=100)
    assert result.log_stochastic_growth == pytest.approx(-0.0366, abs=1e-4)
    assert result.log_tuljapurkar_growth == pytest.approx(-0.037126, abs=5e-7)


def test_elasticities(hudsonia):
    result = simulate(hudsonia, {"stochastic_sensitivity": {}}, steps=100_000, replicates=8, burn_in=100)
    diagonal = np.diag(result.stochastic_elasticity_mean.sel(perturbation="total"))
    np.testing.assert_allclose(diagonal, [0.005, 0, 0.056, 0.081, 0.169, 0.334], atol=1e-3)


def test_quasi_extinction(hudsonia):
    """Without popbio's rounding of each stage. The expected values are themselves from 400,000 runs."""
    analysis = {"extinction": {"threshold": 10, "weights": [0, 1, 1, 1, 1, 1]}}
    result = simulate(hudsonia, analysis, steps=50, replicates=10**6, initial=[4264, 3, 30, 16, 25, 5], keep="summary")
    expected = np.array([0.021, 0.164, 0.456])
    allowed = 0.0005 + 3 * np.sqrt(expected * (1 - expected) * (1 / 4e5 + 1 / 1e6))
    assert (np.abs(result.extinction_probability.sel(step=[30, 40, 50]) - expected) < allowed).all()


def test_each_comadre_matrix_has_a_result_or_a_reason(reference_data):
    with pytest.warns(fd.FastdemogWarning):
        found = fd.describe(reference_data / "matrices" / "Comadre.rda")
    assert found.sizes["matrix"] == 150
    missing = found.dominant_eigenvalue.isnull().values
    assert missing.sum() == 3
    assert all("is missing (NA)" in note for note in found.notes.values[missing])
