"""Data as a trajectory: each lane reads the rates and abundance of one draw."""

import dataclasses
from collections.abc import Sequence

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


class Observed(Trajectory):
    def __init__(self, dynamics: Dynamics, series: Series, first_step: int = 0) -> None:
        """`first_step` is added to the step that a failed check reports."""
        graph, (draws, steps, _) = dynamics.graph, series.rates.shape
        loop, draw = Loop(graph.replicates, steps), graph.replicate * (draws > 1)
        given = look_up(draw * steps + loop.index, series.rates.reshape(draws * steps, -1))
        abundance, first = series.abundance.reshape(draws * (steps + 1), -1), draw * (steps + 1)
        following = look_up(first + 1 + loop.index, abundance)
        counts = list(map(loop.previous, following, look_up(first, abundance)))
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
        results.label(time=self.times)
        results.per_replicate(LOG_GROWTH, if_persisted(self, loop.sum(fn.log(growth)) / loop.count))
        results.per_replicate(GROWTH_VARIANCE, if_persisted(self, variance_over_time(self, growth)))
        history, again = loop.history([growth, self.growth]), Loop(loop.outside, loop.count)
        projected, observed = history.at(again.index)
        results.per_step(GROWTH, again, if_persisted(self, projected))
        results.per_step(_REMAINDER, again, if_persisted(self, observed - projected))

    def survival_sums(self) -> Sequence[Node]:
        """In a step, each stage's survival; nothing if the model does not tell it from reproduction."""
        matrix = self.dynamics.matrix(self.rates)
        return [] if matrix.fecundity is None else column_sums(matrix.survival, self.dynamics.size, self.dynamics.zero)
