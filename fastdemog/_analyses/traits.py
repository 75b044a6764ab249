"""How an integral model's population is spread over its trait."""

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._engine.results import Results
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import refuse
from fastdemog._models.integral_dynamics import IntegralDynamics
from fastdemog._variables import declare

_CELLS = ("stage", "trait")
_AVERAGE = declare("trait_share", _CELLS, "each cell's share of the population, averaged over time", per_sample=True)
_STABLE = declare("trait_stable_share", _CELLS, "each cell's share of the stable structure at the mean rates")
_VALUE = declare(
    "trait_reproductive_value", _CELLS, "reproductive value at the mean rates; its mean in the stable structure is 1"
)
_BY_STEP = declare("trait_structure", ("time", *_CELLS), "each cell's share at the start of the step", per_sample=True)


class TraitDistribution(Analysis):
    """An integral model's structure over its mesh: on average, at the mean rates, and in each step that is kept."""

    def _build(self, simulation: Simulation, results: Results) -> None:
        dynamics, loop, typical = simulation.dynamics, simulation.loop, simulation.typical
        if not isinstance(dynamics, IntegralDynamics):
            raise refuse("analysis.trait_distribution", "the model has no trait", "It is for integral models.")
        results.label(stage=dynamics.stages, trait=dynamics.layout.points)
        averages = [loop.sum(share) / loop.count for share in simulation.structure]
        results.per_replicate(_AVERAGE, if_persisted(simulation, dynamics.on_mesh(averages)))
        eigen = typical.dynamics.eigen(typical.rates)
        results.per_scenario(_STABLE, dynamics.on_mesh(eigen.right))
        results.per_scenario(_VALUE, dynamics.on_mesh(eigen.left))
        if simulation.design.run.keep == "trajectories":
            results.per_step(_BY_STEP, loop, dynamics.on_mesh(simulation.structure))
