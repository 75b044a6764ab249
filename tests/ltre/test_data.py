"""What `ltre` makes of models, options and awkward data."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import fastdemog as fd
from fastdemog import examples
from fastdemog._cli.ltre import command
from fastdemog._ltre.dataset import interval
from tests.ltre.simulated import MODEL, PERIODS, draws, table


def test_summaries_and_groups_are_over_draws():
    found = fd.transient_ltre(MODEL, draws(300), groups={"rates": ["f", "s", "f*"], "structure": ["n_*"]}, level=0.9)
    parts = found.variance_contribution.values
    sums = np.stack([parts[:, :2].sum(axis=1), parts[:, 3:].sum(axis=1)], axis=1)
    name = "variance_group_contribution"
    assert_allclose(found[name], sums)
    assert_allclose([found[f"{name}_mean"], found[f"{name}_sd"]], [sums.mean(axis=0), sums.std(axis=0, ddof=1)])
    assert_allclose([found[f"{name}_lower"], found[f"{name}_upper"]], np.quantile(sums, [0.05, 0.95], axis=0))


@pytest.mark.parametrize("count", [1, 2, 3, 40, 5000])
@pytest.mark.parametrize("level", [0.01, 0.5, 0.95, 0.9999])
def test_intervals_are_quantiles_of_the_finite_values(count, level):
    values = np.random.default_rng(count).normal(size=(5, count))
    values[1], values[2, 1::3], values[3, 1::2] = values[1].round(), np.nan, -np.inf
    # Every draw that is probed is an outlier.
    values[4, ::5] *= 1000
    expected = [np.quantile(row[np.isfinite(row)], [(1 - level) / 2, (1 + level) / 2]) for row in values]
    assert_allclose(interval(values, np.isfinite(values).sum(axis=1), level).T, expected, atol=1e-12)


def test_arrays_in_any_layout_give_the_same_result():
    data = draws(20)
    awkward = {
        "f": np.asfortranarray(data["f"]),
        "s": data["s"][::-1].copy()[::-1],
        "w": np.repeat(data["w"], 2, axis=1)[:, ::2],
        "N": data["N"].transpose(2, 0, 1).copy().transpose(1, 2, 0),
    }
    assert fd.transient_ltre(MODEL, awkward).identical(fd.transient_ltre(MODEL, data))


def test_the_step_and_abundance_are_rates_from_the_data():
    data = draws()
    totals = data["N"].sum(axis=1)[:, :-1]
    given = data | {"x": totals, "y": np.arange(8.0), "z": data["N"][:, 1, :-1]}
    own, named = (
        fd.transient_ltre(fd.MatrixModel(stages=MODEL.stages, matrix=[[entry, 1, 1], ["s", 0, 0], [0, "w", 0]]), given)
        for entry in ("f / (N + t + adult)", "f / (x + y + z)")
    )
    assert list(own.rate) == ["f", "N", "t", "adult", "s", "w"]
    assert_allclose(own.variance_contribution, named.variance_contribution)


def test_an_age_model_is_its_leslie_matrix():
    data = draws()
    model = fd.AgeModel(survival=[0.5, 0.5, 0], fecundity=[0, 1, 2], survival_shock="s", fecundity_shock="f")
    leslie = fd.MatrixModel(matrix=[[0, "exp(f)", "2 * exp(f)"], ["logistic(s)", 0, 0], [0, "logistic(s)", 0]])
    ages, stages = (fd.transient_ltre(each, data, method="exact").variance_contribution for each in (model, leslie))
    assert_allclose(ages, stages[:, [1, 0, 2, 3, 4]])


def test_options_come_from_the_study_unless_given():
    study = {"model": MODEL, "analysis": {"variance_ltre": {"method": "exact", "pairs": True, "asymptotic": False}}}
    exact, first = fd.transient_ltre(study, draws()), fd.transient_ltre(study, draws(), method="first-order")
    assert abs(exact.variance_residual).max() < 1e-12 < abs(first.variance_residual).min()
    assert "variance_pair_contribution" in first and "asymptotic_contribution" not in first


def test_a_grid_must_be_narrowed_only_where_the_matrix_depends_on_it():
    data = {"SJ": [0.2, 0.3, 0.1], "SA": [0.8, 0.7, 0.9], "rho": [2, 1, 3], "N": [[1, 2, 3, 4], [4, 4, 2, 1]]}
    with pytest.raises(fd.InputError, match="--set maturation"):
        fd.transient_ltre("koons2016", data)
    found = fd.transient_ltre("koons2016", data, set={"maturation": 0.5})
    assert_allclose(found.variance_contribution, fd.transient_ltre("two-stage", data).variance_contribution)


def test_without_the_last_abundance_only_remainders_are_lost():
    data = draws()
    short = data | {"N": data["N"][:, :, :-1]}
    found, whole = (fd.transient_ltre(MODEL, each, design="sequential") for each in (short, data))
    assert_array_equal(found.sequential_contribution, whole.sequential_contribution)
    assert_array_equal(found.growth_remainder[:, :-1], whole.growth_remainder[:, :-1])
    assert found.growth_remainder[:, -1].isnull().all() and "no abundance in 9" in found.notes


def test_draws_with_no_population_are_left_out_and_counted():
    data = draws(5)
    data["N"][1, :, 3] = 0
    with pytest.warns(fd.FastdemogWarning, match="1 of 5 draws are left out .* population is 0"):
        found = fd.transient_ltre(MODEL, data, design="sequential")
    assert found.sequential_contribution[1].isnull().all() and (found.sequential_contribution_count == 4).all()
    with pytest.raises(fd.InputError, match="population is 0 in 2003"):
        fd.transient_ltre(MODEL, table(data, 1, 2000))


def test_an_sd_of_zero_in_one_period_names_the_exact_method():
    data = draws(4)
    data["w"][2, :4] = 0.5
    with pytest.warns(fd.FastdemogWarning, match="1 of 4 draws .* --method exact"):
        found = fd.transient_ltre(MODEL, data, design="period", periods=PERIODS)
    assert found.period_contribution[2].isnull().all() and (found.period_contribution_count == 3).all()
    with pytest.raises(fd.InputError, match="--method exact"):
        fd.transient_ltre(MODEL, table(data, 2), design="period", periods=PERIODS)
    exact = fd.transient_ltre(MODEL, table(data, 2), design="period", periods=PERIODS, method="exact")
    assert (exact.period_contribution.sel(rate="w", moment="timing") == 0).all() and abs(exact.period_residual) < 1e-11


def test_a_negative_entry_is_refused_with_its_draw_and_year():
    data = draws(50)
    data["f"][41, 2] = -999
    with pytest.raises(fd.InputError, match=r"second data set, draw 42, year 2002: .*row 1, column 2.*'f \* s' is -"):
        fd.transient_ltre(MODEL, draws(50), versus=data, design="sequential", years=2000)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("w", (77, 7), np.nan, r"draw 78, w\[8\]: the value is missing"),
        ("w", (0, 3), np.inf, r"draw 1, w\[4\]: the value is infinite"),
        ("N", (99, 1, 0), np.nan, r"draw 100, N\[2, ?1\]: the value is missing"),
        ("N", (5, 2, 8), -1, r"draw 6, N\[3, ?9\]: the abundance -1 is negative"),
    ],
)
def test_a_bad_value_in_any_draw_is_refused_with_its_place(name, place, value, message):
    data = draws(100)
    data[name][place] = value
    with pytest.raises(fd.InputError, match=message):
        fd.transient_ltre(MODEL, data)


def test_survival_in_percent_is_warned_of():
    data = {"f": [4, 5], "phi_juv": [0.2, 0.3], "phi_ad": [55, 60], "N": [[1, 2, 3], [4, 4, 2]]}
    with pytest.warns(fd.FastdemogWarning, match="Survival from yearling, adult sums above 1"):
        fd.transient_ltre("songbird", data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"design": "varaince"}, "Did you mean 'variance'"),
        ({"method": "exakt"}, "Did you mean 'exact'"),
        ({"design": "period"}, "no periods"),
        ({"periods": PERIODS}, "variance design has no such option.*use period"),
        ({"design": "period", "periods": ["1:3", "4:8"]}, "unequal lengths, 3 and 5"),
        ({"design": "period", "periods": ["2:5", "6:9"]}, "6:9 is not within the steps, which start in 1 to 8"),
        ({"design": "period", "periods": ["4:1", "8:5"]}, "does not run forwards"),
        ({"design": "period", "periods": "1:4"}, "not two periods"),
        ({"design": "period", "periods": [(1, 2.5), (3, 4.5)]}, "not a period"),
        ({"groups": {"all": ["n_yuong"]}}, "Did you mean 'n_young'"),
        ({"level": 95}, "not between 0 and 1"),
        ({"threads": 0}, "threads"),
        ({"versus": draws()}, "does not compare"),
        ({"versus_abundance": "M"}, "there is none"),
        ({"design": "period", "versus": table(draws())[:5]}, "8 and 5 steps"),
        ({"design": "sequential", "versus": table(draws(), 0, 50)}, "no year in common"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fd.InputError, match=message):
        fd.transient_ltre(MODEL, draws(), **options)


@pytest.mark.parametrize(
    ("data", "flags", "words"),
    [
        ("songbird-draws", "--pairs --group survival=phi_juv,phi_ad", "largest contribution is that of phi_juv"),
        ("songbird-draws", "--design sequential --method exact", "Step by step"),
        ("songbird-draws", "--design period --periods 2005:2012 2013:2020 --group all=*", "2013:2020 less 2005:2012"),
        ("songbird-years", "--design elasticity", "largest elasticity"),
        ("songbird-years", "--design sequential --versus DATA", "No rate and no share of a stage changes"),
    ],
)
def test_the_command_prints_and_saves(tmp_path, data, flags, words):
    path, out = str(examples.data_sets()[data]), tmp_path / "out.h5"
    flags = [path if flag == "DATA" else flag for flag in flags.split()] + ["--first-year", "2005"] * ("draws" in data)
    done = CliRunner().invoke(command, ["songbird", path, *flags, "-o", str(out)], catch_exceptions=False)
    assert words in " ".join(done.output.split())
    with fd.open_result(out) as stored:
        assert stored.attrs["kind"] == "ltre" and ("draw" in stored.dims) == ("draws" in data)
        assert json.loads(stored.attrs["notes"]) == [] and fd.figures(stored)
