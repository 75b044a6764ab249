"""Choosing among values by an index that counts from 0."""

from collections.abc import Sequence

import numpy as np

from fastdemog._tape.functions import equal, where
from fastdemog._tape.graph import Node, Operator
from fastdemog_kernels import lookups
from fastdemog_kernels.simd import LANES

_PACK = Operator(lookups.pack)
_LOOK_UP = Operator(lookups.look_up, cost=0.6)
_LOOK_UP_SHORT = Operator(lookups.look_up_short, cost=0.1)
_COUNT_BELOW = Operator(lookups.count_below)


def look_up(index: Node, table: np.ndarray) -> list[Node]:
    """A row of a table of numbers, (rows, columns)."""
    graph, (rows, columns) = index.graph, table.shape
    if rows == 1 or not columns:
        return [graph.node(value) for value in table[0]]
    if rows > LANES:
        return list(graph.apply(_LOOK_UP, [index, graph.data(table)], columns, payload=[rows]))
    vectors = np.pad(table.T, ((0, 0), (0, LANES - rows)))
    return list(graph.apply(_LOOK_UP_SHORT, [index, graph.data(vectors)], columns, payload=[rows]))


def choose(index: Node, columns: Sequence[Sequence[Node]]) -> list[Node]:
    """Element `index` of each of some equally long columns. Derivatives pass only through those that vary by lane."""
    graph = index.graph
    chosen = {k: column[0] for k, column in enumerate(columns) if all(node is column[0] for node in column)}
    fixed = [k for k, column in enumerate(columns) if k not in chosen and graph.deepest(column) is graph.scenarios]
    if fixed:
        rows = len(columns[0])
        if rows <= LANES:
            operator, cells = _LOOK_UP_SHORT, [columns[k][min(row, rows - 1)] for k in fixed for row in range(LANES)]
        else:
            operator, cells = _LOOK_UP, [columns[k][row] for row in range(rows) for k in fixed]
        values = [cell.value for cell in cells]
        table = graph.apply(_PACK, cells, size=8 * len(cells))[0] if None in values else graph.data(np.array(values))
        chosen |= zip(fixed, graph.apply(operator, [index, table], len(fixed), payload=[rows]), strict=True)
    for k, column in enumerate(columns):
        if k not in chosen:
            chosen[k] = column[0]
            for row in range(1, len(column)):
                chosen[k] = where(equal(index, row), column[row], chosen[k])
    return [chosen[k] for k in range(len(columns))]


def count_below(x: Node, limits: Sequence[Node]) -> Node:
    """How many of the limits are at most x."""
    return x.graph.one(_COUNT_BELOW, x, *limits) if limits else x.graph.node(0)
