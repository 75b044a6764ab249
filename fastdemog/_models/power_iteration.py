"""The dominant eigenvector of a non-negative projection that has no matrix."""

from collections.abc import Callable, Sequence

from fastdemog._tape.graph import Graph, Node, Operator
from fastdemog._tape.loops import Loop
from fastdemog_kernels import cells

MOST_ITERATIONS = 100_000
_POWER_STEP = Operator(cells.power_step, "pairwise")


def dominant_vector(
    graph: Graph, size: int, project: Callable[[Sequence[Node]], list[Node]]
) -> tuple[list[Node], Node]:
    """The structure that an even start reaches, and whether it is still moving after all iterations."""
    even = [graph.node(1 / size)] * size
    loop = Loop(graph.deepest(project(even)), MOST_ITERATIONS)
    busy, *vector = carries = [loop.carry(1), *map(loop.carry, even)]
    following = graph.apply(_POWER_STEP, [busy, *vector, *project(vector)], len(carries))
    loop.finished = 1 - following[0]
    unsettled, *ends = map(loop.update, carries, following)
    return ends, unsettled
