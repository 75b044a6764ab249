import numpy as np
import pandas as pd
import pytest

from fastdemog._errors import InputError
from fastdemog._readers.series import read_series
from tests.readers.simulated import PHI, R_FIXTURES, F, N, read


@pytest.fixture
def table():
    columns = {"phi": [*PHI[0], np.nan], "f": F[0], "young": N[0, 0], "adult": N[0, 1]}
    return pd.DataFrame({"year": range(2001, 2006), **columns})


def assert_is_the_table(series, first_year=2001):
    np.testing.assert_array_equal(series.rates, np.stack([PHI[:1], F[:1, :4]], axis=-1))
    np.testing.assert_array_equal(series.abundance, N[:1].transpose(0, 2, 1))
    assert series.years.tolist() == list(range(first_year, first_year + 4))
    assert not series.has_draws


def test_every_form_of_a_table(table, tmp_path):
    table.to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    table.to_excel(tmp_path / "a.xlsx")
    arrays = {name: column.to_numpy() for name, column in table[::-1].items()}
    indexed = table.set_index("year")
    paths = [tmp_path / "a.csv", [str(tmp_path / "a.xlsx")], R_FIXTURES / "table.rds"]
    for data in [table, indexed, indexed.to_xarray(), arrays, dict(indexed.items()), *paths]:
        assert_is_the_table(read(data))


@pytest.mark.parametrize(
    "columns",
    [("Young", "ADULT"), ("n_young", "n_adult"), ("N[young]", "N[adult]"), ("N[1]", "N[2]"), ("N.1.", "N.2.")],
)
def test_names_of_stage_columns(table, columns):
    assert_is_the_table(read(table.rename(columns=dict(zip(["young", "adult"], columns, strict=True)))))


def test_numbered_columns_must_be_one_for_each_stage(table):
    with pytest.raises(InputError, match="no column 'young'"):
        read(table.rename(columns={"young": "N1", "adult": "N2"}).assign(N3=1))


def test_a_named_abundance_comes_before_the_stages_own_names(table):
    data = table.assign(pairs_young=table.young, pairs_adult=table.adult, young=0, adult=0)
    assert_is_the_table(read(data, abundance="pairs"))


def test_users_names(table):
    names = {"year": "Jahr", "phi": "survival [adult]", "young": "yearlings"}
    assert_is_the_table(read(table.rename(columns=names), names=names))
    with pytest.raises(InputError, match=r"'phii' is not a rate or a stage.*Did you mean 'phi'"):
        read(table, names={"phii": "phi"})
    with pytest.raises(InputError, match=r"no column 'phi'.*--name 'phi=NAME'.*names=\{'phi': 'NAME'\}"):
        read(table.drop(columns="phi"))


def test_two_rates_that_differ_in_case_never_share_a_column(table):
    with pytest.raises(InputError, match="no column 'F'"):
        read(table, rates=["f", "F"])


def test_rows_are_sorted(table):
    series = read(table.iloc[[3, 0, 4, 2, 1]])
    assert_is_the_table(series)
    assert "The rows were sorted by year." in series.notes


def test_years_given_by_the_user(table):
    assert_is_the_table(read(table.assign(year=range(1, 6)), years=1990), 1990)
    assert_is_the_table(read(table.drop(columns="year"), years=range(1990, 1995)), 1990)
    with pytest.raises(InputError, match=r"no column 'year'.*--first-year"):
        read(table.drop(columns="year"))


@pytest.mark.parametrize(
    ("column", "row", "value", "message"),
    [
        ("year", 4, 2007, "gap in the years: 2004 is followed by 2007"),
        ("year", 2, 2002, "row 3, column 'year': the year 2002 is repeated; it is also at row 2"),
        ("year", 2, 2003.5, "2003.5 is not a whole number"),
        ("phi", 1, np.nan, "row 2, column 'phi': the value is missing"),
        ("f", 0, np.inf, "row 1, column 'f': the value is infinite"),
        ("young", 0, np.nan, "row 1, column 'young': the value is missing"),
        ("adult", 4, -1, "row 5, column 'adult': the abundance -1 is negative"),
    ],
)
def test_bad_cells_are_refused_with_their_place(table, column, row, value, message):
    table = table.astype(float)
    table.loc[row, column] = value
    with pytest.raises(InputError, match=message):
        read(table)


def test_a_rate_that_starts_late_shortens_the_range(table):
    table.loc[0, "f"] = np.nan
    series = read(table)
    assert series.years.tolist() == [2002, 2003, 2004]
    np.testing.assert_array_equal(series.rates[0, :, 0], PHI[0, 1:])
    np.testing.assert_array_equal(series.abundance[0], N[0, :, 1:].T)
    assert "start in 2002 to 2004" in series.notes[-1]
    assert "f in 2002 to 2005" in series.notes[-1]


def test_one_step_with_no_final_abundance(table):
    series = read(table[:1].assign(young=0, adult=0))
    assert series.rates.shape == (1, 1, 2)
    np.testing.assert_array_equal(series.abundance, [[[0, 0], [np.nan, np.nan]]])


def test_an_incomplete_final_abundance_is_not_used(table):
    table.loc[4, "young"] = np.nan
    series = read(table)
    assert np.isnan(series.abundance[0, -1]).all()
    assert "abundance in 2005" in series.notes[0]


def test_tables_cannot_be_joined(table):
    with pytest.raises(InputError, match="only chains of draws can be joined"):
        read([table, table])


def test_albatross_as_saved(reference_data):
    path = reference_data / "albatross" / "rates.csv"
    series = read_series(path, rates=["Sa", "Sj", "Fec"], stages=["breed", "nonbreed"])
    expected = np.genfromtxt(path, delimiter=",", skip_header=1)
    np.testing.assert_array_equal(series.rates[0], expected[:17, 1:4])
    np.testing.assert_array_equal(series.abundance[0], expected[:, 4:])


def test_canvasback(reference_data):
    path = reference_data / "canvasback" / "females.csv"
    series = read_series(path, rates=["F", "Sj", "Sa"], stages=["yearling", "adult"])
    expected = np.genfromtxt(path, delimiter=",", skip_header=1)
    np.testing.assert_array_equal(np.c_[series.years, series.rates[0], series.abundance[0, :-1]], expected)
