"""Whole individuals: multinomial fates, Poisson births, and rounding that keeps totals."""

import itertools
from collections import defaultdict
from collections.abc import Sequence

from fastdemog._engine.streams import Stream
from fastdemog._models.dynamics import Matrix, multiply
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operand, Operator
from fastdemog_kernels import binomial, poisson

_BINOMIALS = Operator(binomial.binomials, cost=0.9)
_POISSONS = Operator(poisson.poissons, cost=0.9)
_MOST_ROWS = 64


def _counts(operator: Operator, scratch: int, stream: Stream, parameters: Sequence[Sequence[Node]]) -> list[Node]:
    found: list[Node] = []
    for first in range(0, len(parameters), _MOST_ROWS):
        group = parameters[first : first + _MOST_ROWS]
        words = stream.take(len(group))
        inputs = [node for word, own in zip(words, group, strict=True) for node in (word, *own)]
        found += words[0].graph.apply(operator, inputs, len(group), scratch=scratch)
    return found


def draw_step(matrix: Matrix, counts: Sequence[Node], stream: Stream) -> list[Node]:
    """The next counts. A stage's multinomial is a binomial for each fate in turn, given the fates before it."""
    assert matrix.fecundity is not None
    zero = counts[0].graph.node(0)
    fates: dict[int, list[tuple[int, Node]]] = defaultdict(list)
    for (row, column), probability in sorted(matrix.survival.items()):
        fates[column].append((row, probability))
    arrivals: list[list[Node]] = [[zero] for _ in counts]
    left, unspent = list(counts), [zero + 1] * len(counts)
    for turn in range(max(map(len, fates.values()), default=0)):
        columns = [column for column in fates if turn < len(fates[column])]
        parameters = []
        for column in columns:
            probability, rest = fates[column][turn][1], unspent[column]
            # Rounding may leave a little less than the last fate asks for.
            share = (
                fn.where(fn.less(probability, rest), probability / rest, fn.less(0, probability))
                if turn
                else probability
            )
            parameters.append((left[column], share if turn else fn.minimum(share, 1)))
            unspent[column] = rest - probability
        for column, moved in zip(columns, _counts(_BINOMIALS, binomial.SCRATCH_BYTES, stream, parameters), strict=True):
            arrivals[fates[column][turn][0]].append(moved)
            left[column] = left[column] - moved
    means = {row: mean for row, mean in enumerate(multiply(matrix.fecundity, counts)) if mean.value != 0}
    births = _counts(_POISSONS, poisson.SCRATCH_BYTES, stream, [(mean,) for mean in means.values()])
    for row, born in zip(means, births, strict=True):
        arrivals[row].append(born)
    return [fn.total(parts) for parts in arrivals]


def apportion(weights: Sequence[Node], total: Node, offset: Operand) -> list[Node]:
    """Whole numbers that sum to `total`, each within 1 of its share: running sums plus `offset`, rounded down.

    A uniform offset makes each unbiased.
    """
    running = list(itertools.accumulate(weights))
    edges = [fn.minimum(fn.floor(part / running[-1] * total + offset), total) for part in running[:-1]]
    return [upper - lower for lower, upper in itertools.pairwise([total.graph.node(0), *edges, total])]
