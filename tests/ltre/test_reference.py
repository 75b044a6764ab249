"""Other people's data, against the values of other implementations."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastdemog as fd

HOOPOE = fd.MatrixModel(
    stages=["recruit", "adult", "immigrant"],
    matrix=[["f1 / 2 * phij", "f2 / 2 * phij", "f1 / 2 * phij"], ["phia"] * 3, ["omega"] * 3],
)
CANVASBACK = fd.MatrixModel(
    stages=["yearling", "adult"], matrix=[["0.5 * 0.80851007 * F * Sj", "0.5 * F * Sj"], ["Sa", "Sa"]]
)


@pytest.mark.parametrize("file", ["draws.csv", "draws_mcmc_list.rds", "draws_jagsui.RData"])
def test_hoopoe_matches_the_textbook_code(reference_data, file):
    folder = reference_data / "hoopoe"
    expected = pd.read_csv(folder / "expected_variance_ltre.csv", index_col=0)
    found = fd.transient_ltre(HOOPOE, folder / file)
    assert_allclose(found.variance_contribution.sel(parameter=list(expected)), expected, rtol=1e-10, atol=1e-16)
    expected = pd.read_csv(folder / "expected_sequential_ltre_mean.csv", index_col=0)
    found = fd.transient_ltre(HOOPOE, folder / file, design="sequential").sequential_contribution_mean
    assert list(found.step) == list(expected.index)
    assert_allclose(found.sel(parameter=list(expected)), expected, rtol=1e-10, atol=1e-16)


def test_canvasback_matches_every_expected_value(reference_data):
    expected = json.loads((reference_data / "canvasback/expected.json").read_text())

    def ltre(**options):
        return fd.transient_ltre(CANVASBACK, reference_data / "canvasback/females.csv", **options)

    variance, exact = ltre(), ltre(design="period", periods=expected["periods"], method="exact")
    found = {
        "growth_variance": variance.growth_variance,
        "variance_first_order": variance.variance_contribution,
        "variance_exact": ltre(method="exact").variance_contribution,
        "sequential_first_order_1961_to_1962": ltre(design="sequential").sequential_contribution.sel(step=1961),
        "period_first_order": ltre(design="period", periods=expected["periods"]).period_contribution,
        "period_exact": exact.period_contribution,
        "period_exact_initial_structure": exact.initial_structure_contribution,
        "projected_log_growth_difference": exact.period_difference,
    }
    assert list(variance.parameter) == expected["parameters"]
    assert set(expected) - set(found) == {"parameters", "periods", "period_axes"}
    for name, values in found.items():
        assert_allclose(values, expected[name], rtol=1e-9, atol=0, err_msg=name)


def test_albatross_loads_as_saved(reference_data):
    model = fd.MatrixModel(
        stages=["breed", "nonbreed"], matrix=[["Sa / 10", "Sa / 2"], ["Fec * Sj + Sa * 0.9", "Sa / 2"]]
    )
    found = fd.transient_ltre(model, reference_data / "albatross/rates.csv", method="exact")
    table = pd.read_csv(reference_data / "albatross/rates.csv").dropna()
    share = table["n.breed"] / (table["n.breed"] + table["n.nonbreed"])
    assert_allclose(found.variance_contribution.sum(), np.var(table.Sa + table.Fec * table.Sj * share, ddof=1))
