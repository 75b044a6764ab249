"""Sharing a change among its causes by integrating their slopes along the straight path (Aumann and Shapley)."""

from collections.abc import Callable, Sequence

import numpy as np

from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Block, Node
from fastdemog._tape.loops import Loop
from fastdemog._tape.tables import look_up

#: The error of one piece of the path, relative to the whole change. A few hundred such errors stay under 1e-9.
_TOLERANCE = 2e-12
_ROUNDING = 1e-15
#: A piece this short is accepted whatever its error: it holds a jump, which no slope can account for.
_SHORTEST = 2.0**-50
#: No point may round to the path's end, where a slope can be infinite, as that of a root is at 0.
_LATEST = 1 - 2.0**-52
#: A kink takes about 150 tries to find and to leave behind.
_MOST_TRIES = 20_000


def scaled(factor: Node, value: Node) -> Node:
    """A product that is 0 where the factor is: what does not change contributes nothing, even at an infinite slope."""
    return fn.where(factor, factor * value, 0.0)


def between(start: Sequence[Node], end: Sequence[Node], position: Node | float) -> list[Node]:
    return [a + (b - a) * position for a, b in zip(start, end, strict=True)]


def integrate(
    block: Block,
    ends: tuple[Node, Node],
    height: Callable[[Node, Block], Node],
    slopes: Callable[[Node, Block], Sequence[Node]],
    factors: Sequence[Node],
    *,
    points: int,
    least_size: float = 0.0,
) -> list[Node]:
    """Each factor times the integral of its slope from 0 to 1. Together they make up the change between the `ends`.

    `height` and `slopes` take a position on the path, and the block in which to put any loops of their own. Each lane
    walks the path in Gauss–Legendre pieces, and halves a piece until its parts sum to the change in height over it.
    Rounding errors are taken to be those of a height of at least `least_size`.
    """
    tries = Loop(block, _MOST_TRIES)
    position, proposal, level = tries.carry(0), tries.carry(1), tries.carry(ends[0])
    is_last = fn.equal(tries.index, _MOST_TRIES - 1)
    length = fn.minimum(proposal + is_last, 1 - position)

    rule = Loop(tries, points)
    nodes, weights = np.polynomial.legendre.leggauss(points)
    node, weight = look_up(rule.index, np.stack([(nodes + 1) / 2, weights / 2], axis=1))
    point = fn.minimum(position + length * node, _LATEST)
    averages = [rule.sum(slope * weight) for slope in slopes(point, rule)]
    parts = [scaled(factor, average * length) for factor, average in zip(factors, averages, strict=True)]

    reached = height(position + length, tries)
    error = fn.absolute(reached - level - fn.total(parts))
    size = fn.total([fn.absolute(value) for value in (level, reached, *parts)]) + least_size
    # The allowance grows, so that a model that loses more digits than most does not halve its pieces for ever.
    allowed = fn.absolute(ends[1] - ends[0]) * _TOLERANCE + size * (tries.index + 16) * (_ROUNDING / 16)
    is_final = fn.less_or_equal(length, _SHORTEST) + is_last
    accepted = fn.where(fn.finite(error), fn.less_or_equal(error, allowed) + is_final, 1.0)
    counted = accepted * length

    following = fn.where(accepted, position + length, position)
    tries.update(position, following)
    tries.update(proposal, length * fn.where(accepted, 2.0, 0.5))
    tries.update(level, fn.where(accepted, reached, level))
    tries.finished = fn.less_or_equal(1, following)
    return [tries.sum(fn.where(counted, part, 0.0)) for part in parts]
