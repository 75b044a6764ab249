"""The part of a population that an analysis counts."""

from collections.abc import Sequence

from fastdemog._engine.population import Population
from fastdemog._engine.setting import per_stage
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import refuse
from fastdemog._tape import functions as fn

_LARGEST_WEIGHT = 1e30


class Counted:
    """Abundance with a weight for each stage, or total abundance if there are none."""

    def __init__(self, simulation: Simulation, weights: Sequence[float | str] | None, place: str) -> None:
        self._dynamics, self._weights = simulation.dynamics, None
        if weights is None:
            return
        scope, rule = simulation.constants, f"from 0 to {_LARGEST_WEIGHT:g}"
        self._weights = [
            scope.bounded(weight, f"{place}, item {k}", 0, _LARGEST_WEIGHT, rule)
            for k, weight in enumerate(per_stage(weights, self._dynamics, place), 1)
        ]
        message = place, "all are 0, so nothing is counted", "Give a stage a weight above 0."
        if all(weight.value == 0 for weight in self._weights):
            raise refuse(*message)
        scope.require([fn.less(0, fn.total(self._weights))], 1, 1, lambda *_: message)

    def of(self, population: Population) -> Population:
        """The population with the weighted total. Its counts are not for use."""
        if self._weights is None:
            return population
        counts = self._dynamics.by_stage(population.counts)
        return Population(fn.dot(self._weights, counts), population.exponent, ())
