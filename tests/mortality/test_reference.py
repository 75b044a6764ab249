"""Published fits: eha's for oldmort, and BaSTA's for its own examples."""

import numpy as np
import pandas as pd
import pytest

from fastdemog._mortality.fit import fit_mortality


def basta(folder, name):
    table = pd.read_csv(folder / "mortality" / f"{name}_coefficients.csv", index_col=0)
    return table.rename(lambda term: "detection" if term == "pi" else term.replace("Sex", "").replace(".", "[") + "]")


@pytest.mark.filterwarnings("ignore:Nobody is observed before age 60")
@pytest.mark.parametrize("minimum_age", [60, 0])
def test_oldmort(reference_data, minimum_age):
    result = fit_mortality(
        reference_data / "mortality" / "oldmort.csv",
        models="gompertz",
        covariates="sex,region",
        reference={"sex": "male", "region": "town"},
        minimum_age=minimum_age,
        draws=1600,
        seed=1,
    ).squeeze()
    assert result["max_log_likelihood"] == pytest.approx(-7280.87, abs=0.01)
    terms = ["gamma[sex=female]", "gamma[region=industry]", "gamma[region=rural]"]
    np.testing.assert_allclose(result["coefficient_mle"].sel(term=terms), [-0.190, 0.207, 0.047], atol=0.002)


def test_basta_census(reference_data):
    path, expected = reference_data / "mortality" / "bastaCensDat.csv", basta(reference_data, "bastaCensOut")
    result = fit_mortality(path, models="gompertz", by="Sex", seed=1).squeeze().sel(term=list(expected.index))
    assert (abs(result["coefficient_mean"].values - expected["Mean"]) < expected["StdErr"] / 2).all()
    assert result["dic"] == pytest.approx(1971.7, abs=2)


def test_basta_recaptures(reference_data):
    path, expected = reference_data / "mortality" / "bastaCMRdat.csv", basta(reference_data, "bastaCMRout")
    result = fit_mortality(path, models="gompertz", by="Sex", covariates="Weight", seed=1).squeeze()
    means = result["coefficient_mean"].sel(term=list(expected.index)).values
    assert ((expected["Lower95%CI"] < means) & (means < expected["Upper95%CI"])).all()
