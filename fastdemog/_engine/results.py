"""What analyses ask to have stored or reduced."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from fastdemog._errors import refuse
from fastdemog._tape.graph import Block, Graph, Node
from fastdemog._tape.loops import Loop
from fastdemog._variables import Variable

MOST_LABELS = 10_000_000


class Summary(Protocol):
    """Reductions over all the replicates of some scenarios. Each array has the scenario as its first axis."""

    replicates: int
    scenarios: range

    def count(self, name: str) -> np.ndarray:
        """How many replicates have a finite value. Only those are in the mean and the variance."""

    def mean(self, name: str) -> np.ndarray: ...

    def variance(self, name: str) -> np.ndarray:
        """With the divisor count − 1."""

    def tally(self, name: str) -> np.ndarray: ...

    def constant(self, name: str) -> np.ndarray: ...


@dataclass(frozen=True)
class Columns:
    """Values of each replicate."""

    #: None for values that are only reduced, for `derive`.
    variable: Variable | None
    nodes: np.ndarray
    #: For values written in every pass of a loop: where they go on the variable's first dimension.
    position: Node | None = None


@dataclass(frozen=True)
class Tally:
    bins: Sequence[Node]
    size: int
    block: Block


@dataclass
class Results:
    """`nodes` arguments are a node or nested lists of them.

    Where a study has several graphs, or analyses share a dimension, the longest labels are the result's, and shorter
    values are padded with NaN.
    """

    graph: Graph
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)
    columns: dict[str, Columns] = field(default_factory=dict)
    tallies: dict[str, Tally] = field(default_factory=dict)
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    derived: list[tuple[Sequence[Variable], Callable[[Summary], Mapping[str, np.ndarray]]]] = field(
        default_factory=list
    )

    def label(self, **dimensions: Any) -> None:
        for name, labels in dimensions.items():
            if len(labels) > MOST_LABELS:
                problem = (
                    f"a result would have {len(labels):,} values along `{name}`, above the limit of {MOST_LABELS:,}"
                )
                raise refuse("the study", problem, "Use fewer steps, or leave out what has a value for each step.")
            if name not in self.coordinates or len(labels) > len(self.coordinates[name]):
                self.coordinates[name] = np.array(labels, dtype=None if len(labels) else str)

    def per_replicate(self, variable: Variable, nodes: Any) -> None:
        """Stored for each replicate unless only the summary is kept, and always as its mean, sd and count."""
        self.columns[variable.name] = Columns(variable, _array(nodes))

    def per_step(self, variable: Variable, loop: Loop, nodes: Any, position: Node | None = None) -> None:
        """As `per_replicate`, for a variable whose first dimension is filled pass by pass.

        `position` defaults to the pass. It must be within the dimension, and the same in every lane.
        """
        loop.keeps_all_lanes = True
        self.columns[variable.name] = Columns(variable, _array(nodes), loop.index if position is None else position)

    def reduced(self, name: str, nodes: Any) -> None:
        """Values of each replicate that are not stored, but whose mean and variance `derive` can use."""
        self.columns[name] = Columns(None, _array(nodes))

    def tally(self, name: str, bins: Sequence[Node], size: int, inside: Loop | None = None) -> None:
        """Count the replicates in each of `size` bins, once or in every pass of a loop; (len(bins), size) in all.

        A bin outside 0 to size − 1, or NaN, is not counted. Nor may a loop count a population that has died out.
        """
        self.tallies[name] = Tally(bins, size, inside or self.graph.replicates)

    def constant(self, name: str, nodes: Any) -> None:
        """Values of the scenario's block, for `derive`."""
        self.constants[name] = _array(nodes)
        assert self.graph.deepest(self.constants[name].flat) is self.graph.scenarios

    def derive(self, variables: Sequence[Variable], function: Callable[[Summary], Mapping[str, np.ndarray]]) -> None:
        """Variables of each scenario, computed from its reductions alone. The first graph's function serves all.

        It runs on the thread that feeds the others, so it should be quick.
        """
        self.derived.append((variables, function))

    def per_scenario(self, variable: Variable, nodes: Any) -> None:
        """A variable that the scenario's block computes."""
        self.constant(variable.name, nodes)
        self.derive([variable], lambda summary: {variable.name: summary.constant(variable.name)})


def _array(nodes: Any) -> np.ndarray:
    return np.array(nodes, dtype=object)
