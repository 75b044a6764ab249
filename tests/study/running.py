"""Small studies, run as a user runs them."""

import numpy as np
import pytest

import fastdemog as fd

#: A model that no rate can break, so that rates may be anything.
INERT = {"matrix": [[1]]}


def simulate(*, replicates=1, steps=1, run=(), **tables):
    settings = {"replicates": replicates, "steps": steps, "seed": 1, "keep": "trajectories", **dict(run)}
    return fd.run({"model": INERT, **tables, "run": settings}, threads=1)


def series(result, name):
    """A rate's values: (grid axes, replicate, time)."""
    if "rate" in result.coords and name in result.rate:
        return result.rates.sel(rate=name).values
    return result.drivers.sel(driver=name).values


def refusal(**arguments):
    with pytest.raises(fd.InputError) as caught:
        simulate(**arguments)
    return str(caught.value)


def normal(mean=0, sd=1, **more):
    return {"distribution": "normal", "mean": mean, "sd": sd, **more}


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def assert_same_bits(first, second):
    assert list(first.variables) == list(second.variables)
    for name in first.variables:
        np.testing.assert_array_equal(first[name].values, second[name].values, err_msg=name)
