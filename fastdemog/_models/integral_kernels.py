"""Normal kernels as operations of a graph, with their transposes and derivatives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastdemog._models.integral_cells import Formulas, products
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Graph, Instruction, Node, Operator
from fastdemog_kernels import transition_tables, transitions
from fastdemog_kernels.simd import LANES, VECTOR


@dataclass(frozen=True)
class Mesh:
    """Cells on the scale where a kernel is normal, and the rule by which they get their shares."""

    node: Node
    cells: int
    rule: int


def mesh_of(graph: Graph, edges: np.ndarray, *, logarithmic: bool, integrated: bool) -> Mesh:
    """From edges on the trait's own scale, which are evenly spaced unless `integrated`."""
    cells = len(edges) - 1
    points, weights = (edges[:-1] + edges[1:]) / 2, np.full(cells, (edges[-1] - edges[0]) / cells)
    if logarithmic:
        with np.errstate(divide="ignore", invalid="ignore"):
            points, weights, edges = np.log(points), weights / points, np.log(np.maximum(edges, 0))
    rule = transitions.INTEGRATED if integrated else transitions.UNEVEN if logarithmic else transitions.EVEN
    return Mesh(graph.data(np.concatenate([points, weights, edges])), cells, rule)


def _scratch(length: int) -> int:
    return 5 * (length + LANES) * VECTOR


def _by_columns(
    mesh: Node, vector: Sequence[Node], means: Sequence[Node], sds: Sequence[Node], payload: tuple[int, ...]
) -> list[Node]:
    assert mesh.data is not None
    graph, cells = mesh.graph, len(mesh.data) // 3
    outputs = len(means) if payload[2] else cells
    if all(node.value == 0 for node in vector):
        return [graph.node(0)] * outputs
    scratch = _scratch(max(cells, len(means)))
    return list(graph.apply(_BY_COLUMNS, [mesh, *vector, *means, *sds], outputs, payload=payload, scratch=scratch))


def _columns_tangent(
    inputs: Sequence[Node], outputs: Sequence[Node], payload: tuple[int, ...], moved: Mapping[int, Node]
) -> list[Node]:
    """A normal density's derivative by its sd is the sd times its second derivative by the mean."""
    rule, order, transposed = payload
    mesh, zero = inputs[0], inputs[0].graph.node(0)
    sources = len(outputs) if transposed else len(inputs) // 3
    parts = slice(1, -2 * sources), slice(-2 * sources, -sources), slice(-sources, None)
    changes = [moved.get(k, zero) for k in range(len(inputs))]
    vector, means, sds = (inputs[part] for part in parts)
    by_vector, by_mean, by_sd = (changes[part] for part in parts)
    terms = [_by_columns(mesh, by_vector, means, sds, payload)]
    for further, weights in ((1, by_mean), (2, products(by_sd, sds))):
        form = (rule, order + further, transposed)
        if transposed:
            terms.append(products(weights, _by_columns(mesh, vector, means, sds, form)))
        else:
            terms.append(_by_columns(mesh, products(weights, vector), means, sds, form))
    return [fn.total(cell) for cell in zip(*terms, strict=True)]


def _by_table(given: Sequence[Node], vector: Sequence[Node], payload: tuple[int, ...]) -> list[Node]:
    """`given` is the table, the mesh and the shift."""
    if all(node.value == 0 for node in vector):
        return list(vector)
    graph, cells = vector[0].graph, len(vector)
    return list(graph.apply(_BY_TABLE, [*given, *vector], cells, payload=payload, scratch=_scratch(cells)))


def _table_tangent(
    inputs: Sequence[Node], outputs: Sequence[Node], payload: tuple[int, ...], moved: Mapping[int, Node]
) -> list[Node]:
    """An entry's derivative by the shift is the entry times (point − mean) / sd²."""
    table, mesh, shift, *vector = inputs
    graph, cells = table.graph, len(vector)
    result = _by_table(inputs[:3], [moved.get(3 + k, graph.node(0)) for k in range(cells)], payload)
    if 2 not in moved:
        return result
    assert isinstance(table.source, Instruction) and mesh.data is not None
    points, sd = [graph.node(point) for point in mesh.data[:cells]], table.source.inputs[-1]
    lowered = [-mean for mean in table.source.inputs[1 : 1 + cells]]
    of_inputs, of_outputs = (points, lowered) if payload[2] else (lowered, points)
    weighted, scale = _by_table(inputs[:3], products(of_inputs, vector), payload), moved[2] / (sd * sd)
    return [
        change + ((own - shift) * output + other) * scale
        for change, own, output, other in zip(result, of_outputs, outputs, weighted, strict=True)
    ]


_BY_COLUMNS = Operator(transitions.apply_kernel, tangent=_columns_tangent, cost=4.0)
_TABULATE = Operator(transition_tables.tabulate, cost=10.0)
_BY_TABLE = Operator(transition_tables.apply_table, tangent=_table_tangent, cost=2.0)


class NormalKernel:
    """Moves each source to the cells of a mesh, by a normal distribution whose mean and sd are formulas.

    Where neither depends on the trait, there is one source.
    """

    def __init__(self, mesh: Mesh, formulas: Formulas, mean: Node, sd: Node) -> None:
        self._mesh, self._formulas, self._mean, self._sd = mesh, formulas, mean, sd
        self.sources = formulas.count if formulas.varies(mean) or formulas.varies(sd) else 1
        #: The mean as a shared formula and a shift, where a table can serve.
        self.split = None
        if self.sources == mesh.cells and formulas.is_shared(sd) and (split := formulas.split(mean)):
            can_shift = not formulas.varies(sd) and mesh.rule != transitions.INTEGRATED
            self.split = split if can_shift or split[1].value == 0 else None

    def by_source(self, formula: Node) -> list[Node]:
        values = self._formulas.cells(formula)
        return values * (self.sources // len(values))

    def apply(self, vector: Sequence[Node], *, transposed: bool = False) -> list[Node]:
        mesh, sds = self._mesh, self.by_source(self._sd)
        if self.sources == 1:
            # Apart from the vector, the column can leave the loops and serve several transitions.
            column = _by_columns(mesh.node, [mesh.node.graph.node(1)], [self._mean], sds, (mesh.rule, 0, 0))
            return [fn.dot(column, vector)] if transposed else products(column, list(vector) * mesh.cells)
        if self.split is None:
            return _by_columns(mesh.node, vector, self.by_source(self._mean), sds, (mesh.rule, 0, int(transposed)))
        shared, shift = self.split
        payload = (mesh.rule, int(shift.value != 0), int(transposed))
        (table,) = shift.graph.apply(
            _TABULATE,
            [mesh.node, *self.by_source(shared), *sds],
            payload=payload,
            scratch=_scratch(mesh.cells),
            size=transition_tables.table_bytes(mesh.cells),
        )
        return _by_table([table, mesh.node, shift], vector, payload)
