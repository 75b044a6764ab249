import gzip

import numpy as np
import pytest

from fastdemog._errors import InputError
from fastdemog._readers import limits
from fastdemog._readers.draws import read_parameter_draws
from fastdemog._readers.r_files import read_r_objects
from fastdemog._readers.tables import read_table
from tests.readers.simulated import MEAN_PHI, R_FIXTURES, assert_is_the_draws, read

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "name",
    ["mcmc_list", "mcmc", "matrix", "nimble", "data_frame", "stan_array", "stan_extract", "jagsui"],
)
def test_draws_as_r_keeps_them(name):
    (path,) = R_FIXTURES.glob(f"{name}.*")
    assert_is_the_draws(read(path))
    np.testing.assert_array_equal(read_parameter_draws(path, {"x": "mean.phi"})["x"], MEAN_PHI)


def test_a_scalar_in_a_list_of_arrays_is_one_value_for_each_draw():
    series = read(R_FIXTURES / "stan_extract.rds", names={"phi": "mean.phi"})
    np.testing.assert_array_equal(series.rates[:, 0, 0], MEAN_PHI)


def test_objects_of_a_workspace():
    objects = read_r_objects(R_FIXTURES / "jagsui.RData")
    assert list(objects) == ["out", "counts", "formula", "unnamed"]
    assert objects["formula"] is None
    assert np.ravel(objects["unnamed"]).tolist() == [1, 2, 3]
    counts = read_table(objects["counts"])
    assert [counts.text(name) for name in counts.names] == [["2020-03-01", "2020-03-02"], ["a", "b"], ["3", ""]]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("summary.rds", "posterior summaries"),
        ("two_fits.RData", "several objects could be the data: samples, other"),
        ("long_sequence.rds", "sequence exceeds the limit"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message):
        read(R_FIXTURES / name)


def test_every_truncation_is_refused(tmp_path):
    content = gzip.decompress((R_FIXTURES / "mcmc_list.rds").read_bytes())
    for end in range(1, len(content), 97):
        (tmp_path / "cut.rds").write_bytes(content[:end])
        with pytest.raises(InputError, match=r"damaged|not an R data file"):
            read_r_objects(tmp_path / "cut.rds")


def test_limit_on_unpacked_size(monkeypatch):
    monkeypatch.setattr(limits, "R_FILE_BYTES", 1500)
    with pytest.raises(InputError, match="exceed the limit"):
        read_r_objects(R_FIXTURES / "mcmc_list.rds")
