"""Draws as tables, CmdStan files and CODA files."""

import numpy as np
import pandas as pd
import pytest

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._readers import limits
from fastdemog._readers.draws import read_parameter_draws
from fastdemog._readers.series import read_series
from tests.readers.simulated import MEAN_PHI, PHI, F, N, assert_is_the_draws, frame, read


@pytest.mark.parametrize(
    ("one", "two"),
    [
        ("{}[{}]", "{}[{},{}]"),
        ("{}[{}]", "{}[{}, {}]"),
        ("{}.{}", "{}.{}.{}"),
        ("{}.{}.", "{}.{}.{}."),
        ("{}.{}.", "{}.{}..{}."),
    ],
)
@pytest.mark.parametrize("start", [0, 1])
def test_spellings_of_indices(tmp_path, one, two, start):
    frame(one, two, start).iloc[:, ::-1].assign(note="text").to_csv(tmp_path / "draws.csv")
    assert_is_the_draws(read(tmp_path / "draws.csv"))


def test_indices_are_sorted_as_numbers():
    columns = {f"{name}[{year}]": [year] for name in ("f", "N") for year in range(1, 13)}
    series = read_series(pd.DataFrame(dict(sorted(columns.items()))), rates=["f"], stages=["all"])
    assert series.rates.ravel().tolist() == list(range(1, 13))


def test_leftover_years_are_named():
    (note,) = read(frame(), years=2002).notes
    assert "start in 2002 to 2005" in note
    assert "f, abundance in 2002 to 2006" in note


@pytest.mark.parametrize("change", ["absent", "missing"])
def test_a_rate_that_starts_in_the_second_year_stays_in_line(change):
    data = frame().drop(columns="phi[1]") if change == "absent" else frame().assign(**{"phi[1]": np.nan})
    series = read(data, years=2002)
    assert series.years.tolist() == [2003, 2004, 2005]
    np.testing.assert_array_equal(series.rates, np.stack([PHI[:, 1:], F[:, 1:4]], axis=-1))
    np.testing.assert_array_equal(series.abundance[:, 0], N[:, :, 1])


@pytest.mark.parametrize("years", [2002, np.int64(2002), range(2002, 2006), [2002.0, 2003, 2004, 2005, 2006]])
def test_year_labels(years):
    assert_is_the_draws(read(frame(), years=years), 2002)


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([1, 2], "2 labels, but the data have 5"),
        ([1, 2, 4, 5], "2 is followed by 4"),
        ("2002", "whole"),
        (1.5, "whole"),
    ],
)
def test_bad_year_labels(years, message):
    with pytest.raises(InputError, match=message):
        read(frame(), years=years)


@pytest.mark.parametrize("reference", ["mean.phi", "Mean.Phi"])
def test_a_rate_with_no_index_is_constant(reference):
    series = read(frame(), names={"phi": reference})
    np.testing.assert_array_equal(series.rates[:, :, 0], np.tile(MEAN_PHI[:, None], 5))
    assert "The rate phi is mean.phi in every year." in series.notes


def test_only_constant_rates_end_at_the_last_count():
    assert read(frame(), rates=["mean.phi"]).years.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("reference", ["S[2,]", "S[2, year]", "S[2,:]", "S[2,1:4]", "S.2"])
def test_a_row_of_a_variable(reference):
    data = frame().rename(columns=lambda name: name.replace("phi[", "S[2,"))
    data[[f"S[1,{year}]" for year in range(1, 5)]] = 0
    assert_is_the_draws(read(data, names={"phi": reference}))
    with pytest.raises(InputError, match=r"S has 2 indices.*--name 'phi=S\[2,\]'"):
        read(data, names={"phi": "S"})


def test_each_stage_as_its_own_variable():
    data = frame().rename(columns=lambda name: name.replace("N[1,", "N1[").replace("N[2,", "Nad["))
    data[[f"N[{year}]" for year in range(1, 6)]] = 1
    assert_is_the_draws(read(data, names={"young": "N1", "adult": "Nad[year]"}))
    assert_is_the_draws(read(data, stages=["N1", "Nad"]))
    with pytest.raises(InputError, match=r"N has 1 index.*--abundance"):
        read(data)


def test_abundance_with_more_rows_than_stages():
    data = frame()
    data[[f"N[3,{year}]" for year in range(1, 6)]] = 1
    assert_is_the_draws(read(data, abundance="N[1:2,]"))
    assert_is_the_draws(read(data, names={"adult": "N[2,]", "young": "N[1,]"}))
    with pytest.raises(InputError, match=r"N has 3 stages \(1, 2, 3\), but the model has 2"):
        read(data)


def test_year_first_is_noticed_and_said():
    series = read(frame(two="{0}[{2},{1}]"))
    assert_is_the_draws(series)
    assert "read as N[year, stage]" in series.notes[0]


def test_as_many_years_as_stages_is_said_and_can_be_overruled():
    data = frame().filter(regex=r"[\[,][12]\]")
    usual, turned = read(data), read(data, abundance="N[year,stage]")
    np.testing.assert_array_equal(usual.abundance[:, :2], N[:, :, :2].transpose(0, 2, 1))
    np.testing.assert_array_equal(turned.abundance[:, :2], N[:, :, :2])
    assert "as many years as stages" in usual.notes[0]
    assert not turned.notes


def test_a_dotted_scalar_is_not_an_element_of_a_bracketed_variable():
    data = frame().assign(**{"phi.1": 7.0})
    assert_is_the_draws(read(data))
    assert read_parameter_draws(data, {"x": "phi.1"})["x"].tolist() == [7] * 6


def test_interleaved_chains_follow_one_another():
    assert_is_the_draws(read(frame().assign(**{".chain": [1, 1, 1, 2, 2, 2]}).iloc[[0, 3, 1, 4, 2, 5]]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.drop(columns="f[2]"), "f: there is a gap in the years: 1 is followed by 3"),
        (lambda data: data.drop(columns="N[2,1]"), r"N\[2,\] covers fewer years"),
        (lambda data: data.mask(data == PHI[4, 3]), r"row 5, column 'phi\[4\]': the value is missing"),
        (lambda data: data.replace(N[2, 1, 0], -3), r"row 3, column 'N\[2,1\]': the abundance -3 is negative"),
        (lambda data: data.assign(**{"N[1, 1]": 0}), "cannot both belong to N"),
        (lambda data: data.assign(**{"f[99999999]": 0}), "above the limit of 1,000,000"),
        (lambda data: data.rename(columns=lambda name: name.replace("phi[", "phij[")), "Did you mean 'phij'"),
        (lambda data: data.describe().T.reset_index(), "posterior summaries"),
        (lambda data: data.describe().reset_index(), "posterior summaries"),
        (lambda data: data.describe(), "posterior summaries"),
        (lambda data: [data, data.drop(columns="f[5]")], r"only one of this chain and .* has f\[5\]"),
        (lambda data: data.to_numpy(), "Give a path"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        read(change(frame()))


def test_limit_on_values(monkeypatch):
    monkeypatch.setattr(limits, "VALUES", 100)
    with pytest.raises(InputError, match="6 draws of 19 values exceed"):
        read(frame())


def write_stan(path, draws, *, settings, warm_up, adaptation):
    header, *rows = draws.to_csv(index=False).splitlines()
    lines = ["# model = ipm", "# method = sample (Default)", *(f"#     {setting}" for setting in settings), header]
    lines += [",".join(["9"] * draws.shape[1])] * warm_up
    lines += ["# Adaptation terminated", "# Step size = 0.3", "# 0.5, 1.25, 2"] * adaptation
    path.write_text("\n".join([*lines, *rows, "# ", "#  Elapsed Time: 0.1 seconds (Warm-up)", ""]))
    return path


@pytest.mark.parametrize(
    ("settings", "warm_up", "adaptation"),
    [
        (["num_warmup = 1000 (Default)", "save_warmup = false (Default)"], 0, True),
        (["num_warmup = 4", "save_warmup = 1"], 4, True),
        (["num_warmup = 5", "save_warmup = true", "thin = 2"], 3, False),
        (["num_warmup = 5", "save_warmup = 0"], 0, False),
    ],
)
def test_cmdstan(tmp_path, settings, warm_up, adaptation):
    draws = frame("{}.{}", "{}.{}.{}").assign(lp__=-1.5)
    options = {"settings": settings, "warm_up": warm_up, "adaptation": adaptation}
    paths = [write_stan(tmp_path / "1.csv", draws[:2], **options), write_stan(tmp_path / "2.csv", draws[2:], **options)]
    series = read(paths)
    assert_is_the_draws(series)
    assert (f"Left out {2 * warm_up} rows" in series.notes[0]) == bool(warm_up)
    with pytest.raises(InputError, match="given twice"):
        read([*paths, paths[0]])


def test_a_file_cut_within_a_draw(tmp_path):
    (tmp_path / "cut.csv").write_text(frame().assign(a=1, b=2, c=3).to_csv()[:-10])
    with pytest.raises(InputError, match="line 7: the last draw is cut short"), pytest.warns(FastdemogWarning):
        read(tmp_path / "cut.csv")


@pytest.fixture
def coda(tmp_path):
    draws = frame()
    index = "".join(f"{name} {3 * number + 1} {3 * number + 3}\n" for number, name in enumerate(draws))
    (tmp_path / "CODAindex.txt").write_text(index)
    for number, chain in [(2, draws[:3]), (10, draws[3:])]:
        lines = [f"{1001 + step}  {value}\n" for name in chain for step, value in enumerate(chain[name])]
        (tmp_path / f"CODAchain{number}.txt").write_text("".join(lines))
    return [tmp_path / f"CODA{name}.txt" for name in ("index", "chain2", "chain10")]


def test_coda(coda):
    index, first, second = coda
    for data in (coda, [first, second, index], index):
        assert_is_the_draws(read(data))
    with pytest.raises(InputError, match="Give the index file too"):
        read([first, second])


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        (2, lambda text: "".join(text.splitlines(True)[:2]), "ends before line"),
        (2, lambda text: text + text, "120 lines, but the index describes 60"),
        (1, lambda text: text.replace("1001  0.125", "1000  0.125"), "same iterations"),
        (1, lambda text: text.replace("  0.25\n", "  NA\n"), r"draw 1, column 'phi\[2\]': the value is missing"),
        (0, lambda text: text.replace(" 4 6", " 3 6"), "overlap"),
        (0, lambda text: text + "x 61 99999999999\n", "limit"),
    ],
)
def test_damaged_coda(coda, file, change, message):
    coda[file].write_text(change(coda[file].read_text()))
    with pytest.raises(InputError, match=message):
        read(coda)


def test_parameter_draws(coda):
    for data in (frame(), frame("{}.{}.", "{}.{}..{}."), coda[0], {"mean.phi": MEAN_PHI, "phi": PHI, "N": N}):
        draws = read_parameter_draws(data, {"a": "mean.phi", "b": "phi[2]", "c": "N[2, 1]"})
        np.testing.assert_array_equal([draws[name] for name in "abc"], [MEAN_PHI, PHI[:, 1], N[:, 1, 0]])


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("phi", r"4 values in each draw.*such as phi\[1\]"),
        ("phi[9]", "no index '9'"),
        ("phi[1,1]", "has 2 indices, but phi has 1"),
        ("meanphi", "Did you mean 'mean.phi'"),
        ("phi[", "not a variable"),
        ("gappy", "row 2, column 'gappy': the value is missing"),
    ],
)
def test_bad_parameter_draws(reference, message):
    with pytest.raises(InputError, match=message):
        read_parameter_draws(frame().assign(gappy=[1, np.nan, 1, 1, 1, 1]), {"x": reference})


def test_the_hoopoe_files_hold_the_same_draws(reference_data):
    rates = ["phij", "phia", "f1", "f2", "omega"]
    table = pd.read_csv(reference_data / "hoopoe" / "draws.csv")
    expected = np.stack([table[[f"{rate}[{year}]" for year in range(1, 16)]] for rate in rates], axis=-1)
    for name in ("draws.csv", "draws_mcmc_list.rds", "draws_jagsui.RData"):
        series = read_series(reference_data / "hoopoe" / name, rates=rates, stages=["recruit", "adult", "immigrant"])
        # R writes 15 digits to a CSV file.
        np.testing.assert_allclose(series.rates, expected, rtol=1e-14)
        np.testing.assert_array_equal(series.abundance.reshape(300, -1), table.filter(regex=r"^N\["))
