"""Why growth varied: the transient and asymptotic variance LTREs (Koons et al. 2016, eqns 5 and 6)."""

from collections.abc import Sequence
from typing import Literal

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._analyses.basics import variance_over_time
from fastdemog._engine.results import Results
from fastdemog._engine.trajectory import Trajectory
from fastdemog._spec.base import Flag
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import gradient
from fastdemog._tape.graph import Node, Operator
from fastdemog._tape.loops import Moments
from fastdemog._variables import declare
from fastdemog_kernels import covariance

_CONTRIBUTION = declare(
    "variance_contribution", ("parameter",), "contribution to the variance of realised growth", per_sample=True
)
_ERROR = declare("variance_error", (), "log(growth_variance / summed variance contributions)", per_sample=True)
_ASYMPTOTIC = declare("asymptotic_contribution", ("rate",), "contribution to the variance of λ₁", per_sample=True)
_ASYMPTOTIC_ERROR = declare(
    "asymptotic_error", (), "log(growth_variance / summed asymptotic contributions)", per_sample=True
)

_CONTRACT = Operator(covariance.contract)


class VarianceLtre(Analysis):
    """Contributions of the rates and of population structure to the variance of realised growth."""

    method: Literal["first-order"] = "first-order"
    #: Whether to add the classical LTRE of the dominant eigenvalue.
    asymptotic: Flag = True

    def _build(self, simulation: Trajectory, results: Results) -> None:
        dynamics, count = simulation.dynamics, len(simulation.rates)
        moments = simulation.loop.moments([*simulation.rates, *simulation.structure])
        growth, slopes = gradient(lambda theta: dynamics.growth(theta[:count], theta[count:]), moments.means)
        parts = _contract(moments, [*slopes[:count], *(slope - growth for slope in slopes[count:])])
        variance = variance_over_time(simulation, simulation.growth)
        results.label(parameter=simulation.parameter_labels)
        results.per_replicate(
            _CONTRIBUTION, if_persisted(simulation, [*parts[:count], *dynamics.by_stage(parts[count:])])
        )
        results.per_replicate(_ERROR, if_persisted(simulation, fn.log(variance / fn.total(parts))))
        if self.asymptotic and count:
            parts = _contract(moments, dynamics.eigenvalue_sensitivities(moments.means[:count]))
            results.label(rate=dynamics.rates)
            results.per_replicate(_ASYMPTOTIC, if_persisted(simulation, parts))
            results.per_replicate(_ASYMPTOTIC_ERROR, if_persisted(simulation, fn.log(variance / fn.total(parts))))


def _contract(moments: Moments, slopes: Sequence[Node]) -> Sequence[Node]:
    size = range(len(slopes))
    return slopes[0].graph.apply(
        _CONTRACT, [*slopes, *(moments.covariances[a, b] for a in size for b in size)], len(slopes)
    )
