"""A Leslie model under shocks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fastdemog._errors import shorten
from fastdemog._models.dynamics import Dynamics, Eigen, Matrix, Step, step_from
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operator
from fastdemog_kernels import ages

AGE = "age"
#: With the largest shock, it keeps a fecundity within the limit for entries of a matrix.
LARGEST_FECUNDITY = 1e12
_LARGEST_FECUNDITY_SHOCK = 40

_SURVIVAL = {"logit": Operator(ages.logit_survival, cost=0.2), "hazard": Operator(ages.hazard_survival, cost=0.3)}
_STEP = Operator(ages.leslie_step)
_SETTLED_STEP = Operator(ages.settled_leslie_step, "pairwise")
_EULER_LOTKA = Operator(ages.euler_lotka, cost=5.0)


@dataclass(frozen=True)
class Schedule:
    """The rates of each age without shocks. Survivors of the last age stay in it."""

    survival: Sequence[Node]
    offspring: Sequence[Node]
    #: Whether only those who survive the step have these offspring.
    of_survivors: bool

    @property
    def fecundity(self) -> list[Node]:
        return [b * p if self.of_survivors else b for p, b in zip(self.survival, self.offspring, strict=True)]


@dataclass(frozen=True)
class Shocks:
    link: str
    survival: float | str
    fecundity: float | str


@dataclass(frozen=True)
class VitalRates:
    """A step's survival and fecundity by stage. Each fecundity is yet to be multiplied by `factor`."""

    survival: Sequence[Node]
    fecundity: Sequence[Node]
    factor: Node


def leslie_eigen(survival: Sequence[Node], fecundity: Sequence[Node]) -> Eigen:
    size = len(survival)
    found = survival[0].graph.apply(_EULER_LOTKA, [*survival, *fecundity], 1 + 2 * size)
    return Eigen(found[0], found[1 : 1 + size], found[1 + size :])


def lane_mask(nodes: Sequence[Node]) -> int:
    """For kernels that need read only one vector of what a scenario's replicates share."""
    graph = nodes[0].graph
    return 0 if graph.deepest(nodes) is graph.scenarios else -1


def _is_differentiated(nodes: Sequence[Node]) -> bool:
    graph = nodes[0].graph
    return graph.deepest(nodes) is graph.symbols


def stage_names(last_age: int) -> tuple[str, ...]:
    return tuple(f"{AGE}{age}" for age in range(last_age + 1))


class AgeDynamics(Dynamics):
    """Fused operations run the steps. Derivatives by the rates and the vector take plain nodes instead."""

    def __init__(self, constants: Scope, rates: Sequence[str], schedule: Schedule, shocks: Shocks) -> None:
        super().__init__(constants, rates, stage_names(len(schedule.survival) - 1))
        self._schedule, self._shocks = schedule, shocks
        self._survival_places = [(min(age + 1, self.size - 1), age) for age in range(self.size)]

    def _by_age(self, values: Scope, key: str) -> list[Node]:
        shock, place = getattr(self._shocks, key), f"model.{key}_shock"
        return [values.extended({AGE: self.graph.node(age)}).evaluate(shock, place) for age in range(self.size)]

    def _shocked(self, survival: Sequence[Node], shock: Node) -> Sequence[Node]:
        link = self._shocks.link
        if shock.value == 0:
            return survival
        if not _is_differentiated([shock]):
            inputs = survival if link == "logit" else [fn.log(p) for p in survival]
            return self.graph.apply(_SURVIVAL[link], [shock, *inputs], len(inputs), payload=[lane_mask(inputs)])
        factor = fn.exp(-fn.maximum(fn.minimum(shock, ages.LARGEST_SHOCK), -ages.LARGEST_SHOCK))
        if link == "logit":
            return [p / (p + (1 - p) * factor) for p in survival]
        return [fn.where(p, fn.exp(fn.log(p) * factor), 0.0) for p in survival]

    def _vital_rates(self, values: Scope) -> VitalRates:
        schedule, survival = self._schedule, list(self._schedule.survival)
        groups: dict[Node, list[int]] = {}
        for age, shock in enumerate(self._by_age(values, "survival")):
            if survival[age].value not in (0, 1):
                groups.setdefault(shock, []).append(age)
        for shock, members in groups.items():
            for age, shocked in zip(members, self._shocked([survival[age] for age in members], shock), strict=True):
                survival[age] = shocked
        fecundity = Schedule(survival, schedule.offspring, schedule.of_survivors).fecundity
        factors = [fn.exp(shock) for shock in self._by_age(values, "fecundity")]
        if len(set(factors)) == 1:
            return VitalRates(survival, fecundity, factors[0])
        return VitalRates(survival, [b * factor for b, factor in zip(fecundity, factors, strict=True)], self.zero + 1)

    def vital_rates(self, rates: Sequence[Node]) -> VitalRates:
        """After any catastrophes."""
        own, spared = self._vital_rates(self.scope(rates)), self.spared(rates)
        survival = [p * spared[row] for p, (row, _) in zip(own.survival, self._survival_places, strict=True)]
        return VitalRates(survival, own.fecundity, own.factor * spared[0])

    def _matrix(self, values: Scope) -> Matrix:
        own = self._vital_rates(values)
        fecundity = {(0, age): b * own.factor for age, b in enumerate(own.fecundity)}
        return Matrix(dict(zip(self._survival_places, own.survival, strict=True)), fecundity)

    def project(self, rates: Sequence[Node], vector: Sequence[Node]) -> list[Node]:
        if _is_differentiated([*rates, *vector]):
            return super().project(rates, vector)
        return self._apply(_STEP, rates, vector, self.size)

    def fused_step(self, rates: Sequence[Node], population: Sequence[Node]) -> Step:
        return step_from(population, self._apply(_SETTLED_STEP, rates, population, self.size + 3))

    def _apply(self, operator: Operator, rates: Sequence[Node], state: Sequence[Node], outputs: int) -> list[Node]:
        own = self.vital_rates(rates)
        inputs = [*state, *own.survival, *own.fecundity, own.factor]
        return list(self.graph.apply(operator, inputs, outputs, payload=[lane_mask(own.fecundity)]))

    def eigen(self, rates: Sequence[Node]) -> Eigen:
        own = self.vital_rates(rates)
        return leslie_eigen(own.survival, [b * own.factor for b in own.fecundity])

    def valued(self, rates: Sequence[Node], eigen: Eigen) -> Node:
        """Grouped so that all but one sum leaves the loop over the steps."""
        own = self.vital_rates(rates)
        weights = [eigen.left[row] * eigen.right[column] for row, column in self._survival_places]
        return fn.dot([*weights, eigen.left[0] * fn.dot(eigen.right, own.fecundity)], [*own.survival, own.factor])

    def check(self, step: Scope, rates: Sequence[Node]) -> None:
        """The schedules were checked once, and the links keep them in range."""
        self._check_shock(step, rates, "survival", math.inf, "a number")
        self._check_shock(step, rates, "fecundity", _LARGEST_FECUNDITY_SHOCK, f"at most {_LARGEST_FECUNDITY_SHOCK}")

    def _check_shock(self, step: Scope, rates: Sequence[Node], key: str, most: float, rule: str) -> None:
        def explain(_: int, value: float, __: list[float]) -> tuple[str, str, str]:
            problem = f"{shorten(getattr(self._shocks, key))} is {value:.6g}, but must be {rule}"
            return f"model.{key}_shock", problem, "A shock is added on the link's scale, so 0 is an ordinary step."

        step.require(list(dict.fromkeys(self._by_age(self.scope(rates), key))), -math.inf, most, explain)

    def check_survival(self, scope: Scope, rates: Sequence[Node], *, strictly: bool) -> None:
        """Each age has one fate, whose chance the link keeps within 1."""
