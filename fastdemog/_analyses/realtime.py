"""Real-time elasticities of mean log growth to the means and standard deviations of the rates."""

from collections.abc import Sequence

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._analyses.paths import scaled
from fastdemog._analyses.projection import PATHWAYS, Projection, rate_moments
from fastdemog._analyses.stretch import Stretch
from fastdemog._engine.results import Results
from fastdemog._engine.trajectory import Trajectory
from fastdemog._errors import refuse
from fastdemog._models.dynamics import Dynamics
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._tape.loops import Loop
from fastdemog._variables import declare

MOMENTS = ("mean", "sd")

_ELASTICITY = declare(
    "realtime_elasticity",
    ("rate", "moment", "pathway"),
    "change in mean log growth per relative change in a rate's mean or standard deviation",
    per_sample=True,
)


class RealtimeElasticity(Analysis):
    """How mean log growth responds to each rate's mean and sd: directly, and through population structure."""

    def _build(self, simulation: Trajectory, results: Results) -> None:
        dynamics, steps = simulation.dynamics, Stretch(simulation)
        require_rates(dynamics, "realtime_elasticity")
        loop = Loop(steps.block, steps.count)
        found = elasticities(dynamics, loop, steps.at(loop.index).rates, steps.at(0).structure, rate_moments(steps)[0])
        results.label(rate=dynamics.rates, moment=MOMENTS, pathway=PATHWAYS)
        results.per_replicate(_ELASTICITY, if_persisted(simulation, found))


def require_rates(dynamics: Dynamics, analysis: str) -> None:
    if not dynamics.rates:
        raise refuse(analysis, "the model has no rates", "Use a name in the matrix that is not under [parameters].")


def elasticities(
    dynamics: Dynamics, loop: Loop, rates: Sequence[Node], start: Sequence[Node], means: Sequence[Node]
) -> list[list[list[Node]]]:
    """By rate, moment and pathway, for a population that meets `rates` in each pass of the loop."""
    deviations = [rate - mean for rate, mean in zip(rates, means, strict=True)]
    responses = Projection(dynamics, loop, rates, start).responses([(1.0, deviation) for deviation in deviations])
    return [
        [
            [scaled(mean, slope) for slope in to_mean],
            [fn.where(loop.sum(fn.absolute(deviation)), slope, 0.0) for slope in to_sd],
        ]
        for mean, deviation, (to_mean, to_sd) in zip(means, deviations, responses, strict=True)
    ]
