"""Why growth varied: the transient and asymptotic variance LTREs (Koons et al. 2016, eqns 5 and 6)."""

from collections.abc import Sequence

from fastdemog._analyses.basics import variance_over_time
from fastdemog._analyses.ltre import (
    Ltre,
    Recorder,
    StageSensitivity,
    by_parameter,
    declare_sampled,
    exact_parts,
    growth_at,
    is_inexact,
    sensitivities,
)
from fastdemog._analyses.paths import scaled
from fastdemog._analyses.stretch import Stretch
from fastdemog._engine.results import Results
from fastdemog._engine.simulation import Simulation
from fastdemog._engine.trajectory import Trajectory
from fastdemog._spec.base import Flag
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operator
from fastdemog._tape.loops import Loop, Moments
from fastdemog._variables import declare
from fastdemog_kernels import covariance

_CONTRIBUTION = declare_sampled(
    "variance_contribution", ("parameter",), "contribution to the variance of realised growth"
)
_ERROR = declare_sampled("variance_error", (), "log(growth_variance / summed variance contributions)")
_SHARE = declare_sampled("variance_share", ("parameter",), "variance contribution as a fraction of their sum")
_PAIR = declare_sampled(
    "variance_pair_contribution",
    ("parameter", "other_parameter"),
    "contribution of a variance or a covariance; a row sums to variance_contribution",
)
_GROUP = declare_sampled("variance_group_contribution", ("group",), "sum of a group's variance contributions")
_GROUP_SHARE = declare_sampled("variance_group_share", ("group",), "sum of a group's variance shares")
_RESIDUAL = declare_sampled("variance_residual", (), "variance of projected growth, less the summed contributions")
_REMAINDER = declare_sampled("variance_remainder", (), "variance of observed growth, less that of projected growth")
_INEXACT = declare("variance_inexact", (), "replicates or draws whose exact variance contributions miss their target")
_ASYMPTOTIC = declare_sampled("asymptotic_contribution", ("rate",), "contribution to the variance of λ₁")
_ASYMPTOTIC_ERROR = declare_sampled("asymptotic_error", (), "log(growth_variance / summed asymptotic contributions)")

_CONTRACT = Operator(covariance.contract)

#: The contributions, and those of each pair if they are asked for.
_Found = tuple[list[Node], list[list[Node]]]


class VarianceLtre(Ltre):
    """Contributions of the rates and of population structure to the variance of realised growth."""

    #: A stage's column sum less growth ("relative"), or the column sum alone, as in the 2016 script.
    stage_sensitivity: StageSensitivity = "relative"
    #: Whether to add the classical LTRE of the dominant eigenvalue.
    asymptotic: Flag = True
    #: Whether to add the contribution of every pair of parameters.
    pairs: Flag = False
    #: Whether a run adds each replicate's relative contributions and residual. An LTRE of data always has them.
    shares: Flag = False

    def _build(self, simulation: Trajectory, results: Results) -> None:
        dynamics, record, labels = simulation.dynamics, Recorder(results, simulation), simulation.parameter_labels
        moments = simulation.loop.moments([*simulation.rates, *simulation.structure])
        is_exact = self.method == "exact"
        parts, pairs = self._exact(simulation) if is_exact else self._first_order(simulation, moments)
        explained = fn.total(parts)
        observed = variance_over_time(simulation, simulation.growth)
        projected = variance_over_time(simulation, simulation.projected_growth)
        # As `growth_variance` is: counts in data have errors of their own, and those of a simulation do not.
        variance = observed if isinstance(simulation, Simulation) else projected
        results.label(parameter=labels)
        record(_CONTRIBUTION, parts)
        record(_ERROR, fn.log(variance / explained))
        if self.asymptotic and dynamics.rates:
            classical = _contract(moments, dynamics.eigenvalue_sensitivities(moments.means[: len(dynamics.rates)]))
            results.label(rate=dynamics.rates)
            record(_ASYMPTOTIC, classical)
            record(_ASYMPTOTIC_ERROR, fn.log(variance / fn.total(classical)))
        if self.shares:
            record(_SHARE, [part / explained for part in parts])
        if self.pairs:
            results.label(other_parameter=labels)
            record(_PAIR, pairs)
        if self.groups:
            sums = self._group_sums(results, labels, parts)
            record(_GROUP, sums)
            record(_GROUP_SHARE, [part / explained for part in sums])
        if self.shares or is_exact or record.has_remainder:
            record(_RESIDUAL, projected - explained)
        if record.has_remainder:
            record(_REMAINDER, observed - projected)
        if is_exact:
            size = growth_at(dynamics, moments.means)
            rounded = size * (fn.sqrt(projected) + size * 1e-15)
            record.count_inexact(_INEXACT, is_inexact(projected - explained, projected, rounded))

    def _first_order(self, trajectory: Trajectory, moments: Moments) -> _Found:
        dynamics = trajectory.dynamics
        slopes = sensitivities(dynamics, moments.means, self.stage_sensitivity)
        rows = [
            by_parameter(dynamics, [scaled(moments.covariances[a, b], left * right) for b, right in enumerate(slopes)])
            for a, left in enumerate(slopes if self.pairs else ())
        ]
        pairs = [by_parameter(dynamics, column) for column in zip(*rows, strict=True)]
        return by_parameter(dynamics, _contract(moments, slopes)), pairs

    def _exact(self, trajectory: Trajectory) -> _Found:
        dynamics, steps = trajectory.dynamics, Stretch(trajectory)
        means = trajectory.loop.moments([*trajectory.rates, *trajectory.structure]).means
        loop = Loop(steps.block, steps.count)
        parameters = steps.at(loop.index).parameters
        parts = exact_parts(dynamics, means, parameters, self.stage_sensitivity, loop)
        count = len(parts)
        wanted = None if self.pairs else [(k, count) for k in range(count)]
        found = loop.moments([*parts, growth_at(dynamics, parameters)], wanted).covariances
        pairs = [[found[a, b] for b in range(count)] for a in range(count)] if self.pairs else []
        return [found[k, count] for k in range(count)], pairs


def _contract(moments: Moments, slopes: Sequence[Node]) -> Sequence[Node]:
    size = range(len(slopes))
    return slopes[0].graph.apply(
        _CONTRACT, [*slopes, *(moments.covariances[a, b] for a in size for b in size)], len(slopes)
    )
