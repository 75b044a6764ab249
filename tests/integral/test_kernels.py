"""Kernels, their transposes and their derivatives, on every path, against whole matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fastdemog._models.integral_cells import Formulas
from fastdemog._models.integral_kernels import NormalKernel, mesh_of
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import jacobian
from fastdemog._tape.effects import write_columns
from fastdemog._tape.graph import Graph
from fastdemog._tape.program import Program, Sizes
from fastdemog._tape.tables import look_up
from tests.integral import twins

#: The mean and sd from the trait and two values of each lane, and whether a table serves under the midpoint rule.
FORMS = {
    "fixed": (lambda z, a, b: (1 + 0.8 * z, 0.4 + 0.05 * z), True),
    "shifted": (lambda z, a, b: (a + 0.7 * z, 0.6), True),
    "shifted, falling": (lambda z, a, b: (9 - (0.5 * z - a) + b, 0.3), True),
    "shifted, curved": (lambda z, a, b: (a + z - 0.04 * z * z, 0.5), True),
    "slope varies": (lambda z, a, b: (a + b * z, 0.6), False),
    "sd varies": (lambda z, a, b: (a + 0.7 * z, b * (0.5 + 0.1 * z)), False),
}
LANES = np.array([[1.0, 0.7], [2.5, 0.4], [-1.0, 1.1], [0.3, 0.2], [9.0, 0.9], [-7.0, 0.6], [1e6, 0.5], [4, 1], [2, 1]])


class Case:
    def __init__(self, form, *, cells=37, high=12.0, logarithmic=False, rule="midpoint", transposed=False):
        self.edges, self.points = twins.edges_of(0.0, high, cells)
        self.logarithmic, self.rule, self.transposed = logarithmic, rule, transposed
        scale = 0.25 if logarithmic else 1.0
        self.form = lambda z, a, b: [value * scale for value in form(z, a, b)]
        self.vector = np.random.default_rng(1).uniform(size=cells)

    def ours(self, lanes, order=0):
        """For each lane K v; or its derivatives by a and b; or theirs."""
        graph = Graph()
        formulas = Formulas(graph, self.points)
        mesh = mesh_of(graph, self.edges, logarithmic=self.logarithmic, integrated=self.rule == "integrated")

        def applied(values, order):
            if order:
                slopes = jacobian(lambda moved: applied(moved, order - 1), values)[1]
                return [cell.get(k, graph.node(0)) for k in range(2) for cell in slopes]
            self.kernel = NormalKernel(mesh, formulas, *map(graph.node, self.form(formulas.trait, *values)))
            return self.kernel.apply([graph.node(x) for x in self.vector], transposed=self.transposed)

        padded = np.vstack([lanes, lanes[:1]])
        nodes = applied(look_up(graph.replicate, padded), order)
        program = Program(graph, [write_columns(graph.node(0), nodes)], Sizes(columns=len(nodes)))
        return program.run(range(1), 0, len(lanes), keep=True).rows[0]

    def theirs(self, lane):
        mean, sd = self.form(self.points, *lane)
        distribution = (
            stats.lognorm(sd, scale=np.exp(np.minimum(mean, 600))) if self.logarithmic else stats.norm(mean, sd)
        )
        matrix = twins.kernel(distribution, self.edges, rule=self.rule)
        return (matrix.T if self.transposed else matrix) @ self.vector


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("rule", ["midpoint", "integrated"])
@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_values_and_derivatives_match_whole_matrices(form, logarithmic, rule, transposed):
    function, has_table = FORMS[form]
    case = Case(function, logarithmic=logarithmic, rule=rule, transposed=transposed)
    np.testing.assert_allclose(case.ours(LANES), [case.theirs(lane) for lane in LANES], rtol=1e-12, atol=2e-15)
    assert (case.kernel.split is not None) == (has_table and (rule == "midpoint" or form == "fixed"))
    expected = [twins.slopes(case.theirs, lane, 1e-6).ravel() for lane in LANES]
    np.testing.assert_allclose(case.ours(LANES, 1), expected, rtol=1e-6, atol=2e-8)


@pytest.mark.parametrize("rule", ["midpoint", "integrated"])
@pytest.mark.parametrize("form", ["shifted", "sd varies"])
def test_second_derivatives(form, rule):
    case = Case(FORMS[form][0], rule=rule)
    expected = twins.slopes(lambda at: twins.slopes(case.theirs, at, 1e-4), LANES[0], 1e-4)
    np.testing.assert_allclose(case.ours(LANES[:1], 2)[0], expected.ravel(), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("rule", ["midpoint", "integrated"])
@pytest.mark.parametrize("form", ["shifted, falling", "shifted, curved", "sd varies"])
def test_a_lane_has_the_same_bits_among_any_neighbours(form, rule, transposed):
    case = Case(FORMS[form][0], rule=rule, transposed=transposed)
    together = case.ours(np.vstack([[np.nan, 1.0], LANES]))
    assert np.isnan(together[0]).all()
    for lane, row in zip(LANES, together[1:], strict=True):
        assert case.ours(lane[None])[0].tobytes() == row.tobytes()


@given(st.integers(2, 130), st.floats(0.01, 300), st.floats(-1.5, 1.5).filter(bool), st.booleans(), st.booleans())
def test_any_width_of_kernel(cells, cells_per_sd, slope, shares_sd, transposed):
    sd = cells_per_sd * 12 / cells
    case = Case(lambda z, a, b: (a + slope * z, sd if shares_sd else b), cells=cells, transposed=transposed)
    lanes = np.column_stack([6 - 6 * slope + sd * np.linspace(-12, 12, 11), np.full(11, sd)])
    expected = [case.theirs(lane) for lane in lanes]
    np.testing.assert_allclose(case.ours(lanes), expected, rtol=2e-10, atol=1e-15 * max(1, 1 / cells_per_sd) * cells)


@pytest.mark.parametrize("sd", [0.02, 1.0])
@pytest.mark.parametrize("shares_sd", [False, True])
def test_rounding_stays_small_on_the_largest_mesh(sd, shares_sd):
    case = Case(lambda z, a, b: (a + z, sd if shares_sd else b), cells=1000)
    lanes = np.array([[0.01, sd], [0.3, sd]])
    np.testing.assert_allclose(case.ours(lanes), [case.theirs(lane) for lane in lanes], rtol=2e-12, atol=2e-15)


def test_a_value_that_differs_among_a_pilots_lanes_is_not_shared():
    graph = Graph()
    formulas = Formulas(graph, np.arange(3.0))
    assert formulas.is_shared(fn.exp(graph.scenario) * formulas.trait)
    assert not formulas.is_shared(fn.exp(graph.lane) * formulas.trait)
