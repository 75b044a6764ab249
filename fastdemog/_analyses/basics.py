"""What every run reports, and the trajectories that it can keep."""

from fastdemog._analyses.base import if_persisted
from fastdemog._engine.constants import uncertain_names
from fastdemog._engine.results import Results
from fastdemog._engine.simulation import Simulation
from fastdemog._engine.trajectory import Trajectory
from fastdemog._tape.graph import Node
from fastdemog._variables import declare

LOG_GROWTH = declare("log_growth", (), "mean log realised growth per step, log λ_g", per_sample=True)
GROWTH_VARIANCE = declare("growth_variance", (), "sample variance of realised growth over time", per_sample=True)
RATES = declare("rates", ("time", "rate"), "the rates of each step", per_sample=True)
STRUCTURE = declare("structure", ("time", "stage"), "each stage's share at the start of the step", per_sample=True)
GROWTH = declare("growth", ("time",), "realised growth over the step", per_sample=True)
_ABUNDANCE = declare("abundance", ("time",), "total abundance at the start of the step", per_sample=True)
_DRIVERS = declare("drivers", ("time", "driver"), "what changes through time but is not in the matrix", per_sample=True)
_DRAWN = declare("drawn_parameters", ("drawn_parameter",), "the parameters drawn for the replicate", per_sample=True)


def variance_over_time(trajectory: Trajectory, value: Node) -> Node:
    return trajectory.loop.moments([value]).covariances[0, 0]


def record_basics(simulation: Simulation, results: Results) -> None:
    results.per_replicate(LOG_GROWTH, if_persisted(simulation, simulation.log_growth))
    results.per_replicate(GROWTH_VARIANCE, if_persisted(simulation, variance_over_time(simulation, simulation.growth)))
    if uncertain := uncertain_names(simulation.design):
        results.label(drawn_parameter=uncertain)
        results.per_replicate(_DRAWN, [simulation.constants.values[name] for name in uncertain])
    if simulation.design.run.keep == "trajectories":
        _record_trajectories(simulation, results)


def _record_trajectories(simulation: Simulation, results: Results) -> None:
    loop, dynamics = simulation.loop, simulation.dynamics
    results.label(time=simulation.times, stage=dynamics.stages)
    if dynamics.rates:
        results.label(rate=dynamics.rates)
        results.per_step(RATES, loop, simulation.rates)
    results.per_step(STRUCTURE, loop, dynamics.by_stage(simulation.structure))
    results.per_step(GROWTH, loop, simulation.growth)
    results.per_step(_ABUNDANCE, loop, simulation.before.abundance)
    if drivers := [name for name in simulation.environment.names if name not in dynamics.rates]:
        results.label(driver=drivers)
        results.per_step(_DRIVERS, loop, [simulation.scope.values[name] for name in drivers])
