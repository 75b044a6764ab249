"""A job with the awkward shapes of real results. Each value is its own place in its array, counted from 1."""

import math

import numpy as np

from fastdemog._job import Layout, Outcome
from fastdemog._variables import Variable

LABELS = {
    "parameter": np.array(["SJ", "SA", "n_adult"]),
    "rate": np.array(["a", "φ"]),
    "other_rate": np.array(["a", "φ"]),
    "lag": np.arange(2),
    "fit": np.array(["linear"]),
}
ROWS = (Variable("log_growth", (), "a value"), Variable("variance_contribution", ("parameter",), "values"))
SUMMARIES = (
    Variable("log_growth_mean", (), "a value"),
    Variable("r_squared", ("fit",), "one value"),
    Variable("lag_share", ("fit", "lag", "rate", "other_rate"), "values"),
)


class Shapes:
    study_text, seed, fingerprint, span, scenarios_per_unit = "[model]\n# φ", 1, "shapes", 1 << 14, 3

    def __init__(self, replicates, **grid):
        self.layout = Layout(
            {axis: np.array(labels) for axis, labels in grid.items()}, replicates, LABELS, ROWS, SUMMARIES
        )

    def compute(self, unit, cancel):
        items = np.add.outer(np.array(unit.scenarios) * self.layout.replicates, unit.first + np.arange(unit.count))
        return Outcome(places(ROWS, items), {"nothing": np.zeros(len(unit.scenarios))})

    def merge(self, left, right):
        return left

    def finish(self, scenarios, partial):
        return places(SUMMARIES, np.array(scenarios))


def places(variables, items):
    arrays = {}
    for variable in variables:
        shape = [len(LABELS[dimension]) for dimension in variable.dims]
        size = math.prod(shape)
        arrays[variable.name] = np.asfortranarray(np.add.outer(items * size, 1.0 + np.arange(size).reshape(shape)))
    return arrays


def assert_in_place(dataset):
    for variable in ROWS + SUMMARIES:
        array = dataset[variable.name]
        assert array.dims[array.ndim - len(variable.dims) :] == variable.dims
        np.testing.assert_array_equal(array.values.ravel(), 1 + np.arange(array.size))
    for dimension, labels in LABELS.items():
        assert dataset[dimension].values.tolist() == labels.tolist()
