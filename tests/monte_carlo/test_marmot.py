"""The marmot study against the paper, and against an independent implementation's figures for normal draws."""

import shutil

import pytest

import fastdemog as fd
from fastdemog import examples
from fastdemog._report.sections import sections_of
from tests.monte_carlo.studies import run, share

SURVIVAL, REPRODUCTION, DELAYED = (0, "survival"), (0, "reproduction"), (1, "reproduction")
TABLES = """
winter_growth_A_year = "winter_growth_J_year + winter_adult"
summer_growth_A_year = "summer_growth_J_year + summer_adult"

[tables.years]
file = "year_parameters_1976_2012.csv"

[tables.years.names]
survival_year = "survival.intercept"
reproduction_year = "reproduction.intercept"
recruit_size_year = "recruit_size.intercept"
winter_growth_J_year = "winter_growth.intercept"
winter_adult = "winter_growth.adult_offset"
summer_growth_J_year = "summer_growth.intercept"
summer_adult = "summer_growth.adult_offset"

[tables.climate]
file = "climate_1976_2012.csv"
"""


def r_squared(result):
    return 100 * result["r_squared_by_lag"].values[[0, 0, 1], [0, 1, 1]]


def shares(result, fit):
    terms = [(SURVIVAL,), (REPRODUCTION,), (DELAYED,), (SURVIVAL, REPRODUCTION)]
    return [100 * share(result, fit, *term) for term in terms]


def climate(result):
    """The survival–reproduction pair's two parts, and all climate terms."""
    split, drivers = 100 * result["source_share"], ["T_winter", "T_spring", "snow_free_day"]
    driven = split.sel(source=drivers, other_source=drivers)
    pair = {"lag": 0, "other_lag": 0, "rate": "survival", "other_rate": "reproduction"}
    unexplained = split.sel(source="unexplained", other_source="unexplained", **pair)
    return [2 * float(driven.sel(pair).sum()), 2 * float(unexplained), float(driven.sum())]


def test_the_built_in_study_and_its_report():
    result = run("marmot2018")
    assert result["regression_steps"] >= 100_000
    assert r_squared(result)[:2] == pytest.approx([90.9, 97.8], abs=0.3)
    assert shares(result, "linear") == pytest.approx([63, 38, 9.2, -11], abs=2)
    assert climate(result) == pytest.approx([-19.6, 8.7, 2.9], abs=2)
    sections = sections_of(result)
    rows = {name: values for name, *values in sections[0].tables[0].rows}
    assert rows["GAM: survival & reproduction"] == [round(shares(result, "gam")[3], 1), -8]
    assert rows["survival & reproduction: climate"] == [round(climate(result)[0], 1), -20]
    assert any("winter_growth_J" in note and "unstable" in note for part in sections for note in part.notes)
    assert {"sensitivity-surfaces", "lag-shares", "driver-shares"} <= fd.figures(result).keys()


def test_resampled_years(reference_data, tmp_path):
    text = examples.studies()["marmot2018"].read_text("utf-8")
    path = shutil.copytree(reference_data / "marmot", tmp_path / "marmot") / "resampled.toml"
    path.write_text(text[: text.index("\nsurvival_year =")] + TABLES + text[text.index("\n[run]") :], "utf-8")
    result = run(path)
    assert r_squared(result) == pytest.approx([91.1, 97.5, 99.5], abs=0.3)
    assert shares(result, "gam") == pytest.approx([65, 37, 9, -8], abs=2)
    assert shares(result, "linear") == pytest.approx([62, 40, 8.7, -11], abs=2)
    assert climate(result) == pytest.approx([-20.1, 8.9, 2.6], abs=2)
    assert sections_of(result)[0].title.startswith("Marmots")
