"""A population's state, and one step of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fastdemog._models.dynamics import Dynamics, two_by_two
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operator
from fastdemog_kernels import abundance, two_stage

_SETTLE = Operator(abundance.settle, "pairwise")
_SCALE_OF = Operator(abundance.scale_of, "any")
_STEP_OF_TWO = Operator(two_stage.step_of_two, "pairwise")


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
    *after, total = before.total.graph.apply(_SETTLE, [before.total, before.exponent, *counts], len(counts) + 3)
    share = 1 / before.total
    return Move(population_of(after), total * share, [count * share for count in before.counts])


def project(dynamics: Dynamics, rates: Sequence[Node], before: Population) -> Move:
    if dynamics.size == 2 and dynamics.has_matrix and dynamics.closed_form:
        entries = two_by_two(dynamics.matrix(rates).entries, dynamics.zero)
        found = dynamics.graph.apply(_STEP_OF_TWO, [*before.nodes, *entries], 7)
        return Move(population_of(found[:4]), found[4], found[5:])
    return settle(before, dynamics.project(rates, before.counts))
