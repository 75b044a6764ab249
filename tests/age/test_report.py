import numpy as np
import pytest
import xarray as xr

import fastdemog as fd
from fastdemog._report import accounting, colchero
from fastdemog._report.colchero_claims import Claim
from tests.age import naive
from tests.age.naive import NOISE, SHOCKS, run

FEW = {"mortality": ["gompertz", "constant"], "fecundity": "early-hump", "link": "logit"}


def verdicts(result):
    (section,) = colchero.sections(result)
    return dict(section.tables[0].rows)


def drawn(result, start):
    return [name for name, figure in fd.figures(result).items() if name.startswith(start) and figure.axes]


@pytest.fixture(scope="module")
def growth():
    return fd.run("colchero2019", replicates=200, set=FEW | {"shock_sd": [0, 0.5]}, threads=1)


@pytest.mark.parametrize(
    ("scores", "is_possibility", "expected"),
    [
        ([5, 4, 1, np.nan], False, "holds: 2/1/0"),
        ([5, -4], False, "in part: 1/0/1"),
        ([5, -4], True, "holds: 1/0/1"),
        ([1, -np.inf], True, "fails: 0/1/1"),
        ([1, -2], False, "unclear: 0/2/0"),
        ([np.nan], False, "not tested"),
    ],
)
def test_verdicts_count_the_cases(scores, is_possibility, expected):
    assert Claim("", lambda _: xr.DataArray(scores), is_possibility).verdict(None) == expected


def test_claims_follow_the_numbers(growth):
    ordered, lower = "Var[λ] is ordered negative < none < positive", "Shocks always lower the stage model's λ_s"
    assert verdicts(growth)[ordered] == "holds: 2/0/0"
    assert verdicts(growth.assign_coords(covariation=[1, 0, -1]))[ordered] == "fails: 0/0/2"
    assert verdicts(growth.assign(log_growth_mean=growth.log_growth_mean - 1))[lower] == "holds: 6/0/0"
    assert verdicts(growth.sel(covariation=[0]))[ordered] == "not tested"
    assert set(verdicts(growth * np.nan).values()) == {"not tested"}


def test_the_figures_of_the_paper_are_drawn(growth):
    assert len(drawn(growth, "colchero")) == 4
    assert len(drawn(growth.isel(adults=[1], mortality=[1], covariation=[2]), "colchero")) == 4


def test_the_extinction_study():
    changes = FEW | {"shock_sd": [0.25, 1], "run.initial_total": 100}
    result = fd.run("colchero2019-extinction", replicates=64, steps=300, set=changes, threads=1)
    assert verdicts(result)["Positive covariation gives more risk than none"].startswith("holds")
    assert len(drawn(result, "colchero")) == 2


def test_both_studies_have_the_same_life_histories():
    first, second = map(fd.load_study, ("colchero2019", "colchero2019-extinction"))
    assert (first.model, first.rates, first.correlations) == (second.model, second.rates, second.correlations)


def test_other_studies_get_their_accounts_and_nothing_of_the_paper():
    result = fd.run("age-structured", replicates=100, threads=1)
    accounts, density = accounting.sections(result)
    assert colchero.sections(result) == []
    assert accounts.tables[0].rows[0][0] == pytest.approx(result.mean_growth.values.mean(), rel=1e-12)
    assert accounts.tables[1].rows[0][0] == pytest.approx(result.growth_variance.values.mean(), rel=1e-12)
    assert "Kullback–Leibler loss" in density.answer[1]
    assert {"growth-variance-components", "growth-density"} <= set(drawn(result, "growth"))


def test_tuljapurkar_approximation_of_an_age_model():
    p, b = np.array([0.5, 0.8, 0.6]), np.array([0, 0.9, 1.2])
    rates = {name: noise | {"sd": 0.3} for name, noise in NOISE.items()}
    settings = {"replicates": 8, "steps": 2000}
    result = run(
        {"survival": p, "fecundity": b, **SHOCKS}, rates=rates, run=settings, analysis={"stochastic_growth": {}}
    )
    shocks = result.rates.values.reshape(-1, 2)
    matrices = np.array([naive.leslie(naive.shocked(p, e, "logit"), b * np.exp(f)) for e, f in shocks])
    (value, right), (_, left) = naive.eigen(matrices.mean(axis=0)), naive.eigen(matrices.mean(axis=0).T)
    expected = np.log(value) - (left @ matrices @ right / (left @ right)).var() / (2 * value**2)
    assert result.log_tuljapurkar_growth == pytest.approx(expected, abs=5e-5)
