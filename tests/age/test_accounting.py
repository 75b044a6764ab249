import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fastdemog as fd
from tests.age import naive
from tests.age.naive import NOISE, SHOCKS, run

ACCOUNTING, DENSITY = {"growth_accounting": {}}, {"growth_density": {}}
MODEL = {"survival": [0.5, 0.8, 0.9, 0.7, 0.4], "fecundity": [0, 0, 0.9, 1.2, 0.3], **SHOCKS}


def assert_accounts(result, p, b):
    w = result.structure.values
    terms, components = naive.accounts(w, p, b)
    growth = (w * (p + b)).sum(axis=1)
    np.testing.assert_allclose(result.expected_growth, terms, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(result.growth_variance_component, components, rtol=1e-10, atol=1e-13)
    np.testing.assert_allclose(result.expected_growth.sum(), growth.mean(), rtol=1e-10)
    np.testing.assert_allclose(result.growth_variance_component.values @ [1, 1, 2, 2], growth.var(ddof=1), atol=1e-12)
    np.testing.assert_allclose(result.mean_structure, w.mean(axis=0), atol=1e-14)
    taylor = np.log(growth.mean()) - growth.var() / (2 * growth.mean() ** 2)
    np.testing.assert_allclose(result.taylor_log_growth, taylor, atol=1e-12)


@settings(max_examples=20)
@given(
    ages=st.lists(st.tuples(st.floats(0.05, 0.95), st.floats(0.01, 3)), min_size=2, max_size=12),
    link=st.sampled_from(["logit", "hazard"]),
    sd=st.floats(0, 1),
    r=st.floats(-1, 1),
    memory=st.floats(-0.9, 0.9),
    steps=st.integers(2, 60),
)
def test_both_identities_hold_term_by_term(ages, link, sd, r, memory, steps):
    p, b = np.array(ages).T
    result = run(
        {"survival": p, "fecundity": b, "link": link, **SHOCKS},
        rates={name: noise | {"sd": sd, "autocorrelation": memory} for name, noise in NOISE.items()},
        correlations=[{"between": ["e", "f"], "r": r}],
        run={"steps": steps, "burn_in": 3, "replicates": 11},
        analysis=ACCOUNTING,
    ).isel(replicate=10)
    e, f = result.rates.values.T[:, :, None]
    assert_accounts(result, naive.shocked(p, e, link), b * np.exp(f))
    np.testing.assert_allclose(
        result.growth_variance_component.values @ [1, 1, 2, 2], result.growth_variance, 1e-10, 1e-25
    )


@pytest.mark.parametrize("whole", [False, True])
def test_a_stage_matrix_is_accounted_for_by_its_column_sums(whole):
    model = {"kind": "matrix", "survival": [["s / 2", 0.1], ["s / 3", 0.7]], "fecundity": [["b / 9", "b"], [0, "k"]]}
    result = run(
        model,
        parameters={"k": {"distribution": "uniform", "low": 0, "high": 0.1}},
        rates={
            "s": {"distribution": "beta", "mean": 0.6, "sd": 0.2},
            "b": {"distribution": "gamma", "mean": 1, "cv": 1},
        },
        run={"demographic_stochasticity": whole, "replicates": 20, "initial_total": 1000},
        analysis=ACCOUNTING,
    ).isel(replicate=19)
    (s, b), k = result.rates.values.T, result.drawn_parameters.item()
    assert_accounts(result, np.c_[s * 5 / 6, 0 * s + 0.8], np.c_[b / 9, b + k])


def test_tiny_variances_keep_their_digits():
    rates = {name: noise | {"sd": 1e-7} for name, noise in NOISE.items()}
    result = run(MODEL, rates=rates, analysis=ACCOUNTING).isel(replicate=0)
    e, f = result.rates.values.T[:, :, None]
    p, b = naive.shocked(MODEL["survival"], e, "logit"), MODEL["fecundity"] * np.exp(f)
    np.testing.assert_allclose(result.growth_variance_component, naive.accounts(result.structure.values, p, b)[1], 1e-6)


@pytest.mark.parametrize("memory", [0, 0.5])
def test_rates_covary_with_structure_only_under_autocorrelation(memory):
    # Long runs, since a sample covariance over T steps has a bias of order 1 / T.
    rates = {name: noise | {"autocorrelation": memory} for name, noise in NOISE.items()}
    result = run(MODEL, rates=rates, run={"steps": 10_000, "replicates": 64, "keep": "summary"}, analysis=ACCOUNTING)
    scores = abs(result.expected_growth_mean / (result.expected_growth_sd / 8)).sel(term=["C_wb", "C_wp"])
    assert (scores > 20).all() if memory else (scores < 3.5).all()


def test_structure_distance_also_where_scenarios_have_fewer_stages():
    model = MODEL | {"adults": {"axis": "adults"}}
    result = run(model, rates=NOISE, grid={"adults": ["pooled", "by-age"]}, analysis=ACCOUNTING)
    stable = naive.eigen(naive.leslie(MODEL["survival"], MODEL["fecundity"]))[1]
    for adults, shares in (("by-age", stable), ("pooled", [*stable[:2], stable[2:].sum()])):
        own = result.sel(adults=adults)
        mean = own.structure.mean(["replicate", "time"]).values[: len(shares)]
        assert own.structure_distance == pytest.approx(abs(mean - shares).sum() / 2, rel=1e-10)


def test_populations_that_die_out_are_left_out():
    settings = {"demographic_stochasticity": True, "initial": [2, 0, 1, 0, 0], "replicates": 100, "keep": "replicates"}
    result = run(MODEL, rates=NOISE, run=settings, analysis=ACCOUNTING | DENSITY)
    persisted = result.log_growth.notnull()
    assert 10 < persisted.sum() < 90
    for name in ("expected_growth", "growth_variance_component", "mean_growth"):
        assert (result[name].notnull() == persisted).all()


def test_the_density_is_the_histogram_of_mean_growth():
    result = run(MODEL, rates=NOISE, run={"replicates": 500}, analysis=DENSITY)
    np.testing.assert_allclose(result.mean_growth, result.growth.mean("time"), rtol=1e-13)
    for prefix in ("", "pooled_"):
        centres = result[f"{prefix}growth_bin_centre"].values
        width = centres[1] - centres[0]
        counts, _ = np.histogram(result[f"{prefix}mean_growth"], np.append(centres, centres[-1] + width) - width / 2)
        assert counts.sum() == 500 and (counts > 0).sum() > 15
        np.testing.assert_allclose(result[f"{prefix}growth_density"], counts / (500 * width), rtol=1e-9)


def test_given_limits_leave_out_what_is_beyond_them():
    analysis = {"growth_density": fd.GrowthDensity(bins=4, limits=[0.8, 1], pooled=False)}
    result = run(MODEL, rates=NOISE, run={"replicates": 200}, analysis=analysis)
    counts, _ = np.histogram(result.mean_growth, np.linspace(0.8, 1, 5))
    np.testing.assert_allclose(result.growth_density, counts / (200 * 0.05))
    assert "kullback_leibler_loss" not in result


def test_the_pooled_model_meets_the_same_environment_from_the_same_start():
    result = run(MODEL, rates=NOISE, run={"initial": [5, 4, 3, "1 + 1", 1]}, analysis=DENSITY)
    alone = run(MODEL | {"adults": "pooled"}, rates=NOISE, run={"initial": [5, 4, 6]})
    np.testing.assert_allclose(result.pooled_mean_growth, alone.growth.mean("time"), rtol=1e-13)


def test_the_loss_is_near_that_between_kernel_densities():
    result = run(MODEL, rates=NOISE, run={"replicates": 4000, "steps": 200, "keep": "replicates"}, analysis=DENSITY)
    own, pooled = result.mean_growth.values, result.pooled_mean_growth.values
    points = np.linspace(*np.quantile(own, [0.0005, 0.9995]), 200)
    p, q = stats.gaussian_kde(own)(points), stats.gaussian_kde(pooled)(points)
    assert result.kullback_leibler_loss > 0.01
    assert result.kullback_leibler_loss == pytest.approx(np.trapezoid(p * np.log(p / q), points), rel=0.15)


@pytest.mark.parametrize(
    "model",
    [
        MODEL | {"survival_shock": 0, "fecundity_shock": 0},
        {"survival": [0.5, 0.8, 0.8, 0.8], "fecundity": [0, 1, 1, 1], **SHOCKS},
    ],
)
def test_nothing_is_lost_without_shocks_or_without_ageing(model):
    assert abs(run(model, rates=NOISE, run={"replicates": 50}, analysis=DENSITY).kullback_leibler_loss) < 1e-12


@pytest.mark.parametrize(
    ("model", "analysis", "message"),
    [
        ({"kind": "matrix", "matrix": [[1]]}, ACCOUNTING, "entries of reproduction"),
        ({"kind": "matrix", "matrix": [[1]]}, {"growth_density": {"pooled": True}}, "only an age model"),
        (MODEL | {"survival_shock": "-age4 / 1000"}, DENSITY, "Set it to false"),
        (MODEL, {"growth_density": {"limits": [1, 1]}}, "lower and a higher"),
    ],
)
def test_unsuitable_studies_are_refused(model, analysis, message):
    with pytest.raises(fd.InputError, match=message):
        run(model, rates=NOISE, analysis=analysis)


@pytest.mark.parametrize("steps", [1, 30])
def test_the_pilot_finds_limits_that_hold_the_replicates(steps):
    settings = {"replicates": 100, "steps": steps, "keep": "summary"}
    result = run(MODEL, rates=NOISE, grid={"repeat": range(300)}, run=settings, analysis=DENSITY)
    inside = result.growth_density.sum("growth_bin") * result.growth_bin_centre.diff("growth_bin").mean("growth_bin")
    assert inside.mean() > 0.995 and inside.max() < 1 + 1e-9
    assert steps == 1 or inside.min() > 0.999
