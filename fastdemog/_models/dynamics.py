"""A model bound to a graph: projection and eigen-analysis as functions of the rates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import gradient
from fastdemog._tape.graph import Node, Operator
from fastdemog._tape.tables import multiply_looked_up
from fastdemog_kernels import eigen, two_stage
from fastdemog_kernels.simd import VECTOR

#: Beyond this, one step could overflow.
LARGEST_ENTRY = 1e30
#: How far rounded survival rates may sum above 1.
ROUNDING = 1e-6

_DOMINANT = Operator(eigen.dominant, cost=10.0)
_DOMINANT_OF_TWO = Operator(two_stage.dominant_of_two, cost=0.2)
_STEP_OF_TWO = Operator(two_stage.step_of_two, "pairwise")

#: The entries that can be non-zero, by (row, column).
Entries: TypeAlias = Mapping[tuple[int, int], Node]


@dataclass(frozen=True)
class Matrix:
    #: The whole matrix, unless `fecundity` is known.
    survival: Entries
    fecundity: Entries | None

    @cached_property
    def entries(self) -> Entries:
        whole = dict(self.survival)
        for place, node in (self.fecundity or {}).items():
            whole[place] = whole[place] + node if place in whole else node
        return {place: whole[place] for place in sorted(whole) if whole[place].value != 0}


@dataclass(frozen=True)
class Eigen:
    value: Node
    #: Sums to 1.
    right: Sequence[Node]
    #: Its product with `right` is 1.
    left: Sequence[Node]


@dataclass(frozen=True)
class Step:
    #: After the step: the total, the exponent of its scale, and the counts.
    population: Sequence[Node]
    growth: Node
    #: At the start of the step.
    structure: Sequence[Node]


def step_from(population: Sequence[Node], settled: Sequence[Node]) -> Step:
    """From a population to the outputs of `abundance.settle`."""
    share = 1 / population[0]
    return Step(settled[:-1], settled[-1] / population[0], [count * share for count in population[2:]])


def multiply(entries: Entries, vector: Sequence[Node]) -> list[Node]:
    if (fused := multiply_looked_up(entries, vector)) is not None:
        return fused
    rows: dict[int, list[tuple[Node, Node]]] = defaultdict(list)
    for (row, column), entry in sorted(entries.items()):
        rows[row].append((entry, vector[column]))
    zero = vector[0].graph.node(0)
    return [fn.dot(*zip(*rows[row], strict=True)) if row in rows else zero for row in range(len(vector))]


def column_sums(entries: Entries, size: int, zero: Node) -> list[Node]:
    columns: list[list[Node]] = [[zero] for _ in range(size)]
    for (_, column), entry in sorted(entries.items()):
        columns[column].append(entry)
    return [fn.total(column) for column in columns]


def two_by_two(entries: Entries, zero: Node) -> list[Node]:
    return [entries.get(place, zero) for place in ((0, 0), (0, 1), (1, 0), (1, 1))]


def dominant(entries: Entries, size: int, zero: Node, *, closed_form: bool = True) -> Eigen:
    if size == 2 and closed_form:
        found = zero.graph.apply(_DOMINANT_OF_TWO, two_by_two(entries, zero), 5)
    else:
        places = [index for place in entries for index in place]
        scratch = 2 * size * size * VECTOR
        found = zero.graph.apply(_DOMINANT, entries.values(), 1 + 2 * size, payload=places, scratch=scratch)
    return Eigen(found[0], found[1 : 1 + size], found[1 + size :])


class Dynamics:
    """A population is a vector of cells, each in one stage. `rates` arguments are nodes in the order of `self.rates`.

    A kind of model overrides `_matrix` if it has one, and otherwise `_project` and `eigen`.
    """

    has_matrix = True

    def __init__(
        self, constants: Scope, rates: Sequence[str], stages: Sequence[str], cells: Sequence[int] = ()
    ) -> None:
        self.constants = constants
        self.graph = constants.graph
        self.zero = self.graph.node(0)
        self.rates = list(rates)
        self.stages = tuple(stages)
        #: Each cell's stage.
        self.cells = tuple(cells) or tuple(range(len(stages)))
        self.size = len(self.cells)
        #: Whether a two-stage model may use its own kernels. Only tests and benchmarks say no.
        self.closed_form = True
        self._thinning: dict[str, Sequence[Node]] = {}
        self._matrices: dict[tuple[Node, ...], Matrix] = {}

    def _matrix(self, values: Scope) -> Matrix:
        """`values` has the constants and the rates."""
        raise NotImplementedError

    def _project(self, values: Scope, vector: Sequence[Node]) -> list[Node]:
        raise NotImplementedError

    def _entry_name(self, part: str, row: int, column: int) -> tuple[str, str]:
        """For a message: where an entry is defined, and as what."""
        return f"model, {part} from '{self.stages[column]}' to '{self.stages[row]}'", "the entry"

    def thin_by(self, event: str, shares: Sequence[Node]) -> None:
        """Leave only these shares of the stages at the end of a step in which the rate `event` is 1."""
        self.rates += [event] * (event not in self.rates)
        self._thinning[event] = shares

    def scope(self, rates: Sequence[Node]) -> Scope:
        return self.constants.unchecked().extended(dict(zip(self.rates, rates, strict=True)))

    def spared(self, rates: Sequence[Node]) -> list[Node]:
        """The share of each cell that outlives the step's catastrophes."""
        shares = [self.graph.node(1)] * len(self.stages)
        for event, left in self._thinning.items():
            happens = rates[self.rates.index(event)]
            shares = [share * ((1 - happens) + happens * part) for share, part in zip(shares, left, strict=True)]
        return [shares[stage] for stage in self.cells]

    def matrix(self, rates: Sequence[Node]) -> Matrix:
        if tuple(rates) not in self._matrices:
            own, spared = self._matrix(self.scope(rates)), self.spared(rates)

            def thinned(entries: Entries) -> Entries:
                return {place: entry * spared[place[0]] for place, entry in entries.items() if entry.value != 0}

            fecundity = None if own.fecundity is None else thinned(own.fecundity)
            self._matrices[tuple(rates)] = Matrix(thinned(own.survival), fecundity)
        return self._matrices[tuple(rates)]

    def project(self, rates: Sequence[Node], vector: Sequence[Node]) -> list[Node]:
        """A v, for any vector v."""
        if self.has_matrix:
            return multiply(self.matrix(rates).entries, vector)
        return [
            cell * share
            for cell, share in zip(self._project(self.scope(rates), vector), self.spared(rates), strict=True)
        ]

    def fused_step(self, rates: Sequence[Node], population: Sequence[Node]) -> Step | None:
        """Projecting and settling a population, if one operation does both."""
        if self.size != 2 or not self.has_matrix or not self.closed_form:
            return None
        found = self.graph.apply(_STEP_OF_TWO, [*population, *two_by_two(self.matrix(rates).entries, self.zero)], 7)
        return Step(found[:4], found[4], found[5:])

    def growth(self, rates: Sequence[Node], structure: Sequence[Node]) -> Node:
        return fn.total(self.project(rates, structure))

    def eigen(self, rates: Sequence[Node]) -> Eigen:
        return dominant(self.matrix(rates).entries, self.size, self.zero, closed_form=self.closed_form)

    def valued(self, rates: Sequence[Node], eigen: Eigen) -> Node:
        """vᵀ A w, for the eigenvectors of another matrix."""
        return fn.dot(eigen.left, self.project(rates, eigen.right))

    def eigenvalue_sensitivities(self, rates: Sequence[Node]) -> list[Node]:
        """The derivatives of the dominant eigenvalue by the rates."""
        found = self.eigen(rates)
        return gradient(lambda moved: self.valued(moved, found), rates)[1] if rates else []

    def by_stage(self, vector: Sequence[Node]) -> list[Node]:
        members: list[list[Node]] = [[self.zero] for _ in self.stages]
        for stage, cell in zip(self.cells, vector, strict=True):
            members[stage].append(cell)
        return [fn.total(cells) for cells in members]

    def spread(self, abundance: Sequence[Node]) -> list[Node]:
        """Cells from abundance by stage, shared evenly."""
        return [abundance[stage] / self.cells.count(stage) for stage in self.cells]

    def check(self, step: Scope, rates: Sequence[Node]) -> None:
        """Require a step's rates to make a valid projection."""
        matrix = self._matrix(self.scope(rates))
        parts = {"matrix": matrix.survival} if matrix.fecundity is None else vars(matrix)
        places = [(part, row, column) for part, entries in parts.items() for row, column in entries]

        def explain(position: int, value: float, _: list[float]) -> tuple[str, str, str]:
            place, subject = self._entry_name(*places[position])
            remedy = "Draw its rates from distributions that keep it in range, or bound it with max(0, …)."
            return place, f"{subject} is {value:.6g}, but must be a number from 0 to {LARGEST_ENTRY:g}", remedy

        step.require([parts[part][row, column] for part, row, column in places], 0, LARGEST_ENTRY, explain)

    def check_survival(self, scope: Scope, rates: Sequence[Node], *, strictly: bool) -> None:
        """Refuse, or only warn of, a stage whose fates sum above 1."""
        if not self.has_matrix or self.matrix(rates).fecundity is None:
            return

        def explain(stage: int, value: float, _: list[float]) -> tuple[str, str, str]:
            when = "" if strictly else " at the mean rates"
            problem = (
                f"the column of stage '{self.stages[stage]}' sums to {value:.7g}{when}, so more survive than were there"
            )
            remedy = "Move any reproduction to `fecundity`, and check that columns are the stages moved from."
            return "model.survival", problem + ", which demographic stochasticity cannot draw" * strictly, remedy

        sums = column_sums(self.matrix(rates).survival, self.size, self.zero)
        (scope.require if strictly else scope.caution)(sums, float("-inf"), 1 + ROUNDING, explain)
