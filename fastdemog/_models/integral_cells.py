"""Values for each cell of a mesh, from formulas in the trait."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from fastdemog._tape.graph import ADD, DIVIDE, MULTIPLY, SUBTRACT, Graph, Instruction, Node, Operator
from fastdemog_kernels import cells

_MOST_TERMS = 64
_Found = TypeVar("_Found")


def products(left: Sequence[Node], right: Sequence[Node]) -> list[Node]:
    """Cell by cell. Those that do not fold away are one instruction."""
    pairs = list(zip(left, right, strict=True))
    hard = [k for k, (a, b) in enumerate(pairs) if a.value not in (0, 1) and b.value not in (0, 1)]
    found: dict[int, Node] = {}
    if len(hard) > 1:
        inputs = [side[k] for side in (left, right) for k in hard]
        found = dict(zip(hard, left[0].graph.apply(_PRODUCTS, inputs, len(hard)), strict=True))
    return [found[k] if k in found else a * b for k, (a, b) in enumerate(pairs)]


def _products_tangent(
    inputs: Sequence[Node], outputs: Sequence[Node], _: object, moved: Mapping[int, Node]
) -> list[Node]:
    count, zero = len(outputs), inputs[0].graph.node(0)
    changes = [moved.get(k, zero) for k in range(2 * count)]
    parts = products(changes[:count], inputs[count:]), products(inputs[:count], changes[count:])
    return [a + b for a, b in zip(*parts, strict=True)]


_PRODUCTS = Operator(cells.multiply_pairs, tangent=_products_tangent)


def _from_inputs(
    node: Node, known: dict[Node, _Found], leaf: Callable[[Node], _Found | None], combine: Callable[[Node], _Found]
) -> _Found:
    """Fill `known` for a node and its ancestors, each after its inputs, as far back as those that `leaf` settles."""
    stack = [node]
    while stack:
        top = stack[-1]
        if top in known:
            stack.pop()
        elif (found := leaf(top)) is not None:
            known[top] = found
        elif unknown := [part for part in _inputs(top) if part not in known]:
            stack += unknown
        else:
            known[top] = combine(top)
    return known[node]


def _inputs(node: Node) -> Sequence[Node]:
    return node.source.inputs if isinstance(node.source, Instruction) else ()


class Formulas:
    """A formula is a node built on `trait`, a placeholder that never runs.

    So an expression is read once and not for each cell, its parts without rates are shared by all steps, and its
    structure can be seen.
    """

    def __init__(self, graph: Graph, points: np.ndarray) -> None:
        self._graph, self.trait, self.count = graph, Node(graph.scenarios), len(points)
        self._cells: dict[Node, list[Node]] = {self.trait: [graph.node(point) for point in points]}
        self._shared: dict[Node, bool] = {self.trait: True, graph.scenario: True}

    def know(self, values: Iterable[Node]) -> None:
        """These do not depend on the trait, so there is no need to look behind them."""
        self._cells |= {node: [node] for node in values}

    def cells(self, formula: Node) -> list[Node]:
        """Its value in each cell; or one value, if it does not depend on the trait."""
        return _from_inputs(formula, self._cells, lambda node: None if _inputs(node) else [node], self._by_cell)

    def _by_cell(self, node: Node) -> list[Node]:
        assert isinstance(node.source, Instruction)
        columns = [self._cells[part] for part in node.source.inputs]
        if (count := max(map(len, columns))) == 1:
            return [node]
        rows = zip(*(column * (count // len(column)) for column in columns), strict=True)
        return [self._graph.one(node.source.operator, *row) for row in rows]

    def varies(self, formula: Node) -> bool:
        """Whether it depends on the trait."""
        known: dict[Node, bool] = {}
        return _from_inputs(
            formula,
            known,
            lambda node: len(self._cells[node]) > 1 if node in self._cells else None,
            lambda node: any(known[part] for part in _inputs(node)),
        )

    def is_shared(self, formula: Node) -> bool:
        """Whether it is the same in all lanes and steps. In a pilot run, not all of the scenario's block is."""

        def leaf(node: Node) -> bool | None:
            if node.block is self._graph.scenarios and isinstance(node.source, Instruction):
                return None
            return node.value is not None or node.data is not None

        return _from_inputs(formula, self._shared, leaf, lambda node: all(map(self._shared.get, _inputs(node))))

    def split(self, formula: Node) -> tuple[Node, Node] | None:
        """A sum as a shared formula plus a shift without the trait, if it has that form."""
        shared = shift = self._graph.node(0)
        stack = [(formula, self._graph.node(1))]
        for _ in range(_MOST_TERMS):
            term, weight = stack.pop()
            if self.is_shared(term):
                shared += term * weight
            elif not self.varies(term):
                shift += term * weight
            elif parts := self._terms(term, weight):
                stack += parts
            else:
                break
            if not stack:
                return shared, shift
        return None

    def _terms(self, formula: Node, weight: Node) -> list[tuple[Node, Node]]:
        """Weighted terms with the same sum, if it is a sum, a difference or a shared multiple."""
        assert isinstance(formula.source, Instruction)
        operator, inputs = formula.source.operator, formula.source.inputs
        if operator in (ADD, SUBTRACT):
            return [(inputs[1], weight if operator is ADD else -weight), (inputs[0], weight)]
        for term, factor in {MULTIPLY: [inputs, inputs[::-1]], DIVIDE: [inputs]}.get(operator, []):
            if self.is_shared(factor) and not self.varies(factor):
                return [(term, self._graph.one(operator, weight, factor))]
        return []
