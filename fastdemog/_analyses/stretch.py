"""Consecutive steps of a trajectory, kept for loops that run after it."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastdemog._engine.trajectory import Trajectory
from fastdemog._tape.graph import Node, Operand


@dataclass(frozen=True)
class Step:
    rates: Sequence[Node]
    structure: Sequence[Node]
    #: N(t + 1) / N(t), which need not follow the projection.
    growth: Node

    @property
    def parameters(self) -> list[Node]:
        return [*self.rates, *self.structure]


class Stretch:
    def __init__(self, trajectory: Trajectory, first: int = 0, count: int | None = None) -> None:
        """`count` steps from the one at position `first`, or all from there on."""
        self.trajectory, self._first = trajectory, first
        self.dynamics, self.block = trajectory.dynamics, trajectory.loop.outside
        self.count = trajectory.loop.count - first if count is None else count
        self._history = trajectory.loop.history([*trajectory.rates, *trajectory.structure, trajectory.growth])

    def at(self, index: Operand) -> Step:
        values, rates = self._history.at(index + self._first), len(self.trajectory.rates)
        return Step(values[:rates], values[rates:-1], values[-1])
