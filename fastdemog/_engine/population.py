"""A population's state, and one step of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fastdemog._models.dynamics import Dynamics, Step, step_from
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operator
from fastdemog_kernels import abundance

_SETTLE = Operator(abundance.settle, "pairwise")
_SCALE_OF = Operator(abundance.scale_of, "any")


@dataclass(frozen=True)
class Population:
    """Abundance is `counts` × 2**`exponent`, so no length of run overflows. `total` is the sum of the counts."""

    total: Node
    exponent: Node
    counts: Sequence[Node]

    @property
    def scale(self) -> Node:
        return self.total.graph.node(1) if self.exponent.value == 0 else self.total.graph.one(_SCALE_OF, self.exponent)

    @property
    def abundance(self) -> Node:
        """Infinite beyond the largest float64."""
        return self.total * self.scale

    @property
    def log_abundance(self) -> Node:
        return fn.log(self.total) + self.exponent * math.log(2)

    @property
    def nodes(self) -> list[Node]:
        return [self.total, self.exponent, *self.counts]


def population_of(nodes: Sequence[Node]) -> Population:
    return Population(nodes[0], nodes[1], nodes[2:])


@dataclass(frozen=True)
class Move:
    after: Population
    growth: Node
    #: At the start of the step.
    structure: Sequence[Node]


def settle(before: Population, counts: Sequence[Node]) -> Move:
    """The move to new counts, which are on the scale of the old."""
    settled = before.total.graph.apply(_SETTLE, [before.total, before.exponent, *counts], len(counts) + 3)
    return _move(step_from(before.nodes, settled))


def project(dynamics: Dynamics, rates: Sequence[Node], before: Population) -> Move:
    fused = dynamics.fused_step(rates, before.nodes)
    return settle(before, dynamics.project(rates, before.counts)) if fused is None else _move(fused)


def _move(step: Step) -> Move:
    return Move(population_of(step.population), step.growth, step.structure)
