"""Data as a trajectory: each lane reads the rates and abundance of one draw."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from fastdemog._analyses.base import if_persisted
from fastdemog._analyses.basics import GROWTH, GROWTH_VARIANCE, LOG_GROWTH, variance_over_time
from fastdemog._analyses.ltre import declare_sampled
from fastdemog._engine.design import TIME, TOTAL
from fastdemog._engine.results import Results
from fastdemog._engine.setting import step_scope
from fastdemog._engine.trajectory import Trajectory
from fastdemog._models.dynamics import Dynamics, column_sums
from fastdemog._readers.series import Series
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import LARGEST
from fastdemog._tape.graph import Graph, Node, Operator
from fastdemog._tape.loops import History, Loop
from fastdemog_kernels.series import read_series

_READ = Operator(read_series)
_REMAINDER = declare_sampled("growth_remainder", ("time",), "observed growth N(t + 1) / N(t), less projected growth")


def rates_in_data(dynamics: Dynamics) -> list[str]:
    """The other rates are the step and abundance."""
    return [name for name in dynamics.rates if name not in (TIME, TOTAL, *dynamics.stages)]


def _history(graph: Graph, arrays: Sequence[np.ndarray], years: int) -> History:
    """Each lane's row of some (draws, years) arrays, which are not copied. A single draw serves every lane."""
    arrays = [np.require(array, np.float64, "A") for array in arrays]
    layouts = [x for array in arrays for x in (array.shape[1], array.strides[0] * (len(array) > 1), array.strides[1])]
    inputs = [graph.replicate, *(Node(graph.scenarios, data=array) for array in arrays)]
    once = Loop(graph.replicates, 1)
    rows = once.accumulate(_READ, inputs, years * len(arrays), payload=[years, *layouts], cleared=False)
    return History(rows, len(arrays), years)


def _unusable(_: int, value: float, __: list[float]) -> tuple[str, str, str]:
    """The reader's own check, which knows the place, comes before this."""
    return "the data", f"{value:g} is not a rate or an abundance", "Give finite numbers."


class Observed(Trajectory):
    def __init__(self, dynamics: Dynamics, series: Series, first_step: int = 0) -> None:
        """`first_step` is added to the step that a failed check reports."""
        graph, steps = dynamics.graph, len(series.years)
        loop = Loop(graph.replicates, steps)
        given = _history(graph, series.by_rate, steps).at(loop.index) if series.by_rate else []
        abundance = _history(graph, series.by_stage, steps + 1)
        counts, following = abundance.at(loop.index), abundance.at(loop.index + 1)
        dynamics.constants.require(given, -LARGEST, LARGEST, _unusable)
        dynamics.constants.require([*counts, *abundance.at(steps) * series.has_end], 0, LARGEST, _unusable)
        total = fn.total(counts)
        scope = step_scope(dynamics.constants, dynamics, loop.index, counts, graph.node(1), total)
        values = {**scope.values, **dict(zip(rates_in_data(dynamics), given, strict=True))}
        rates = [values[name] for name in dynamics.rates]
        dynamics.check(dataclasses.replace(scope, time=loop.index + first_step, living=total), rates)
        # Not a product with the reciprocal: a structure that stays the same must give the same shares.
        structure = [count / total for count in counts]
        super().__init__(
            dynamics,
            loop,
            series.years.tolist(),
            rates,
            structure,
            fn.total(following) / total,
            dynamics.growth(rates, structure),
            fn.equal(loop.sum(fn.equal(total, 0)), 0),
        )

    def record_growth(self, results: Results) -> None:
        loop, growth = self.loop, self.projected_growth
        results.per_replicate(LOG_GROWTH, if_persisted(self, loop.sum(fn.log(growth)) / loop.count))
        results.per_replicate(GROWTH_VARIANCE, if_persisted(self, variance_over_time(self, growth)))

    def record_yearly_growth(self, results: Results) -> None:
        loop = self.loop
        results.label(time=self.times)
        history, again = loop.history([self.projected_growth, self.growth]), Loop(loop.outside, loop.count)
        projected, observed = history.at(again.index)
        results.per_step(GROWTH, again, if_persisted(self, projected))
        results.per_step(_REMAINDER, again, if_persisted(self, observed - projected))

    def survival_sums(self) -> Sequence[Node]:
        """In a step, each stage's survival; nothing if the model does not tell it from reproduction."""
        matrix = self.dynamics.matrix(self.rates)
        return [] if matrix.fecundity is None else column_sums(matrix.survival, self.dynamics.size, self.dynamics.zero)
