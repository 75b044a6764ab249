"""One scenario's model at its mean rates, as numbers."""

import collections
from collections.abc import Sequence

import numpy as np

from fastdemog._engine.simulation import Simulation
from fastdemog._models.dynamics import Entries
from fastdemog._models.matrix import MatrixModel
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import gradient
from fastdemog._tape.effects import write_columns
from fastdemog._tape.graph import Node
from fastdemog._tape.program import Program, Sizes, evaluate


class MeanModel:
    def __init__(self, simulation: Simulation, scenario: int) -> None:
        self._simulation, self._typical, self._graph = simulation, simulation.typical, simulation.graph
        self._scenario, self.dynamics = range(scenario, scenario + 1), simulation.typical.dynamics

    @property
    def labels(self) -> tuple[str, ...]:
        """Each cell's stage, with its number from 1 in a stage that has several."""
        stages, sizes = self.dynamics.stages, collections.Counter(self.dynamics.cells)
        return tuple(
            f"{stages[stage]}[{k + 1}]" if size > 1 else stages[stage]
            for stage, size in sizes.items()
            for k in range(size)
        )

    def matrix(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The whole matrix, and its fecundity if that is known."""
        if not self.dynamics.has_matrix:
            return self._projected_unit_vectors(), None
        matrix = self.dynamics.matrix(self._typical.rates)
        return self._dense(matrix.entries), None if matrix.fecundity is None else self._dense(matrix.fecundity)

    def values(self) -> dict[str, float]:
        design, known = self._simulation.design, self._typical.scope.values
        wanted = [name for name, place in design._constant_definitions() if place != "model" and name in known]
        names = list(dict.fromkeys([*wanted, *self._simulation.environment.names, *self.dynamics.rates]))
        return dict(zip(names, self._numbers([known[name] for name in names]), strict=True))

    def sensitivities(self, left: np.ndarray, right: np.ndarray) -> dict[str, float]:
        """Of λ₁, given its eigenvectors, to the rates and to the constants that a written matrix names."""
        known, model, rates = self._typical.scope.values, self._simulation.design.model, self.dynamics.rates
        written = model._names() if isinstance(model, MatrixModel) else []
        constants = list(dict.fromkeys(name for name in written if name in known and name not in rates))
        names = [*rates, *constants]
        if not names or not np.isfinite(left @ right):
            return dict.fromkeys(names, np.nan)

        def growth(moved: list[Node]) -> Node:
            dynamics = self.dynamics
            if constants:
                changed = dict(zip(constants, moved[len(rates) :], strict=True))
                dynamics = self._simulation.setting.bind(dynamics.constants.extended(changed))
            projected = dynamics.project(moved[: len(rates)], [self._graph.node(share) for share in right])
            return fn.dot(projected, (left / (left @ right)).tolist())

        return dict(zip(names, self._numbers(gradient(growth, [known[name] for name in names])[1]), strict=True))

    def _numbers(self, nodes: Sequence[Node]) -> list[float]:
        return evaluate(self._graph, nodes, self._scenario)[0].tolist()

    def _dense(self, entries: Entries) -> np.ndarray:
        matrix = np.zeros((self.dynamics.size, self.dynamics.size))
        for place, value in zip(entries, self._numbers(list(entries.values())), strict=True):
            matrix[place] = value
        return matrix

    def _projected_unit_vectors(self) -> np.ndarray:
        """Replicate k projects one individual of cell k, so the graph holds the projection only once."""
        graph, size = self._graph, self.dynamics.size
        column = self.dynamics.project(self._typical.rates, [fn.equal(graph.replicate, k) for k in range(size)])
        program = Program(graph, [write_columns(graph.node(0), column)], Sizes(columns=size), replicates=size)
        rows = program.run(self._scenario, 0, size, keep=True).rows
        assert rows is not None
        return rows[0].T
