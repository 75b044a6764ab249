"""Whole studies against the authors' results and NumPy twins."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastdemog as fd
from fastdemog._engine.setting import Setting
from fastdemog._engine.simulation import Simulation
from fastdemog._report import traits
from fastdemog._tape.effects import write_columns
from fastdemog._tape.program import Program, Sizes
from tests.integral import twins

MARMOT_MEANS = np.array([-2.2291, -2.6051, -0.5567, 7.7872, 1.9748, 1.2333, 10.9464, 10.3349]) + np.array(
    [
        [-0.067663, 0.000216, -0.000117],
        [0.162387, 0.033310, 0.001436],
        [0.001717, -0.003518, -0.000504],
        [0.001539, 0.106857, -0.002590],
        *[[0.055975, 0.021020, 0.013282]] * 2,
        *[[0.064454, 0.024272, 0.000520]] * 2,
    ]
) @ [-7.4686, 1.7236, 139.32]
PLANT_MEANS = np.array([-0.5, 3.2, 3.5, 0.065])


def trajectories(study, analysis=None, *, replicates=2, steps=6, **changes):
    changes = {"analysis": analysis or {}, "run.burn_in": 0, **changes}
    return fd.run(study, replicates=replicates, steps=steps, seed=3, keep="trajectories", set=changes)


def test_the_years_in_order_give_the_authors_growth(reference_data):
    years = pd.read_csv(reference_data / "marmot/year_parameters_1976_2012.csv")
    climate = pd.read_csv(reference_data / "marmot/climate_1976_2012.csv")
    drivers, first = ["T_winter", "T_spring", "snow_free_day"], years.iloc[0]

    def rate(name):
        return years[f"{name}.intercept"] + sum(years[f"{name}.{driver}"] * climate[driver] for driver in drivers)

    columns = {name: rate(name) for name in ("survival", "reproduction", "recruitment", "recruit_size")}
    parameters = {f"{name}_slope": first[f"{name}.z"] for name in columns} | {
        "recruit_size_sd": first["recruit_size.sd"]
    }
    for season in ("winter", "summer"):
        name = f"{season}_growth"
        columns |= {f"{name}_J": rate(name), f"{name}_A": rate(name) + years[f"{name}.adult_offset"]}
        parameters[f"{season}_slope_J"], parameters[f"{season}_sd"] = first[f"{name}.z"], first[f"{name}.sd"]
        parameters[f"{season}_slope_A"] = first[f"{name}.z"] + first[f"{name}.adult_z"]
    study = {
        "model": fd.load_study("marmot2018").model,
        "parameters": parameters,
        "tables": {"years": {"columns": columns, "order": "given"}},
        "run": {"initial": [0.5, 0.5]},
    }
    expected = pd.read_csv(reference_data / "marmot/expected_historical_growth.csv")["lambda"]
    np.testing.assert_allclose(trajectories(study, steps=37).growth[0], expected, rtol=0, atol=1e-12)


def test_the_marmot_study_matches_its_twin_without_a_warning(recwarn):
    result = trajectories("marmot2018", {"trait_distribution": {}})
    _, right, left = twins.eigen(twins.marmot(*MARMOT_MEANS))
    growth, structure = twins.project([twins.marmot(*rates) for rates in result.rates[1].values], right)
    np.testing.assert_allclose(result.growth[1], growth, rtol=1e-12)
    np.testing.assert_allclose(result.trait_structure[1].values.reshape(6, 200), structure, atol=1e-13)
    np.testing.assert_allclose(result.trait_share[1].values.ravel(), structure.mean(axis=0), atol=1e-13)
    np.testing.assert_allclose(result.trait_stable_share.values.ravel(), right, atol=1e-13)
    np.testing.assert_allclose(result.trait_reproductive_value.values.ravel(), left, rtol=1e-10)
    assert {"T_winter", "T_spring", "snow_free_day"} <= set(result.driver.values)
    assert not [warning for warning in recwarn if warning.category is fd.FastdemogWarning]


@pytest.mark.parametrize("rule", ["midpoint", "integrated"])
@pytest.mark.parametrize("eviction", ["ignore", "truncate", "ceiling"])
def test_the_plant_matches_its_twin(eviction, rule):
    result = trajectories("seed-bank", {"trait_distribution": {}}, **{"model.eviction": eviction, "model.rule": rule})
    _, right, left = twins.eigen(twins.plant(*PLANT_MEANS, eviction, rule))
    growth, structure = twins.project([twins.plant(*rates, eviction, rule) for rates in result.rates[1].values], right)
    np.testing.assert_allclose(result.growth[1], growth, rtol=1e-11)
    np.testing.assert_allclose(result.structure[1].sel(stage="seed"), structure[:, 0], rtol=1e-11)
    np.testing.assert_allclose(result.trait_reproductive_value.sel(stage="plant"), left[1:], rtol=1e-9)
    assert result.trait_share.sel(stage="seed").isnull().all()


def small_plant(analysis, eviction="truncate", **changes):
    """On a mesh coarse enough for slow twins: a result, and the matrix as a function of the rates."""
    changes |= {"model.trait.cells": 20, "model.rule": "integrated", "model.eviction": eviction}
    return trajectories("seed-bank", analysis, **changes), lambda rates: twins.plant(*rates, eviction, "integrated", 20)


def start_of(matrix):
    return twins.eigen(matrix(PLANT_MEANS))[1]


@pytest.mark.parametrize("eviction", ["truncate", "ceiling"])
def test_the_variance_ltres(eviction):
    result, matrix = small_plant({"variance_ltre": {}}, eviction)
    rates = result.rates[0].values
    _, structure = twins.project(map(matrix, rates), start_of(matrix))
    parameters = np.hstack([rates, structure])
    slopes = twins.slopes(lambda at: (matrix(at[:4]) @ at[4:]).sum() / at[4:].sum(), parameters.mean(axis=0))
    parts = slopes * (np.cov(parameters.T) @ slopes)
    # With nobody evicted, growth in size has no effect on the same step's total; the twin has only its own noise there.
    assert abs(result.variance_contribution[0, 1]) < 1e-16
    parts[1] = result.variance_contribution[0, 1]
    np.testing.assert_allclose(result.variance_contribution[0], [*parts[:5], parts[5:].sum()], rtol=1e-6)
    slopes = twins.slopes(lambda at: twins.eigen(matrix(at))[0], rates.mean(axis=0))
    np.testing.assert_allclose(result.asymptotic_contribution[0], slopes * (np.cov(rates.T) @ slopes), rtol=1e-6)


def test_an_exact_ltre_leaves_no_residual():
    result, _ = small_plant({"sequential_ltre": {"method": "exact"}})
    np.testing.assert_allclose(result.sequential_contribution.sum("parameter"), result.growth.diff("time"), atol=1e-9)


def test_real_time_elasticities_of_the_marmot():
    result = trajectories("marmot2018", {"realtime_elasticity": {}}, steps=3)
    rates, start = result.rates[0].values, twins.eigen(twins.marmot(*MARMOT_MEANS))[1]

    def log_growth(changes):
        moved = rates + changes * (rates - rates.mean(axis=0))
        return np.log(twins.project([twins.marmot(*row) for row in moved], start)[0]).mean()

    found = result.realtime_elasticity[0].sel(moment="sd").sum("pathway")
    np.testing.assert_allclose(found, twins.slopes(log_growth, np.zeros(8), 1e-4), rtol=1e-5, atol=1e-10)


def test_quasi_extinction_counts_the_plants_alone():
    analysis = {"extinction": {"threshold": 120, "weights": [0, 1]}}
    result, _ = small_plant(analysis, replicates=40, steps=30)
    plants = (result.abundance * result.structure.sel(stage="plant")).values[:, 1:]
    expected = np.where((plants < 120).any(axis=1), (plants < 120).argmax(axis=1) + 1, np.nan)
    assert 5 < np.isfinite(expected).sum() < 35
    np.testing.assert_array_equal(result.extinction_time.where(result.extinction_time < 30), expected)


def test_stochastic_growth_and_its_approximation():
    quiet = {"rates.survival.sd": 0.1, "rates.growth.sd": 0.1, "rates.seed_set": 3.5, "rates.establishment": 0.065}
    result, matrix = small_plant({"stochastic_growth": {}}, replicates=64, steps=400, **quiet)
    np.testing.assert_allclose(result.log_stochastic_growth, np.log(result.growth).mean(), rtol=1e-9)
    assert abs(result.log_stochastic_growth - result.log_tuljapurkar_growth) < 3 * result.log_stochastic_growth_se
    assert abs(result.log_mean_matrix_growth - np.log(twins.eigen(matrix(PLANT_MEANS))[0])) < 1e-3


def test_stochastic_sensitivities():
    result, matrix = small_plant({"stochastic_sensitivity": {}}, "ceiling", steps=20)
    rates, start = result.rates[0].values, start_of(matrix)
    slopes = twins.slopes(lambda added: np.log(twins.project(map(matrix, rates + added), start)[0]).mean(), np.zeros(4))
    np.testing.assert_allclose(result.stochastic_rate_sensitivity[0], slopes, rtol=1e-6)


def test_each_steps_eigenvalue_even_as_its_neighbours_settle_later():
    simulation = Simulation(Setting(fd.load_study("seed-bank", set={"run.steps": 3, "run.seed": 1})))
    eigen, graph = simulation.dynamics.eigen(simulation.rates), simulation.graph
    nodes = [simulation.loop.last(node) for node in (*simulation.rates, eigen.value, *eigen.right, *eigen.left)]
    program = Program(graph, [write_columns(graph.node(0), nodes)], Sizes(columns=len(nodes)))
    rows = program.run(range(1), 0, 11, keep=True).rows[0]
    for row in rows:
        np.testing.assert_allclose(row[4:], np.hstack(twins.eigen(twins.plant(*row[:4]))), rtol=1e-9, atol=1e-13)
    assert program.run(range(1), 5, 1, keep=True).rows.tobytes() == rows[5].tobytes()


def test_the_report_gives_the_traits_mean():
    result, _ = small_plant({"trait_distribution": {}})
    shares = result.trait_share_mean.sel(stage="plant")
    (section,) = traits.sections(result)
    assert f"size has mean {float(result.trait.weighted(shares).mean()):.4g}" in section.answer[0]
    assert fd.figures(result)["trait-distribution"].axes[1].get_ylabel() == "reproductive value"
    with pytest.raises(fd.InputError, match="has no trait"):
        trajectories("two-stage", {"trait_distribution": {}})


def test_catastrophes_thin_the_projection_and_its_eigenvectors():
    fire = {"fire": {"probability": 0.4, "abundance": [1, 0.2]}}
    result, matrix = small_plant({"trait_distribution": {}}, catastrophes=fire, steps=12)

    def thinned(rates):
        return np.r_[1, np.full(20, 1 - 0.8 * rates[4])][:, None] * matrix(rates[:4])

    _, right, left = twins.eigen(thinned([*PLANT_MEANS, 0.4]))
    np.testing.assert_allclose(result.growth[0], twins.project(map(thinned, result.rates[0].values), right)[0], 1e-11)
    np.testing.assert_allclose(result.trait_reproductive_value.sel(stage="plant"), left[1:], rtol=1e-9)


def test_a_replicate_does_not_depend_on_the_others():
    """Each starts from its own eigenvector, and an uncertain slope takes one kernel off its table."""
    changes = {
        "run.initial": "stable-first-step",
        "parameters.winter_slope_A": {"distribution": "normal", "mean": 0.7, "sd": 0.03},
    }
    few, many = (trajectories("marmot2018", replicates=count, **changes).growth.values for count in (3, 41))
    assert few.tobytes() == many[:3].tobytes()


def test_the_manuals_variant_resamples_yearly_tables(reference_data, tmp_path):
    page = (Path(__file__).parents[2] / "docs/integral-models.md").read_text("utf-8")
    (tables,) = re.findall(r"^```text\n(\[tables.*?)^```$", page, re.MULTILINE | re.DOTALL)
    text = (Path(fd.__file__).parent / "examples/marmot2018.toml").read_text("utf-8")
    (tmp_path / "study.toml").write_text(text[: text.index("survival_year = {")] + tables, "utf-8")
    years = pd.read_csv(reference_data / "marmot/year_parameters_1976_2012.csv")
    columns = {f"{name}_year": years[f"{name}.intercept"] for name in ("survival", "reproduction", "recruit_size")}
    for name in ("winter_growth", "summer_growth"):
        columns[f"{name}_J_year"] = years[f"{name}.intercept"]
        columns[f"{name}_A_year"] = years[f"{name}.intercept"] + years[f"{name}.adult_offset"]
    pd.DataFrame(columns).to_csv(tmp_path / "years.csv", index=False)
    (tmp_path / "climate.csv").write_bytes((reference_data / "marmot/climate_1976_2012.csv").read_bytes())
    result = trajectories(tmp_path / "study.toml", replicates=8, steps=500)
    np.testing.assert_allclose(result.rates.mean(["replicate", "time"]), MARMOT_MEANS, atol=0.03)
    drawn = result.drivers.sel(driver=["survival_year", "T_spring"]).values.reshape(-1, 2)
    assert len(np.unique(drawn[:, 0])) == 37
    assert len(np.unique(drawn, axis=0)) > 1000
