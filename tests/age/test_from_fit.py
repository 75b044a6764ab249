import tomllib

import numpy as np
import pytest

import fastdemog as fd
from fastdemog import examples
from tests.age import naive
from tests.age.naive import run

MODEL = {"last_age": 10, "maturity": 2, "fecundity": 0.4}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "fit.h5"
    records = examples.data_sets()["census-records"]
    with pytest.warns(fd.FastdemogWarning, match="left out"):
        fd.fit_mortality(records, covariates=["Sex"], models=["gompertz"], minimum_age=1, draws=3200, seed=1, out=path)
    return path


def test_each_replicate_takes_one_whole_draw(fit):
    mortality = {"fit": fit, "covariates": {"Sex": "Male"}}
    result = run(MODEL | {"mortality": mortality, "juvenile_survival": 0.6}, run={"replicates": 300})
    with fd.open_result(fit) as stored:
        b0, b1, gamma = stored.coefficient.sel(model="gompertz", term=["b0", "b1", "gamma[Sex=Male]"]).values.T[
            ..., None
        ]
    survival = np.exp(-np.diff(np.exp(b0 + gamma) * np.expm1(b1 * np.arange(11)) / b1))
    matrices = [naive.leslie([0.6, *p], 0.4 * (np.arange(11) >= 2)) for p in survival]
    possible = np.linalg.eigvals(matrices).real.max(axis=1)
    assert abs(result.log_growth.values[:, None] - np.log(possible)).min(axis=1).max() < 1e-12
    assert result.log_growth_sd == pytest.approx(np.log(possible).std(), rel=0.2)
    assert result.growth_variance.max() < 1e-24

    study = tomllib.loads(result.attrs["study"])
    assert "fit" not in study["model"]["mortality"]
    assert fd.run(study).log_growth.equals(result.log_growth)


def test_an_axis_compares_parts_of_a_fit(fit):
    options = {sex: {"fit": fit, "covariates": {"Sex": sex}} for sex in ("Female", "Male")}
    model, settings = MODEL | {"juvenile_survival": 0.6}, {"common_random_numbers": True}
    both = run(model | {"mortality": {"axis": "sex", "options": options}}, grid={"sex": list(options)}, run=settings)
    for sex, mortality in options.items():
        alone = run(model | {"mortality": mortality}, run=settings)
        np.testing.assert_allclose(both.log_growth.sel(sex=sex), alone.log_growth, rtol=1e-12)


def test_ages_below_the_fit_need_a_survival_of_their_own(fit):
    with pytest.raises(fd.InputError, match=r"starts at age 1\. Give `juvenile_survival`"):
        run(MODEL | {"mortality": {"fit": fit, "covariates": {"Sex": "Male"}}})
