import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib.figure import Figure

import fastdemog
from fastdemog._cli.mortality import command
from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._mortality import sampling
from fastdemog._mortality.families import MODELS
from fastdemog._mortality.fit import fit_mortality
from fastdemog._mortality.posterior import posterior_draws, ranked_models
from fastdemog._report.mortality import sections
from fastdemog._store.reading import open_result
from scripts.mortality_records import BATHTUB, GOMPERTZ, census, cumulative_hazard, examples, recaptures

EXAMPLES = Path(fastdemog.__file__).parent / "examples"
pytestmark = pytest.mark.filterwarnings("ignore::fastdemog._errors.FastdemogWarning")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("mortality") / "fit.h5"
    table = recaptures("gompertz", GOMPERTZ, 200, 1, effect=0.3, years=12)
    table["Site"] = np.where(table.index % 2, "north", "south $1^$")
    options = {"by": "Sex", "covariates": ["Weight", "Site"], "minimum_age": 1, "draws": 1600, "seed": 1}
    return path, fit_mortality(table, models=["exponential", "gompertz"], out=path, **options)


def test_the_exponential_has_its_closed_form():
    table = pd.DataFrame({"enter": [0, 1, 2, 0.5] * 20, "exit": [3, 2, 7, 4.5] * 20, "event": [1, 0, 1, 1] * 20})
    result = fit_mortality(table, models="exponential", seed=1).squeeze()
    best = 60 * np.log(60 / 260) - 60
    assert result["max_log_likelihood"] == pytest.approx(best, abs=1e-8)
    assert result["coefficient_mle"] == pytest.approx(60 / 260, rel=1e-5)
    assert result["aic"] == pytest.approx(2 - 2 * best)
    deviance = -2 * (60 * np.log(result["coefficient"].values) - 260 * result["coefficient"].values)
    assert result["dic"] == pytest.approx(deviance.mean() + deviance.var(ddof=1) / 2)
    expectancy = 1 / result["coefficient_quantile"].values[::-1]
    np.testing.assert_allclose(result["remaining_life_expectancy"], expectancy, rtol=0.02)


def test_kaplan_meier_allows_for_late_entry():
    table = pd.DataFrame({"enter": [0, 0, 0, 1.5, 2.5], "exit": [1, 2, 3, 4, 3], "event": [1, 1, 0, 1, 1]})
    result = fit_mortality(table, models="exponential", draws=800, seed=1).squeeze()
    observed = result["observed_survivorship"].sel(age=[0.5, 1.5, 2.5, 3.5, 4], method="nearest")
    np.testing.assert_allclose(observed, [1, 2 / 3, 4 / 9, 8 / 27, 0])
    assert result["observed_hazard"].sel(age=0.9, method="nearest") == pytest.approx(1 / 0.6)


@pytest.mark.parametrize("simulate", [census, recaptures])
def test_curves_and_non_parametric_estimates_follow_the_truth(simulate):
    truth = GOMPERTZ["Male"]
    result = fit_mortality(simulate("gompertz", {"Male": truth}, 6000, 1), models="gompertz", draws=800, seed=1)
    result = result.squeeze().sel(age=slice(0, 10), quantile=0.5)
    true = xr.DataArray(np.exp(-cumulative_hazard("gompertz", truth, result["age"].values)), dims="age")
    assert abs(result["survivorship"] - true).max() < 0.03
    assert result["observed_survivorship"].count() > 10
    assert abs(result["observed_survivorship"] - true).max() < 0.03
    assert abs(np.log(result["observed_hazard"] / result["hazard"])).max() < 0.3


@pytest.mark.parametrize("simulate", [census, recaptures])
def test_intervals_cover_the_truth(simulate):
    truth = {"b0": -2.5, "b1": 0.2, "detection": 0.6, "recovery": 0.3, "recovery_unknown_birth": 0.3}
    errors = []
    for seed in range(80):
        table = simulate("gompertz", {"Male": GOMPERTZ["Male"]}, 300, seed)
        result = fit_mortality(table, models="gompertz", draws=800, seed=seed, threads=1).squeeze()
        true = [truth[term] for term in result["term"].values]
        errors.append((result["coefficient_mean"].values - true) / result["coefficient_sd"].values)
    assert (np.abs(errors) < 1.96).mean() > 0.88
    assert 0.75 < np.std(errors) < 1.25
    assert np.abs(np.mean(errors, axis=0)).max() < 3.5 / np.sqrt(len(errors))


@pytest.mark.parametrize("simulate", [census, recaptures])
@pytest.mark.parametrize(
    ("model", "truth", "word"),
    [("gompertz-bathtub", BATHTUB["Female"], "bathtub"), ("weibull", {"b0": 2.2, "b1": 0.12}, "weibull")],
)
def test_the_ranking_finds_a_clear_shape(simulate, model, truth, word):
    result = fit_mortality(simulate(model, {"Female": truth}, 1200, 1), draws=1600, seed=1)
    assert result["model"].values.tolist() == list(MODELS)
    assert word in ranked_models(result)[0]
    best = result["max_log_likelihood"].to_series()
    for family in ("gompertz", "weibull", "logistic"):
        assert best["exponential"] - 0.01 < best[family] < best[f"{family}-makeham"] + 0.01


def test_a_fit_depends_only_on_the_records_and_the_seed():
    def fit(models, threads, seed=7):
        path = EXAMPLES / "recapture-records.csv"
        result = fit_mortality(path, models=models, by="Sex", draws=800, seed=seed, threads=threads)
        return result[["coefficient", "dic", "max_log_likelihood", "hazard"]].sel(model="weibull")

    alone = fit("weibull", 1)
    xr.testing.assert_equal(alone, fit("weibull", 3))
    xr.testing.assert_equal(alone, fit("gompertz,weibull", 2))
    assert not alone.equals(fit("weibull", 1, seed=8))


def test_a_fit_that_did_not_converge_is_not_ranked(monkeypatch, tmp_path):
    monkeypatch.setattr(sampling, "_THINNING", (1,))
    with pytest.warns(FastdemogWarning, match="Not converged, and so not ranked: logistic-bathtub"):
        path = EXAMPLES / "census-records.csv"
        result = fit_mortality(path, models="logistic-bathtub", draws=800, seed=1, out=tmp_path / "fit.h5")
    ranking, coefficients, _ = sections(result)
    assert ranking.tables[0].rows[0][0] == "not converged"
    assert "not converged" in coefficients.title
    with pytest.raises(InputError, match="none of its models converged"):
        posterior_draws(tmp_path / "fit.h5")
    with pytest.warns(FastdemogWarning, match="did not converge"):
        posterior_draws(tmp_path / "fit.h5", model="logistic-bathtub")


def test_priors_that_hold_a_fit_back_are_reported_and_can_be_widened():
    days = 3650 * np.random.default_rng(0).weibull(2, 200)
    table = pd.DataFrame({"enter": 0, "exit": days, "event": True})
    narrow, wide = (fit_mortality(table, models="logistic", draws=1600, seed=1, prior_scale=x) for x in (0.3, 10))
    assert "--prior-scale" in narrow.attrs["notes"]
    assert "--prior-scale" not in wide.attrs["notes"]
    assert narrow["max_log_likelihood"].item() == pytest.approx(wide["max_log_likelihood"].item(), abs=0.01)


def test_the_stored_result_is_the_returned_one(stored):
    path, result = stored
    with open_result(path) as opened:
        xr.testing.assert_equal(opened.load(), result)
        assert opened.attrs["seed"] == 1
        assert 'by = "Sex"' in opened.attrs["study"]
    with pytest.raises(InputError, match="already exists"):
        fit_mortality(EXAMPLES / "census-records.csv", out=path)


def test_posterior_draws(stored):
    path, result = stored
    found = posterior_draws(path, group="Male", covariates={"Weight": 2, "Site": "south $1^$"})
    draws = result["coefficient"].sel(model="gompertz")
    assert (found.model, found.minimum_age, list(found.draws)) == ("gompertz", 1, ["b0", "b1"])
    np.testing.assert_array_equal(found.draws["b1"], draws.sel(term="b1[Male]"))
    lighter = posterior_draws(path, group="Male", covariates={"Weight": 1, "Site": "north"})
    step = draws.sel(term=["gamma[Weight]", "gamma[Site=south $1^$]"]).sum("term")
    np.testing.assert_allclose(found.hazard_factor / lighter.hazard_factor, np.exp(step))
    with pytest.warns(FastdemogWarning, match="Site = 'north'"):
        assert (posterior_draws(path, model="exponential", group="Female").hazard_factor == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Choose the group: Female, Male"),
        ({"group": "male"}, "Did you mean 'Male'"),
        ({"model": "weibull"}, "was not fitted"),
        ({"group": "Male", "covariates": {"Wieght": 1}}, "Did you mean 'Weight'"),
        ({"group": "Male", "covariates": {"Weight": "heavy"}}, "not a finite number"),
        ({"group": "Male", "covariates": {"Site": "east"}}, "no level 'east'"),
    ],
)
def test_posterior_draws_refuses_what_was_not_fitted(stored, options, message):
    with pytest.raises(InputError, match=message):
        posterior_draws(stored[0], **options)


@pytest.mark.parametrize(
    "options",
    [
        {"models": "gomperts"},
        {"models": []},
        {"seed": -1},
        {"threads": 0},
        {"draws": 10**9},
        {"minimum_age": float("nan")},
        {"prior_scale": 0},
        {"date_order": "dmy"},
        {"by": ["Sex"]},
        {"marked_at_birth": True},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(InputError, match=f"^{next(iter(options))}: "):
        fit_mortality(EXAMPLES / "census-records.csv", **options)


def test_the_report_draws_every_group(stored):
    with open_result(stored[0]) as result:
        (plot,) = sections(result)[2].plots
        figure = Figure()
        plot.draw(figure)
    figure.savefig(io.BytesIO())
    assert [text.get_text() for text in figure.axes[1].get_legend().texts] == ["Female", "Male"]


def test_the_command_prints_the_ranking_and_stores_the_fit(tmp_path):
    data, out = str(EXAMPLES / "census-records.csv"), str(tmp_path / "fit.h5")
    options = ["--models", "gompertz,gompertz-bathtub", "--covariates", "sex", "--reference", "sex=Male", "--seed", "3"]
    printed = CliRunner().invoke(command, [data, *options, "--draws", "1600", "-o", out], catch_exceptions=False).stdout
    assert "The best model by DIC is gompertz-bathtub." in printed
    assert "gamma[Sex=Female]" in printed
    with open_result(out) as result:
        assert f"{float(result['dic'].sel(model='gompertz')):.1f}" in printed


def test_the_examples_are_what_their_script_writes():
    for name, text in examples().items():
        assert (EXAMPLES / name).read_text("utf-8") == text
