"""A graph of operations on lanes. Equal expressions are one node, constants fold, and only what is used is run.

A node belongs to the deepest block among its inputs. So whatever does not change with time, or between replicates,
leaves the inner loops by itself.
"""

import gc
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from fastdemog._errors import refuse
from fastdemog_kernels import arithmetic
from fastdemog_kernels.compiling import Operation

MOST_OPERANDS = 5_000_000

Operand: TypeAlias = "Node | float"
#: From an instruction's inputs, outputs and payload, and the tangents of the inputs that move, its outputs' tangents.
TangentRule: TypeAlias = Callable[
    [Sequence["Node"], Sequence["Node"], tuple[int, ...], Mapping[int, "Node"]], Sequence["Node"]
]


@dataclass(frozen=True, eq=False)
class Operator:
    """An operation, and what the graph may do with it."""

    operation: Operation
    #: Which inputs may share a row with an output: none, any, or input k with output k.
    aliasing: Literal["none", "any", "pairwise"] = "none"
    #: A simpler node for the one output, if there is one.
    simplify: Callable[..., "Node | None"] | None = None
    #: Without a rule, the outputs count as constant.
    tangent: TangentRule | None = None
    #: Rough nanoseconds per lane and operand. It only sizes units of work.
    cost: float = 0.05


class Block:
    """A scope that runs once per pass of its parent: the scenario, a batch of replicates, or a loop."""

    def __init__(self, graph: "Graph", parent: "Block | None") -> None:
        self.graph = graph
        self.parent = parent
        self.depth: int = 0 if parent is None else parent.depth + 1


@dataclass(eq=False, slots=True)
class Instruction:
    operator: Operator
    inputs: tuple["Node", ...]
    block: Block
    payload: tuple[int, ...] = ()
    #: Bytes of working memory.
    scratch: int = 0
    outputs: tuple["Node", ...] = ()


@dataclass(eq=False, slots=True, repr=False)
class Node:
    """A float64 for each lane; or `rows` such rows, one after another; or `size` bytes that all lanes share."""

    block: Block
    source: Instruction | Block | None = None
    value: float | None = None
    rows: int = 1
    size: int = 0
    #: Memory that is given, not computed.
    data: np.ndarray | None = None
    #: The node whose memory this one names.
    base: "Node | None" = None
    #: The least and the most that it can be, where those are known before it is run.
    bounds: tuple[float, float] = (math.nan, math.nan)

    @property
    def graph(self) -> "Graph":
        return self.block.graph

    def __add__(self, other: Operand) -> "Node":
        return self.graph.one(ADD, self, other)

    def __sub__(self, other: Operand) -> "Node":
        return self.graph.one(SUBTRACT, self, other)

    def __rsub__(self, other: float) -> "Node":
        return self.graph.one(SUBTRACT, other, self)

    def __mul__(self, other: Operand) -> "Node":
        return self.graph.one(MULTIPLY, self, other)

    def __truediv__(self, other: Operand) -> "Node":
        return self.graph.one(DIVIDE, self, other)

    def __rtruediv__(self, other: float) -> "Node":
        return self.graph.one(DIVIDE, other, self)

    def __neg__(self) -> "Node":
        return self * -1.0

    def __bool__(self) -> bool:
        raise TypeError("a node has no truth value until it is run")

    __radd__ = __add__
    __rmul__ = __mul__


class Graph:
    def __init__(self) -> None:
        #: Runs once for each scenario, on eight lanes that all hold the same values.
        self.scenarios = Block(self, None)
        #: Runs for each batch of replicates.
        self.replicates = Block(self, self.scenarios)
        #: Holds the placeholders of a derivative, and never runs.
        self.symbols = Block(self, None)
        self.symbols.depth = 1 << 30
        self.scenario = Node(self.scenarios)
        #: For a pilot run: the one node of the scenario's block that differs between lanes.
        self.lane = Node(self.scenarios)
        self.replicate = Node(self.replicates)
        #: The replicate's place in its batch.
        self.slot = Node(self.replicates)
        self._constants: dict[str, Node] = {}
        self._instructions: dict[tuple[object, ...], tuple[Node, ...]] = {}
        self._operands = 0

    def node(self, value: Operand) -> Node:
        if isinstance(value, Node):
            return value
        key = (float(value) + 0.0).hex()
        if key not in self._constants:
            self._constants[key] = Node(self.scenarios, value=float(value) + 0.0)
        return self._constants[key]

    def data(self, values: np.ndarray) -> Node:
        """An array for operations to read, in C order. It is not copied if it already is such a float64 array."""
        return Node(self.scenarios, data=np.ascontiguousarray(values, dtype=np.float64))

    def deepest(self, nodes: Iterable[Node]) -> Block:
        return max((node.block for node in nodes), key=lambda block: block.depth, default=self.scenarios)

    def apply(
        self,
        operator: Operator,
        inputs: Iterable[Operand],
        outputs: int = 1,
        *,
        payload: Iterable[int] = (),
        scratch: int = 0,
        size: int = 0,
    ) -> tuple[Node, ...]:
        """The outputs of a pure operation: rows, or shared memory of `size` bytes each."""
        nodes, numbers = tuple(map(self.node, inputs)), tuple(payload)
        if operator.simplify and (simpler := operator.simplify(*nodes)) is not None:
            return (simpler,)
        key = (operator, nodes, numbers, outputs)
        if key not in self._instructions:
            self._operands += len(nodes) + outputs
            if self._operands > MOST_OPERANDS:
                problem = f"its model and analyses need more than {MOST_OPERANDS:,} operands"
                raise refuse("the study", problem, "Use fewer stages, rates or analyses.")
            instruction = Instruction(operator, nodes, self.deepest(nodes), numbers, scratch)
            instruction.outputs = tuple(Node(instruction.block, instruction, size=size) for _ in range(outputs))
            self._instructions[key] = instruction.outputs
        return self._instructions[key]

    def one(self, operator: Operator, *inputs: Operand) -> Node:
        return self.apply(operator, inputs)[0]


@contextmanager
def building() -> Iterator[None]:
    """Pause the garbage collector, whose searches through a growing graph would double the time to build it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def elementwise(
    operation: Operation,
    slopes: Callable[..., Sequence[Operand]] | None = None,
    *,
    exact: Callable[..., float] | None = None,
    identity: Callable[..., Node | None] | None = None,
    cost: float = 0.05,
) -> Operator:
    """An operator of one output. `slopes(output, *inputs)` are its partial derivatives.

    Only `exact` functions fold, so that no result depends on the C library.
    """

    def simplify(*inputs: Node) -> Node | None:
        values = [node.value for node in inputs if node.value is not None]
        if exact and len(values) == len(inputs) and not any(map(math.isnan, values)):
            with np.errstate(all="ignore"):
                return inputs[0].graph.node(float(exact(*values)))
        return identity(*inputs) if identity else None

    def tangent(inputs: Sequence[Node], outputs: Sequence[Node], _: object, moved: Mapping[int, Node]) -> list[Node]:
        assert slopes is not None
        partials = slopes(outputs[0], *inputs)
        first, *others = (change * partials[k] for k, change in moved.items())
        return [sum(others, first)]

    return Operator(operation, "any", simplify, tangent if slopes else None, cost)


def _product_identity(a: Node, b: Node) -> Node | None:
    return a if a.value == 0 or b.value == 1 else b if b.value == 0 or a.value == 1 else None


ADD = elementwise(
    arithmetic.add,
    lambda y, a, b: (1, 1),
    exact=np.add,
    identity=lambda a, b: b if a.value == 0 else a if b.value == 0 else None,
)
SUBTRACT = elementwise(
    arithmetic.subtract, lambda y, a, b: (1, -1), exact=np.subtract, identity=lambda a, b: a if b.value == 0 else None
)
MULTIPLY = elementwise(arithmetic.multiply, lambda y, a, b: (b, a), exact=np.multiply, identity=_product_identity)
DIVIDE = elementwise(
    arithmetic.divide,
    lambda y, a, b: (1 / b, -y / b),
    exact=np.divide,
    identity=lambda a, b: a if b.value == 1 else None,
    cost=0.15,
)
