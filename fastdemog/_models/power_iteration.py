"""The dominant eigenvector of a non-negative projection that has no matrix."""

from collections.abc import Callable, Sequence

from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Graph, Node
from fastdemog._tape.loops import Loop

MOST_ITERATIONS = 100_000
#: Of the sum of the changes in a vector that sums to 1.
_TOLERANCE = 1e-14
#: Of the eigenvalue. Iterating on A + cI breaks the tie between the eigenvalues of a cyclic life history.
_SHIFT = 0.125


def dominant_vector(
    graph: Graph, size: int, project: Callable[[Sequence[Node]], list[Node]]
) -> tuple[list[Node], Node]:
    """The structure that an even start reaches, and whether it is still moving after all iterations; then it is NaN."""
    even = [graph.node(1 / size)] * size
    loop = Loop(graph.deepest(project(even)), MOST_ITERATIONS)
    vector, busy = [loop.carry(share) for share in even], loop.carry(1)
    moved = project(vector)
    growth = fn.total(moved)
    # Where nothing is left, any structure is stable; and a lane that has settled must not move with its neighbours.
    advances = busy * (1 - fn.equal(growth, 0))
    scale, kept = fn.where(advances, 1 / (1 + _SHIFT) / growth, 0.0), fn.where(advances, _SHIFT / (1 + _SHIFT), 1.0)
    following = [fn.dot([new, old], [scale, kept]) for new, old in zip(moved, vector, strict=True)]
    change = fn.total(fn.absolute(new - old) for new, old in zip(following, vector, strict=True))
    still_busy = fn.where(fn.finite(change), fn.less(_TOLERANCE, change), 0.0)
    loop.finished = 1 - still_busy
    ends, unsettled = list(map(loop.update, vector, following)), loop.update(busy, still_busy)
    share = fn.where(unsettled, float("nan"), 1 / fn.total(ends))
    return [cell * share for cell in ends], unsettled
