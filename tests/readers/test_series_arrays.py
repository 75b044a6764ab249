"""Draws as xarray objects, netCDF files and NumPy arrays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fastdemog._errors import InputError
from fastdemog._readers.draws import read_parameter_draws
from tests.readers.simulated import MEAN_PHI, PHI, STAGES, F, N, assert_is_the_draws, dataset, read

YEARS = np.arange(2002, 2007)


@pytest.fixture
def labelled():
    phi = np.c_[PHI, np.full(6, np.nan)]
    variables = {"phi": (("draw", "year"), phi), "f": (("draw", "year"), F), "N": (("draw", "kind", "year"), N)}
    return xr.Dataset(variables, {"year": YEARS, "kind": STAGES})


def test_arviz_file(tmp_path):
    tree = xr.DataTree.from_dict({"posterior": dataset(), "warmup_posterior": dataset() * 2})
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    dataset().to_netcdf(tmp_path / "flat.nc", engine="h5netcdf")
    for data in (tmp_path / "fit.nc", tmp_path / "flat.nc", tree, tree["posterior"]):
        assert_is_the_draws(read(data))
    np.testing.assert_array_equal(read_parameter_draws(tmp_path / "fit.nc", {"x": "phi[1]"})["x"], PHI[:, 0])
    with pytest.raises(InputError, match="no group 'posterior', only prior"):
        read(xr.DataTree.from_dict({"prior": dataset()}))
    (tmp_path / "cut.nc").write_bytes((tmp_path / "fit.nc").read_bytes()[:3000])
    with pytest.raises(InputError, match="not a readable netCDF-4 file"):
        read(tmp_path / "cut.nc")


def test_chains_follow_one_another_in_any_layout():
    assert_is_the_draws(read(dataset().transpose(..., "draw", "chain")))
    assert_is_the_draws(read(dataset().stack(sample=("chain", "draw"))))
    assert_is_the_draws(read(dataset().assign(weight=("sample", [1.0, 2.0]))))


def test_coordinates_decide_the_order(labelled):
    assert_is_the_draws(read(labelled.isel(kind=[1, 0], year=[4, 2, 0, 1, 3]).transpose()), 2002)
    assert_is_the_draws(read(labelled.assign_coords(year=pd.to_datetime(YEARS.astype(str)))), 2002)
    assert_is_the_draws(read(labelled, years=1990), 1990)


def test_a_square_abundance_is_read_by_its_dimensions(labelled):
    square = (
        labelled.isel(year=[0, 1]).drop_vars(["kind", "year"]).rename(year="when").transpose("draw", "when", "kind")
    )
    np.testing.assert_array_equal(read(square).abundance[:, :2], N[:, :, :2].transpose(0, 2, 1))


def test_variables_with_different_year_coordinates_are_lined_up(labelled):
    data = labelled.assign(phi=xr.DataArray(PHI[:, 1:], dims=("draw", "interval"), coords={"interval": YEARS[1:4]}))
    series = read(data)
    assert series.years.tolist() == [2003, 2004, 2005]
    np.testing.assert_array_equal(series.rates, np.stack([PHI[:, 1:], F[:, 1:4]], axis=-1))
    with pytest.raises(InputError, match="f cannot be lined up"):
        read(data.assign(f=(("draw", "f_dim_0"), F)))


def test_a_variable_with_no_coordinate_starts_with_the_others(labelled):
    series = read(labelled.assign(phi=(("draw", "phi_dim_0"), PHI)))
    assert_is_the_draws(series, 2002)
    assert "phi is taken to start in 2002" in series.notes[0]


def test_other_stage_labels_are_not_matched_by_position(labelled):
    data = labelled.isel(kind=[1, 0]).assign_coords(kind=["ad", "juv"])
    with pytest.raises(InputError, match=r"N has 2 stages \(ad, juv\).*--name"):
        read(data)
    assert_is_the_draws(read(data, names={"young": "N[juv,]", "adult": "N[ad,]"}), 2002)


def test_a_rate_by_stage_is_not_a_rate_by_year(labelled):
    with pytest.raises(InputError, match=r"phi is indexed by young, adult.*phi\[young\]"):
        read(labelled.assign(phi=("kind", [0.25, 0.5])))


def test_bad_values_are_refused_with_their_place(labelled):
    with pytest.raises(InputError, match=r"draw 3, N\[adult,2003\]: the value is missing"):
        read(labelled.where(labelled != N[2, 1, 1]))
    with pytest.raises(InputError, match="2002 is repeated"):
        read(labelled.assign_coords(year=[2002, 2002, 2003, 2004, 2005]))


def test_mapping():
    assert_is_the_draws(read({"phi": PHI, "f": F, "N": N, "about": "anything"}))
    assert_is_the_draws(read({"phi": PHI, "f": F, "young": N[:, 0], "adult": N[:, 1], "year": YEARS}), 2002)


def test_labels_inside_a_mapping_are_kept(labelled):
    assert_is_the_draws(read(dict(dataset().data_vars)))
    backwards = pd.DataFrame(PHI, columns=YEARS[:4]).iloc[:, ::-1]
    assert_is_the_draws(read({"phi": backwards, "f": F, "N": labelled.N.isel(kind=[1, 0])}), 2002)


def test_mapping_with_values_shared_by_all_draws():
    series = read({"phi": PHI[0], "f": 2, "N": N})
    np.testing.assert_array_equal(series.rates, np.broadcast_to(np.c_[PHI[0], [2] * 4], (6, 4, 2)))
    assert not read({"phi": PHI[0].tolist(), "f": F[0], "N": N[0]}).has_draws


def test_a_vector_as_long_as_the_draws():
    per_draw = read({"phi": MEAN_PHI, "f": F[:, :3], "N": N[:, :, :4]})
    np.testing.assert_array_equal(per_draw.rates[:, 2, 0], MEAN_PHI)
    per_year = read({"phi": PHI[0], "f": F[:4], "N": N[:4]})
    np.testing.assert_array_equal(per_year.rates[2, :, 0], PHI[0])
    assert "'phi' is read as a value for each year" in per_year.notes[0]


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (PHI.T, "numbers of draws differ"),
        (["a", "b"], "not an array of numbers"),
        ([[1], [1, 2]], "not an array of numbers"),
        (np.ma.masked_equal(PHI, PHI[1, 1]), r"draw 2, phi\[2\]: the value is missing"),
        (PHI * np.nan, "phi has no values"),
    ],
)
def test_bad_mappings(phi, message):
    with pytest.raises(InputError, match=message):
        read({"phi": phi, "f": F, "N": N})
