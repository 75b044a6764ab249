"""Functions of nodes. A truth is 1 or 0."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fastdemog._tape.graph import Graph, Node, Operand, Operator, elementwise
from fastdemog_kernels import arithmetic, lanes, transcendental

_LARGEST_MULTIPLIED_POWER = 16


def _graph_of(*operands: Operand) -> Graph:
    return next(operand.graph for operand in operands if isinstance(operand, Node))


def _apply(operator: Operator, *operands: Operand) -> Node:
    return _graph_of(*operands).one(operator, *operands)


def _known_branch(condition: Node, yes: Node, no: Node) -> Node | None:
    if condition.value is None or math.isnan(condition.value):
        return yes if yes is no else None
    return yes if condition.value else no


def _branch_tangent(inputs: Sequence[Node], _: object, __: object, moved: Mapping[int, Node]) -> list[Node]:
    # Not a product with the truth: the branch that is not taken may have a slope of NaN.
    return [where(inputs[0], moved.get(1, 0.0), moved.get(2, 0.0))]


def _lesser_slopes(a: Node, b: Node) -> tuple[Node, Node]:
    """At a tie, each side gets half."""
    share = (less(a, b) + less_or_equal(a, b)) * 0.5
    return share, 1 - share


def _power_slopes(y: Node, a: Node, b: Node) -> tuple[Node, Node]:
    return where(b, b * power(a, b - 1), 0.0), where(y, y * log(a), 0.0)


def _dot_tangent(inputs: Sequence[Node], _: object, __: object, moved: Mapping[int, Node]) -> list[Node]:
    return [dot(list(moved.values()), [inputs[k ^ 1] for k in moved])]


_LESS = elementwise(arithmetic.less, exact=np.less)
_LESS_OR_EQUAL = elementwise(arithmetic.less_or_equal, exact=np.less_equal)
_EQUAL = elementwise(arithmetic.equal, exact=np.equal)
_FINITE = elementwise(arithmetic.finite, exact=np.isfinite)
_FLOOR = elementwise(arithmetic.round_down, exact=np.floor)
_MINIMUM = elementwise(arithmetic.minimum, lambda y, a, b: _lesser_slopes(a, b), exact=min)
_MAXIMUM = elementwise(arithmetic.maximum, lambda y, a, b: _lesser_slopes(b, a), exact=max)
_ABSOLUTE = elementwise(arithmetic.absolute, lambda y, a: [less(0, a) - less(a, 0)], exact=abs)
_SQRT = elementwise(arithmetic.square_root, lambda y, a: [0.5 / y], exact=np.sqrt, cost=0.3)
_EXP = elementwise(
    transcendental.exponential,
    lambda y, a: [y],
    identity=lambda a: a.graph.node(1) if a.value == 0 else None,
    cost=0.6,
)
_EXPM1 = elementwise(transcendental.exponential_minus_one, lambda y, a: [exp(a)], cost=0.6)
_LOG = elementwise(transcendental.logarithm, lambda y, a: [1 / a], cost=0.7)
_LOG1P = elementwise(transcendental.logarithm_of_one_plus, lambda y, a: [1 / (1 + a)], cost=0.9)
_LOGISTIC = elementwise(transcendental.inverse_logit, lambda y, a: [y * (1 - y)], cost=0.8)
_POWER = elementwise(transcendental.power, _power_slopes, cost=1.0)
_WHERE = Operator(arithmetic.select, "any", _known_branch, _branch_tangent)
_WHERE_SHARED = Operator(arithmetic.select_shared, "any", _known_branch, _branch_tangent, cost=0.01)
_SUM = Operator(arithmetic.sum_rows, tangent=lambda inputs, outputs, payload, moved: [total(moved.values())])
_DOT = Operator(arithmetic.dot_rows, "any", tangent=_dot_tangent)
_MEAN_OF_LANES = Operator(lanes.mean_of_lanes)


def less(a: Operand, b: Operand) -> Node:
    return _apply(_LESS, a, b)


def less_or_equal(a: Operand, b: Operand) -> Node:
    return _apply(_LESS_OR_EQUAL, a, b)


def equal(a: Operand, b: Operand) -> Node:
    return _apply(_EQUAL, a, b)


def finite(a: Node) -> Node:
    """The one function that does not pass a NaN on."""
    return _apply(_FINITE, a)


def where(condition: Operand, yes: Operand, no: Operand) -> Node:
    """`yes` where the condition is not 0, and NaN where the condition is NaN."""
    is_shared = isinstance(condition, Node) and condition.block is condition.graph.scenarios
    return _apply(_WHERE_SHARED if is_shared else _WHERE, condition, yes, no)


def minimum(a: Operand, b: Operand) -> Node:
    return _apply(_MINIMUM, a, b)


def maximum(a: Operand, b: Operand) -> Node:
    return _apply(_MAXIMUM, a, b)


def absolute(a: Node) -> Node:
    return _apply(_ABSOLUTE, a)


def floor(a: Node) -> Node:
    return _apply(_FLOOR, a)


def modulo(a: Node, b: Operand) -> Node:
    return a - floor(a / b) * b


def sqrt(a: Node) -> Node:
    return _apply(_SQRT, a)


def exp(a: Node) -> Node:
    return _apply(_EXP, a)


def expm1(a: Node) -> Node:
    return _apply(_EXPM1, a)


def log(a: Node) -> Node:
    return _apply(_LOG, a)


def log1p(a: Node) -> Node:
    return _apply(_LOG1P, a)


def logistic(a: Node) -> Node:
    return _apply(_LOGISTIC, a)


def logit(a: Node) -> Node:
    return log(a / (1 - a))


def power(a: Node, b: Operand) -> Node:
    exponent = a.graph.node(b).value
    if exponent == 0.5:
        return sqrt(a)
    if exponent is None or not exponent.is_integer() or abs(exponent) > _LARGEST_MULTIPLIED_POWER:
        return _apply(_POWER, a, b)
    if exponent <= 0:
        return 1 / power(a, -exponent) if exponent else a.graph.node(1)
    half = power(a, exponent // 2)
    return half * half * (a if exponent % 2 else 1)


def total(terms: Iterable[Node]) -> Node:
    """The sum of one or more nodes."""
    nodes = list(terms)
    kept = [node for node in nodes if node.value != 0] or nodes[:1]
    if len(kept) <= 2 or all(node.value is not None for node in kept):
        return sum(kept[1:], kept[0])
    return _apply(_SUM, *kept)


def dot(left: Iterable[Operand], right: Iterable[Operand]) -> Node:
    """The sum of one or more products, with one rounding each."""
    given = list(zip(left, right, strict=True))
    graph = _graph_of(*(side for pair in given for side in pair))
    nodes = [(graph.node(a), graph.node(b)) for a, b in given]
    pairs = [(a, b) for a, b in nodes if a.value != 0 and b.value != 0]
    if len(pairs) <= 1 or all(1 in (a.value, b.value) or None not in (a.value, b.value) for a, b in pairs):
        return total([graph.node(0), *(a * b for a, b in pairs)])
    return _apply(_DOT, *(side for pair in pairs for side in pair))


def mean_of_lanes(a: Node) -> Node:
    """For a pilot run in the scenario's block, whose eight lanes differ: the mean of their finite values."""
    return _apply(_MEAN_OF_LANES, a)
