"""A replicate from start to end, as a graph."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdemog._engine import demography, population
from fastdemog._engine.constants import constant_scope
from fastdemog._engine.environment import Environment, Memory
from fastdemog._engine.population import Move, Population, population_of
from fastdemog._engine.setting import Setting, per_stage, step_scope
from fastdemog._engine.streams import Purpose, Stream, seeded, uniform
from fastdemog._engine.trajectory import Trajectory
from fastdemog._errors import refuse, shorten
from fastdemog._models.base import Model
from fastdemog._models.dynamics import LARGEST_ENTRY, Dynamics
from fastdemog._spec.run import DEFAULT_TOTAL
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Block, Node
from fastdemog._tape.loops import Loop
from fastdemog_kernels.simd import LANES

_LARGEST_START = 1e100


@dataclass(frozen=True)
class Typical:
    """A model at its mean rates, in the first step."""

    dynamics: Dynamics
    scope: Scope
    rates: Sequence[Node]


@dataclass(frozen=True)
class _Pass:
    loop: Loop
    scope: Scope
    rates: list[Node]
    before: Population
    move: Move
    #: After the loop.
    memory: Memory


class Simulation(Trajectory):
    """Analyses add their own nodes to `loop`, which runs the steps after the burn-in."""

    def __init__(self, setting: Setting, *, model: Model | None = None, pilot: tuple[int, int] | None = None) -> None:
        """With another `model`, the same replicate meets the same environment. See `pilot` for the last argument."""
        self.setting, self.design, self.graph = setting, setting.design, setting.graph
        self._model, self._is_pilot, run = model, pilot is not None, self.design.run
        burn_in, steps = pilot or (run.burn_in, run.steps)
        self._block: Block = self.graph.scenarios if pilot else self.graph.replicates
        self.replicate = self.graph.lane if pilot else self.graph.replicate
        # A fault is reported from a replicate that the user can look at, never from a pilot.
        grid = setting.grid.unchecked() if pilot else setting.grid
        #: The grid's axes and the replicate's parameters.
        self.constants = constant_scope(self.design, grid, self._stream(Purpose.PARAMETERS), self.replicate)
        self.dynamics = setting.bind(self.constants, model)
        self.environment = Environment(self.design, self.constants, min(burn_in + steps, run.burn_in + run.steps))
        self._check_whole_individuals()
        memory = self.environment.start(self._stream(Purpose.ENVIRONMENT), self._stream(Purpose.START))
        counts = self._initial_counts(memory)
        memory |= {
            "population": [fn.total(counts), self.graph.node(0), *counts],
            "chance": self._stream(Purpose.DEMOGRAPHY).state,
        }
        if burn_in:
            memory = self._run(memory, 0, burn_in).memory
        main = self._run(memory, burn_in, steps)
        #: In a step: every name, and the population at its start and at its end.
        self.scope, self.before, self.after = main.scope, main.before, main.move.after
        #: Outside the loop: the population before its first step and after its last.
        self.first, self.last = population_of(memory["population"]), population_of(main.memory["population"])
        if run.demographic_stochasticity:
            main.loop.population = main.before.total
        projected = (
            self.dynamics.growth(main.rates, main.move.structure) if self.departs_from_projection else main.move.growth
        )
        super().__init__(
            self.dynamics,
            main.loop,
            range(burn_in, burn_in + steps),
            main.rates,
            main.move.structure,
            main.move.growth,
            projected,
            fn.less(0, self.last.total),
        )

    @property
    def departs_from_projection(self) -> bool:
        return self.design.run.demographic_stochasticity or self.design.run.ceiling is not None

    @property
    def log_growth(self) -> Node:
        """The mean of log growth over the steps, whose sum is the change in log abundance."""
        doublings = self.last.exponent - self.first.exponent
        return (fn.log(self.last.total / self.first.total) + doublings * math.log(2)) / self.loop.count

    def pilot(self, *, burn_in: int, steps: int) -> "Simulation":
        """Eight further replicates, run once in each scenario's set-up on streams of their own.

        Their results differ by lane, so they must pass through `mean_of_lanes` before the replicates use them.
        """
        return Simulation(self.setting, model=self._model, pilot=(burn_in, steps))

    @cached_property
    def typical(self) -> Typical:
        """At the mean rates and the means of uncertain parameters, so the same for all of a scenario's replicates."""
        constants = constant_scope(self.design, self.setting.grid.unchecked(), None, self.replicate)
        environment = Environment(self.design, constants, self.design.run.burn_in + self.design.run.steps)
        dynamics = self.setting.bind(constants, self._model)
        scope = environment.at_means(self._starting_scope(constants, dynamics))
        return Typical(dynamics, scope, _rates_of(dynamics, scope))

    def _stream(self, purpose: Purpose) -> Stream:
        scenario = self.graph.node(0) if self.design.run.common_random_numbers else self.graph.scenario
        return seeded(self.design.run.seed or 0, scenario, self.replicate, purpose + LANES * self._is_pilot)

    def _check_whole_individuals(self) -> None:
        if self.design.run.demographic_stochasticity and not self.dynamics.has_matrix:
            problem = "an integral model has densities, not whole individuals"
            raise refuse(
                "run.demographic_stochasticity", problem, "Set it to false, and use a quasi-extinction threshold."
            )

    def _given_start(self, constants: Scope, dynamics: Dynamics) -> list[Node]:
        """The counts that the study gives, or else its total shared evenly among the cells."""
        initial, total = self.design.run.initial, self.design.run.initial_total
        if isinstance(initial, str):
            return [
                self._initial_total(constants, DEFAULT_TOTAL if total is None else total) / dynamics.size
            ] * dynamics.size
        by_cell = len(initial) == dynamics.size
        given = initial if by_cell else per_stage(initial, dynamics, "run.initial")
        rule = f"from 0 to {_LARGEST_START:g}"
        counts = [
            constants.bounded(x, f"run.initial, item {k}", 0, _LARGEST_START, rule) for k, x in enumerate(given, 1)
        ]
        return counts if by_cell else dynamics.spread(counts)

    def _initial_total(self, constants: Scope, total: float | str) -> Node:
        return constants.bounded(total, "run.initial_total", 1 / _LARGEST_START, _LARGEST_START, "above 0 and finite")

    def _starting_scope(self, constants: Scope, dynamics: Dynamics) -> Scope:
        zero = self.graph.node(0)
        return step_scope(constants, dynamics, zero, self._given_start(constants, dynamics), zero + 1).unchecked()

    def _initial_counts(self, memory: Memory) -> list[Node]:
        run, constants = self.design.run, self.constants
        if isinstance(run.initial, str):
            scope = self._starting_scope(constants, self.dynamics)
            scope = (
                self.environment.at_means(scope) if run.initial == "stable" else self.environment.draw(memory, scope)[0]
            )
            rates = _rates_of(self.dynamics, scope)
            self.dynamics.check(constants, rates)
            shares = self.dynamics.eigen(rates).right
            problem = "the matrix has no stable structure, as when no stage leads back to itself"
            constants.require(shares, 0, 2, lambda *_: ("run.initial", problem, "Give abundance by stage."))
            total = self._initial_total(constants, DEFAULT_TOTAL if run.initial_total is None else run.initial_total)
            whole = run.demographic_stochasticity
            counts = demography.apportion(shares, fn.floor(total + 0.5), 0.5) if whole else [x * total for x in shares]
        else:
            counts = self._given_start(constants, self.dynamics)
            if run.demographic_stochasticity:
                self._require_whole(counts)
        constants.require(
            [fn.total(counts)],
            1 / _LARGEST_START,
            np.inf,
            lambda _, total, __: ("run.initial", f"the population starts at {total:g}", "Start with some individuals."),
        )
        return counts

    def _require_whole(self, counts: Sequence[Node]) -> None:
        def explain(stage: int, _: float, given: list[float]) -> tuple[str, str, str]:
            problem = (
                f"{given[stage]:.10g} of {shorten(self.dynamics.stages[stage])} is not a whole number of individuals"
            )
            return f"run.initial, item {stage + 1}", problem, "Round it, as with floor(x + 0.5)."

        self.constants.require([count - fn.floor(count) for count in counts], 0, 0, explain, counts)

    def _run(self, memory: Memory, first_step: int, steps: int) -> _Pass:
        # Models that meet one environment share its loop, and so draw it once; unless lanes retire as one dies out.
        shares = not self._is_pilot and not self.design.run.demographic_stochasticity
        other = self.setting.loops.get(first_step) if shares else None
        loop, shared = other or (Loop(self._block, steps), {})
        carries = {part: shared.get(part) or [loop.carry(node) for node in nodes] for part, nodes in memory.items()}
        before, time = population_of(carries["population"]), loop.index + first_step
        scope = step_scope(self.constants, self.dynamics, time, before.counts, before.scale, before.total)
        scope, following = self.environment.draw(carries, dataclasses.replace(scope, time=time, living=before.total))
        rates, stream = _rates_of(self.dynamics, scope), Stream(carries["chance"])
        self.dynamics.check(scope, rates)
        move = self._move(scope, rates, before, stream)
        if shares:
            self.setting.loops[first_step] = loop, {part: carries[part] for part in following}
        following |= {"population": move.after.nodes, "chance": stream.state}
        ends = {part: list(map(loop.update, carries[part], following[part])) for part in carries}
        return _Pass(loop, scope, rates, before, move, ends)

    def _move(self, scope: Scope, rates: Sequence[Node], before: Population, stream: Stream) -> Move:
        if not self.departs_from_projection:
            return population.project(self.dynamics, rates, before)
        run = self.design.run
        if not run.demographic_stochasticity:
            counts = self.dynamics.project(rates, before.counts)
        elif self.dynamics.matrix(rates).fecundity is None:
            problem = "it needs to know which entries of the matrix are reproduction"
            remedy = "Give `survival` and `fecundity`, or `fecundity_entries`, under [model]."
            raise refuse("run.demographic_stochasticity", problem, remedy)
        else:
            self.dynamics.check_survival(scope, rates, strictly=True)
            counts = demography.draw_step(self.dynamics.matrix(rates), before.counts, stream)
        if run.ceiling is None:
            return population.settle(before, counts)
        ceiling = (
            scope.bounded(run.ceiling, "run.ceiling", 0, LARGEST_ENTRY, f"from 0 to {LARGEST_ENTRY:g}") / before.scale
        )
        total = fn.total(counts)
        over = fn.less(ceiling, total)
        if run.demographic_stochasticity:
            cut = demography.apportion(counts, fn.floor(ceiling), uniform(*stream.take(1)))
            return population.settle(before, [fn.where(over, *pair) for pair in zip(cut, counts, strict=True)])
        return population.settle(before, [count * fn.where(over, ceiling / total, 1.0) for count in counts])


def _rates_of(dynamics: Dynamics, scope: Scope) -> list[Node]:
    return [scope.value(name, "model") for name in dynamics.rates]
