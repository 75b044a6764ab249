"""Why growth changed from one step to the next, or differs between two places (Koons et al. 2016, eqn S1.4)."""

from collections.abc import Sequence

from fastdemog._analyses.ltre import (
    Ltre,
    Recorder,
    StageSensitivity,
    declare_sampled,
    exact_parts,
    first_order_parts,
    growth_at,
    is_inexact,
)
from fastdemog._analyses.stretch import Stretch
from fastdemog._engine.results import Results
from fastdemog._engine.simulation import Simulation
from fastdemog._engine.trajectory import Trajectory
from fastdemog._errors import refuse
from fastdemog._tape import functions as fn
from fastdemog._tape.loops import Loop
from fastdemog._variables import declare

_CONTRIBUTION = declare_sampled(
    "sequential_contribution",
    ("step", "parameter"),
    "contribution to the change in growth from this step to the next, or from one data set to the other",
)
_GROUP = declare_sampled(
    "sequential_group_contribution", ("step", "group"), "sum of a group's sequential contributions"
)
_CHANGE = declare_sampled("sequential_change", ("step",), "the change in projected growth that is decomposed")
_RESIDUAL = declare_sampled("sequential_residual", ("step",), "sequential_change, less the summed contributions")
_REMAINDER = declare_sampled("sequential_remainder", ("step",), "change in observed growth, less sequential_change")
_AVERAGE = declare_sampled("sequential_average", ("parameter",), "mean of sequential_contribution over the steps")
_SHARE = declare_sampled(
    "sequential_share", ("parameter",), "fraction of the absolute sequential contributions, summed over the steps"
)
_GROUP_SHARE = declare_sampled("sequential_group_share", ("group",), "sum of a group's sequential shares")
_INEXACT = declare("sequential_inexact", (), "replicates or draws whose exact sequential contributions miss a target")


class SequentialLtre(Ltre):
    """Contributions of the rates and of population structure to each change in realised growth."""

    #: A stage's column sum less growth ("relative"), or the column sum alone, as in the 2016 script.
    stage_sensitivity: StageSensitivity = "relative"

    def _build(self, simulation: Trajectory, results: Results) -> None:
        count = simulation.loop.count - 1
        if not count:
            raise refuse("sequential_ltre", "there is one step, and so no change in growth", "Use two or more steps.")
        labels = range(1, count + 1) if isinstance(simulation, Simulation) else simulation.times[:-1]
        self._compare(Stretch(simulation, 0, count), Stretch(simulation, 1, count), labels, results)

    def _compare(self, first: Stretch, second: Stretch, steps: Sequence[int], results: Results) -> None:
        """From each step of one stretch to the same step of another."""
        dynamics, labels = first.dynamics, first.trajectory.parameter_labels
        record, loop = Recorder(results, first.trajectory, second.trajectory), Loop(first.block, first.count)
        before, after = first.at(loop.index), second.at(loop.index)
        if self.method == "exact":
            parts = exact_parts(dynamics, before.parameters, after.parameters, self.stage_sensitivity, loop)
        else:
            parts = first_order_parts(dynamics, before.parameters, after.parameters, self.stage_sensitivity)
        start, end = growth_at(dynamics, before.parameters), growth_at(dynamics, after.parameters)
        change = end - start
        residual = change - fn.total(parts)
        results.label(step=steps, parameter=labels)
        results.per_step(_CONTRIBUTION, loop, record.masked(parts))
        results.per_step(_CHANGE, loop, record.masked(change))
        results.per_step(_RESIDUAL, loop, record.masked(residual))
        if record.has_remainder:
            results.per_step(_REMAINDER, loop, record.masked(after.growth - before.growth - change))
        record(_AVERAGE, [loop.sum(part) / loop.count for part in parts])
        sizes = [loop.sum(fn.absolute(part)) for part in parts]
        shares = [size / fn.total(sizes) for size in sizes]
        record(_SHARE, shares)
        if self.groups:
            results.per_step(_GROUP, loop, record.masked(self._group_sums(results, labels, parts)))
            record(_GROUP_SHARE, self._group_sums(results, labels, shares))
        if self.method == "exact":
            record.count_inexact(_INEXACT, loop.sum(is_inexact(residual, change, start + end)))
