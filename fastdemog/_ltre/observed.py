"""Data as a trajectory: each lane reads the rates and abundance of one draw."""

import dataclasses
import math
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
from fastdemog._tape.graph import Node
from fastdemog._tape.loops import Loop
from fastdemog._tape.tables import look_up

_REMAINDER = declare_sampled("growth_remainder", ("time",), "observed growth N(t + 1) / N(t), less projected growth")


def rates_in_data(dynamics: Dynamics) -> list[str]:
    """The other rates are the step and abundance."""
    return [name for name in dynamics.rates if name not in (TIME, TOTAL, *dynamics.stages)]


def _read(values: np.ndarray, step: Node) -> Node:
    """Each lane's element of a (draws, steps) array, read where it lies. A single draw serves every lane."""
    if not values.flags.aligned or any(stride < 0 or stride % values.itemsize for stride in values.strides):
        values = values.copy()
    across, along = (stride // 8 * (size > 1) for stride, size in zip(values.strides, values.shape, strict=True))
    extent = across * (values.shape[0] - 1) + along * (values.shape[1] - 1) + 1
    memory = np.lib.stride_tricks.as_strided(values, (extent, 1), (8, 8), writeable=False)
    return look_up(step.graph.replicate * across + step * along, memory)[0]


class Observed(Trajectory):
    def __init__(self, dynamics: Dynamics, series: Series, first_step: int = 0) -> None:
        """`first_step` is added to the step that a failed check reports."""
        graph, steps = dynamics.graph, len(series.years)
        loop = Loop(graph.replicates, steps)
        given = [_read(values, loop.index) for values in series.by_rate]
        following = [_read(values, loop.index + 1) for values in series.by_stage]
        counts = list(map(loop.previous, following, (_read(values, graph.node(0)) for values in series.by_stage)))
        is_counted = fn.less(loop.index, steps - 1) if not series.has_end else graph.node(1)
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
            fn.where(is_counted, fn.total(following) / total, math.nan),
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
