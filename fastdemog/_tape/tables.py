"""Choosing among values by an index that counts from 0."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastdemog._tape.functions import equal, where
from fastdemog._tape.graph import Instruction, Node, Operator
from fastdemog_kernels import lookups
from fastdemog_kernels.simd import LANES

_PACK = Operator(lookups.pack)
_LOOK_UP = Operator(lookups.look_up, cost=0.6)
_LOOK_UP_SHORT = Operator(lookups.look_up_short, cost=0.1)
_MULTIPLY_SHORT = Operator(lookups.multiply_short, cost=0.2)
_COUNT_BELOW = Operator(lookups.count_below)


def look_up(index: Node, table: np.ndarray) -> list[Node]:
    """A row of a table of numbers, (rows, columns)."""
    graph, (rows, columns) = index.graph, table.shape
    if rows == 1 or not columns:
        return [graph.node(value) for value in table[0]]
    if rows > LANES:
        found = graph.apply(_LOOK_UP, [index, graph.data(table)], columns, payload=[rows])
    else:
        vectors = np.pad(table.T, ((0, 0), (0, LANES - rows)))
        found = graph.apply(_LOOK_UP_SHORT, [index, graph.data(vectors)], columns, payload=[rows])
    for node, least, most in zip(found, table.min(axis=0), table.max(axis=0), strict=True):
        node.bounds = least, most
    return list(found)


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


def multiply_looked_up(entries: Mapping[tuple[int, int], Node], vector: Sequence[Node]) -> list[Node] | None:
    """A v in one operation, if each entry of A is a number or comes from one look-up in a short table of numbers."""
    graph, sources = vector[0].graph, {node.source for node in entries.values() if node.value is None}
    source = sources.pop() if len(sources) == 1 else None
    if not isinstance(source, Instruction) or source.operator is not _LOOK_UP_SHORT:
        return None
    index, table = source.inputs
    if table.data is None or graph.deepest([index, *vector]) is graph.symbols:
        return None
    columns = dict(zip(source.outputs, table.data.reshape(-1, LANES), strict=True))
    vectors = [columns.get(node, [node.value] * LANES) for _, node in sorted(entries.items())]
    places: list[list[int]] = [[] for _ in vector]
    for row, column in sorted(entries):
        places[row].append(column)
    payload = [*source.payload, *(number for row in places if row for number in (len(row), *row))]
    inputs = [index, graph.data(np.array(vectors)), *vector]
    found = iter(graph.apply(_MULTIPLY_SHORT, inputs, sum(map(bool, places)), payload=payload))
    return [next(found) if row else graph.node(0) for row in places]


def count_below(x: Node, limits: Sequence[Node]) -> Node:
    """How many of the limits are at most x."""
    return x.graph.one(_COUNT_BELOW, x, *limits) if limits else x.graph.node(0)
