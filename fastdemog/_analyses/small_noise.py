"""The moments behind Tuljapurkar's approximation, at a cost linear in the entries of the matrix.

With v and w the eigenvectors of the mean matrix and vᵀw = 1, the number x = vᵀAw has mean λ₁, and its variance is
Tuljapurkar's τ²: the sum over all pairs of entries of their covariance times their sensitivities. An error in v and w
changes the mean of x only in second order, so they may come from a pilot run.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fastdemog._analyses.base import may_drift
from fastdemog._engine.design import TIME, TOTAL, Design
from fastdemog._engine.simulation import Simulation
from fastdemog._engine.years import Picker
from fastdemog._models.age_dynamics import AgeDynamics, leslie_eigen
from fastdemog._models.dynamics import Dynamics, Eigen, dominant
from fastdemog._spec.environment import Distribution, names_needed
from fastdemog._spec.expressions import names_in
from fastdemog._spec.scope import in_order
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._tape.loops import Loop
from fastdemog._tape.tables import choose, look_up

#: In a stationary environment a pilot need not be as long as the run, and may be longer.
_LEAST_PILOT_STEPS, _MOST_PILOT_STEPS, _AUTOCORRELATED_PILOT_STEPS = 200, 1000, 4000


def abundance_names(design: Design) -> list[str]:
    """The names of abundance that a study's rates or matrix use."""
    abundances = {TOTAL, *design.model._stage_names()}
    return [name for name in design._names_used() if name in abundances]


def lone_picker(simulation: Simulation) -> Picker | None:
    """The set of matrices or the table, if there is one and its row alone decides a step's matrix."""
    design, pickers = simulation.design, simulation.environment.pickers
    drawn = any(isinstance(definition, Distribution) for definition in design.rates.values())
    changing = design.regimes or design.catastrophes or abundance_names(design) or TIME in design._names_used()
    return pickers[0] if len(pickers) == 1 and not drawn and not changing else None


def exact_moments(simulation: Simulation, picker: Picker) -> list[Node]:
    """λ₁, then the sums of 1, of x − λ₁ and of its square, weighted by the rows' shares."""
    dynamics = simulation.dynamics
    rates, average = _over_rows(simulation, picker)
    eigen = _mean_eigen(simulation, dynamics, rates, average)
    rates, average = _over_rows(simulation, picker)
    gap = _gap(dynamics, rates, eigen)
    return [eigen.value, gap.graph.node(1), average(gap), average(gap * gap)]


def simulated_moments(simulation: Simulation) -> list[Node]:
    """As `exact_moments`, but λ₁ is a pilot's, and the sums are over the steps that each replicate starts alive.

    To leave out the replicates that die would favour good years.
    """
    loop, pilot = simulation.loop, _pilot(simulation)
    follows_abundance = bool(abundance_names(simulation.design))

    def average(value: Node) -> Node:
        if value.block is not pilot.loop:
            return value
        if follows_abundance:
            # Once a population is 0, a rate such as adults / N is 0/0.
            alive = fn.less(0, pilot.before.total)
            return fn.mean_of_lanes(pilot.loop.sum(fn.where(alive, value, 0.0)) / pilot.loop.sum(alive))
        return fn.mean_of_lanes(pilot.loop.sum(value) / pilot.loop.count)

    eigen = _mean_eigen(simulation, pilot.dynamics, pilot.rates, average)
    gap = _gap(simulation.dynamics, simulation.rates, eigen)
    living = fn.less(0, simulation.before.total)
    gap = fn.where(living, gap, 0.0)
    return [eigen.value, loop.sum(living), loop.sum(gap), loop.sum(gap * gap)]


def _pilot(simulation: Simulation) -> Simulation:
    """Its error does not fall with the number of replicates, so it must see enough of the environment by itself."""
    design, run = simulation.design, simulation.design.run
    if may_drift(simulation) or any(picker.chain for picker in simulation.environment.pickers):
        return simulation.pilot(burn_in=run.burn_in, steps=run.steps)
    steps = min(max(run.steps, _LEAST_PILOT_STEPS), _MOST_PILOT_STEPS)
    if any(isinstance(rate, Distribution) and rate.autocorrelation for rate in design.rates.values()):
        steps = _AUTOCORRELATED_PILOT_STEPS
    return simulation.pilot(burn_in=min(run.burn_in, _MOST_PILOT_STEPS), steps=steps)


def _mean_eigen(
    simulation: Simulation, dynamics: Dynamics, rates: Sequence[Node], average: Callable[[Node], Node]
) -> Eigen:
    """Of the mean matrix; or, where no matrix is formed, at the mean rates."""
    if not dynamics.has_matrix:
        return simulation.dynamics.eigen([average(rate) for rate in rates])
    entries = {place: average(entry) for place, entry in dynamics.matrix(rates).entries.items()}
    if isinstance(dynamics, AgeDynamics):
        # The general method's cost grows as the cube of the ages.
        ages, last = range(dynamics.size), dynamics.size - 1
        survival = [entries.get((min(age + 1, last), age), dynamics.zero) for age in ages]
        return leslie_eigen(survival, [entries.get((0, age), dynamics.zero) for age in ages])
    return dominant(entries, dynamics.size, dynamics.zero, closed_form=dynamics.closed_form)


def _gap(dynamics: Dynamics, rates: Sequence[Node], eigen: Eigen) -> Node:
    return dynamics.valued(rates, eigen) - eigen.value


def _over_rows(simulation: Simulation, picker: Picker) -> tuple[list[Node], Callable[[Node], Node]]:
    """The rates in a new loop over the rows, and what gives a value's mean over that loop."""
    loop, scope = Loop(simulation.graph.scenarios, picker.count), simulation.constants.unchecked()
    columns, definitions = picker.yearly.columns, simulation.design.rates
    needs = {name: names_in(*column) for name, column in columns.items()}
    for name in in_order(needs | {name: names_needed(given) for name, given in definitions.items()}, "rates"):
        if name in definitions:
            definition = definitions[name]
            assert not isinstance(definition, Distribution)
            value = scope.evaluate(definition, f"rates.{name}")
        elif any(isinstance(cell, str) for cell in columns[name]):
            (value,) = choose(loop.index, [[scope.evaluate(cell, picker.yearly.place) for cell in columns[name]]])
        else:
            (value,) = look_up(loop.index, np.array(columns[name], dtype=float)[:, None])
        scope = scope.extended({name: value})
    (share,) = choose(loop.index, [picker.shares])
    rates = [scope.value(name, "model") for name in simulation.dynamics.rates]
    return rates, lambda value: loop.sum(share * value) if value.block is loop else value
