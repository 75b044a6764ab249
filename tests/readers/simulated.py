"""Made-up draws in which each value tells its variable, draw and year. All are exact in binary and in 15 digits."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from fastdemog._readers.series import read_series

R_FIXTURES = Path(__file__).parent / "r_fixtures"
STAGES = ["young", "adult"]

_draw, _year = np.arange(6)[:, None], np.arange(1, 6)
PHI = _year[:4] / 8 + _draw / 1024
F = 1 + _year / 4 + _draw / 512
N = np.stack([1000.0 * stage + 10 * _year + _draw for stage in (1, 2)], axis=1)
MEAN_PHI = 0.5 + _draw[:, 0] / 64


def frame(one="{}[{}]", two="{}[{},{}]", start=1):
    columns = {"mean.phi": MEAN_PHI}
    for name, values in [("phi", PHI), ("f", F)]:
        columns |= {one.format(name, year + start): values[:, year] for year in range(values.shape[1])}
    columns |= {two.format("N", stage + start, year + start): N[:, stage, year] for stage, year in np.ndindex(2, 5)}
    return pd.DataFrame(columns)


def dataset():
    """Two chains, with the dimensions that ArviZ makes when it is given no names."""
    variables = {}
    for name, values in {"mean.phi": MEAN_PHI, "phi": PHI, "f": F, "N": N}.items():
        dimensions = ["chain", "draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 1))]
        variables[name] = dimensions, values.reshape(2, 3, *values.shape[1:])
    data = xr.Dataset(variables)
    return data.assign_coords({name: np.arange(size) for name, size in data.sizes.items()})


def read(data, **options):
    return read_series(data, **{"rates": ["phi", "f"], "stages": STAGES} | options)


def assert_is_the_draws(series, first_year=1):
    np.testing.assert_array_equal(series.rates, np.stack([PHI, F[:, :4]], axis=-1))
    np.testing.assert_array_equal(series.abundance, N.transpose(0, 2, 1))
    np.testing.assert_array_equal(series.years, first_year + np.arange(4))
    assert series.has_draws
