"""Each design against its twin, on data and in runs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdemog as fd
from fastdemog._report import koons_trend, ltre
from fastdemog._report.drawing import draw
from tests.ltre.naive import Twin
from tests.ltre.simulated import MODEL, PERIODS, STEPS, draws, table, twin

METHODS = pytest.mark.parametrize("method", ["first-order", "exact"])
CONVENTIONS = pytest.mark.parametrize("convention", ["relative", "column-sum"])
DATA = draws()


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-8, atol=1e-11, equal_nan=False)


@METHODS
@CONVENTIONS
def test_variance(method, convention):
    found = fd.transient_ltre(MODEL, DATA, method=method, stage_sensitivity=convention, pairs=True).sel(draw=3)
    own = twin(DATA, 2, relative=convention == "relative")
    pairs, variance, totals = own.pairs(method == "exact"), own.projected.var(ddof=1), DATA["N"][2].sum(axis=0)
    close(found.variance_pair_contribution, pairs)
    close(found.variance_contribution, pairs.sum(axis=1))
    close(found.variance_share, pairs.sum(axis=1) / pairs.sum())
    close(found.growth_variance, variance)
    close(found.log_growth, np.log(own.projected).mean())
    close(found.variance_residual, variance - pairs.sum())
    close(found.variance_error, np.log(variance / pairs.sum()))
    close(found.variance_remainder, np.var(totals[1:] / totals[:-1], ddof=1) - variance)


@METHODS
@CONVENTIONS
def test_sequential(method, convention):
    found = fd.transient_ltre(MODEL, DATA, design="sequential", method=method, stage_sensitivity=convention, years=1990)
    own, found = twin(DATA, 1, relative=convention == "relative"), found.sel(draw=2)
    parts, totals = own.sequential(method == "exact"), DATA["N"][1].sum(axis=0)
    assert list(found.step) == list(range(1990, 1990 + STEPS - 1))
    close(found.sequential_contribution, parts)
    close(found.growth, own.projected)
    close(found.growth + found.growth_remainder, totals[1:] / totals[:-1])
    close(found.sequential_average, parts.mean(axis=0))
    close(found.sequential_share, abs(parts).sum(axis=0) / abs(parts).sum())
    close(found.sequential_residual, np.diff(own.projected) - parts.sum(axis=1))
    close(found.sequential_change + found.sequential_remainder, np.diff(totals[1:] / totals[:-1]))


@METHODS
def test_period(method):
    found = fd.transient_ltre(MODEL, table(DATA), design="period", method=method, periods=PERIODS)
    own, totals = twin(DATA), DATA["N"][0].sum(axis=0)
    parts, start = own.period(slice(0, 4), slice(4, 8), method == "exact")
    difference = own.log_growth(own.rates[4:], own.structure[4]) - own.log_growth(own.rates[:4], own.structure[0])
    assert "draw" not in found.dims and "period_contribution_mean" not in found
    close(found.period_contribution, parts)
    close(found.get("initial_structure_contribution", 0), start)
    close(found.period_rate_contribution, parts.sum(axis=(1, 2)))
    close(found.period_share, abs(parts) / abs(parts).sum())
    close(found.period_residual, difference - parts.sum() - start)
    close(found.period_remainder, np.log(totals[8] * totals[0] / totals[4] ** 2) / 4 - difference)


def test_realtime_elasticities():
    found, own = fd.transient_ltre(MODEL, table(DATA), design="elasticity"), twin(DATA)
    close(found.realtime_elasticity, own.elasticities(own.rates, own.structure[0]))


@METHODS
def test_two_places(method):
    other = draws(seed=2)
    found = fd.transient_ltre(MODEL, table(DATA), versus=table(other, first_year=3), design="sequential", method=method)
    first, second = twin(DATA), twin(other)
    parts = [first.parts(a, b, method == "exact") for a, b in zip(first.theta[2:], second.theta, strict=False)]
    assert list(found.step) == list(range(3, 9)) and "3 to 8" in found.notes
    close(found.sequential_contribution, parts)

    found = fd.transient_ltre(MODEL, table(DATA), versus=other, design="period", method=method).sel(draw=1)
    joined = Twin(first.matrix, np.vstack([first.rates, second.rates]), np.vstack([first.structure, second.structure]))
    close(found.period_contribution, joined.period(slice(0, 8), slice(8, 16), method == "exact")[0])


def test_two_places_in_one_posterior():
    other = draws(seed=2)
    both = DATA | {f"{name}2": values for name, values in other.items()}
    renamed = {"versus_names": {name: f"{name}2" for name in "fsw"}, "versus_abundance": "N2"}
    found = fd.transient_ltre(MODEL, both, versus=both, design="period", periods=PERIODS, **renamed)
    expected = fd.transient_ltre(MODEL, DATA, versus=other, design="period", periods=PERIODS)
    assert_array_equal(found.period_contribution, expected.period_contribution)


def study(method, **run):
    rates = {name: {"distribution": "uniform", "low": 0.2, "high": 3 if name == "f" else 0.9} for name in "fsw"}
    analysis = {
        "variance_ltre": {"method": method, "groups": {"structure": ["n_*"]}},
        "sequential_ltre": {"method": method},
        "period_ltre": {"method": method, "periods": ["2:5", "6:9"], "groups": {"both": ["f", "s"]}},
        "realtime_elasticity": {},
    }
    run = {"steps": STEPS, "burn_in": 2, "seed": 1, "replicates": 70, "keep": "trajectories"} | run
    return {"model": MODEL, "rates": rates, "analysis": analysis, "run": run}


@METHODS
@pytest.mark.parametrize("ceiling", [None, 900])
def test_a_run_agrees_with_its_trajectories_as_data(method, ceiling):
    run = fd.run(study(method, ceiling=ceiling, initial_total=1000))
    data = {name: run.rates.sel(rate=name).values for name in "fsw"}
    totals = np.hstack([run.abundance, (run.abundance * run.growth)[:, -1:]])
    shares = np.concatenate([run.structure, run.structure[:, -1:]], axis=1)
    data["N"] = (shares * totals[:, :, None]).transpose(0, 2, 1)
    for design in ("variance", "sequential", "period"):
        found = fd.transient_ltre(
            MODEL, data, design=design, method=method, periods=PERIODS if design == "period" else None
        )
        close(run[f"{design}_contribution"], found[f"{design}_contribution"])
        close(run.get(f"{design}_remainder", 0), found[f"{design}_remainder"] if ceiling else 0)
    found = fd.transient_ltre(MODEL, data, design="elasticity")
    close(run.realtime_elasticity.sel(moment=["mean", "sd"]), found.realtime_elasticity)
    assert list(run.step) == list(range(1, STEPS))
    close(run.variance_group_contribution.sel(group="structure"), run.variance_contribution[:, 3:].sum("parameter"))
    close(run.period_group_contribution.sel(group="both"), run.period_rate_contribution[:, :2].sum("rate"))
    assert run.period_group_contribution.sel(group="structure").isnull().all()


def test_populations_that_die_out_have_no_contributions():
    model = fd.MatrixModel(survival=[[0, 0], ["s", "w"]], fecundity=[[0, "f"], [0, 0]])
    given = study("exact", demographic_stochasticity=True, initial=[1, 2], keep="replicates") | {"model": model}
    run = fd.run(given)
    died = run.log_growth.isnull().values
    assert 0 < died.sum() < len(died)
    for name in ("variance_contribution", "sequential_contribution", "period_contribution", "variance_remainder"):
        assert run[name][died].isnull().all() and run[name][~died].notnull().all()
    close((run.variance_contribution.sum("parameter") + run.variance_remainder)[~died], run.growth_variance[~died])
    assert_array_equal(fd.run(given, replicates=5).period_contribution, run.period_contribution[:5])


def test_the_trend_study_lowers_one_rate_by_a_quarter():
    run = fd.run("koons2016-trend", replicates=400, keep="trajectories", set={"juvenile_survival": 0.15})
    part = run.sel(juvenile_survival=0.15, adult_survival=0.85)
    means = {"SJ": 0.15, "SA": 0.85, "rho": 1.85}
    for rate, mean in means.items():
        own = part.rates.sel(declining=rate)
        assert_allclose(own.sel(rate=rate, time=[25, 49]).median("replicate"), [mean, 0.75 * mean], rtol=0.1)
        for other in set(means) - {rate}:
            assert_allclose(own.sel(rate=other, time=slice(25, 49)).mean(), means[other], rtol=0.04)
    # The paper's worked example has these standard deviations.
    assert_allclose(
        part.rates.sel(time=slice(0, 24)).std(["declining", "replicate", "time"]), [0.176, 0.055, 0.926], 0.03
    )
    assert (abs(run.exact_period_residual) <= 1e-9 * abs(run.period_difference)).all()


@pytest.mark.parametrize("keep", ["summary", "replicates"])
def test_the_report_of_a_narrowed_or_unfinished_trend_study(keep):
    run = fd.run("koons2016-trend", replicates=20, keep=keep, set={"declining": "SA", "adult_survival": 0.85})
    pathways, errors = koons_trend.sections(run)
    assert [row[:2] for row in pathways.tables[0].rows] == [["SA", "SA 0.85, SJ 0.15"], ["SA", "SA 0.85, SJ 0.85"]]
    assert all(draw(plot).axes for plot in (*pathways.plots, *errors.plots))
    assert "2 scenarios" in ltre.sections(run)[1].answer[0]
    unfinished = (run * np.nan).assign_attrs(run.attrs)
    assert not koons_trend.sections(unfinished) and "no values yet" in ltre.sections(unfinished)[0].answer[0]
