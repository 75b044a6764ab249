"""Loops, and what they gather over their passes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from fastdemog._tape.graph import Block, Instruction, Node, Operand, Operator
from fastdemog_kernels import covariance, lanes

COPY = Operator(lanes.copy_rows, "pairwise")
_RECORD = Operator(lanes.record)
_RECALL = Operator(lanes.recall)
_ADD_MOMENTS = Operator(covariance.add_moments, cost=0.3)
_ADD_FEW_MOMENTS = Operator(covariance.add_few_moments, cost=0.25)
_FINISH_MOMENTS = Operator(covariance.finish_moments)


class Loop(Block):
    """`count` passes, at least one. Nodes can be added to it at any time; those that depend on a carry are inside."""

    def __init__(self, parent: Block, count: int) -> None:
        super().__init__(parent.graph, parent)
        self.outside = parent
        self.count = count
        self.initial: dict[Node, Node] = {}
        self.updates: dict[Node, Node] = {}
        #: Arrays that an instruction adds to in every pass, and whether each starts from 0.
        self.accumulators: dict[Node, bool] = {}
        #: The loop ends early once this is true in every lane. Lanes that finish first must hold their values still.
        self.finished: Node | None = None
        #: A carry whose lanes stop costing work once it is 0. Nothing may depend on what they would have done next.
        self.population: Node | None = None
        #: Set by whatever needs every lane in every pass.
        self.keeps_all_lanes = False
        self._updating: set[Node] = set()
        self._gathered: dict[tuple[object, ...], Node] = {}

    def carry(self, initial: Operand) -> Node:
        """A value at the start of a pass."""
        carry = Node(self)
        self.initial[carry] = self.graph.node(initial)
        return carry

    def update(self, carry: Node, new: Operand) -> Node:
        """Say what a carry is in the next pass; the first word on that stands. Returns its value after the loop."""
        if carry in self.updates:
            return Node(self.outside, self, base=carry)
        node = self.graph.node(new)
        if node.block is not self or not isinstance(node.source, Instruction) or node in self._updating:
            copy = Instruction(COPY, (node,), self)
            copy.outputs = (node := Node(self, copy),)
        self.updates[carry] = node
        self._updating.add(node)
        return Node(self.outside, self, base=carry)

    @cached_property
    def index(self) -> Node:
        """The pass, from 0."""
        carry = self.carry(0)
        self.update(carry, carry + 1)
        return carry

    def previous(self, value: Node, initial: Operand) -> Node:
        """What a value was in the pass before."""
        carry = self.carry(initial)
        self.update(carry, value)
        return carry

    def last(self, value: Node) -> Node:
        return self.update(self.carry(0), value)

    def sum(self, value: Operand) -> Node:
        carry = self.carry(0)
        return self.update(carry, carry + value)

    def accumulate(
        self,
        operator: Operator,
        inputs: Iterable[Operand],
        rows: int,
        *,
        payload: Iterable[int] = (),
        scratch: int = 0,
        cleared: bool = True,
    ) -> Node:
        """The array, after the loop, that an operation has as its one output in every pass."""
        instruction = Instruction(operator, tuple(map(self.graph.node, inputs)), self, tuple(payload), scratch)
        key = (operator, instruction.inputs, instruction.payload)
        if key not in self._gathered:
            instruction.outputs = (array := Node(self, instruction, rows=rows),)
            self.accumulators[array] = cleared
            self._gathered[key] = Node(self.outside, self, base=array)
        return self._gathered[key]

    def history(self, values: Sequence[Node]) -> "History":
        """Keep values of every pass, for later loops. This costs memory in proportion to the passes."""
        self.keeps_all_lanes = True
        array = self.accumulate(_RECORD, [self.index, *values], self.count * len(values), cleared=False)
        return History(array, len(values), self.count)

    def moments(self, values: Sequence[Node], pairs: Iterable[tuple[int, int]] | None = None) -> "Moments":
        """Means over the passes, and covariances (divisor: passes − 1) of all pairs or of those asked for."""
        varying = list(dict.fromkeys(value for value in values if value.block is self))
        place = {value: k for k, value in enumerate(varying)}
        asked = [(a, b) for a in range(len(values)) for b in range(a + 1)] if pairs is None else list(pairs)
        members = {
            (a, b): tuple(sorted((place[values[a]], place[values[b]])))
            for a, b in asked
            if values[a] in place and values[b] in place
        }
        distinct = sorted(set(members.values()), key=lambda pair: pair[::-1])
        flat = [member for pair in distinct for member in pair]
        rows = 1 + 2 * len(varying) + len(distinct)
        if len(varying) <= covariance.FEW and 2 * len(distinct) == len(varying) * (len(varying) + 1):
            array = self.accumulate(_ADD_FEW_MOMENTS, varying, rows)
        else:
            array = self.accumulate(_ADD_MOMENTS, varying, rows + len(varying), payload=[len(distinct), *flat])
        found = self.graph.apply(
            _FINISH_MOMENTS, [array], len(varying) + len(distinct), payload=[len(varying), self.count, *flat]
        )
        by_pair = dict(zip(distinct, found[len(varying) :], strict=True))
        constant = self.graph.node(0 if self.count > 1 else float("nan"))
        covariances = {pair: by_pair[members[pair]] if pair in members else constant for pair in asked}
        covariances |= {(b, a): node for (a, b), node in covariances.items()}
        return Moments([found[place[value]] if value in place else value for value in values], covariances)


@dataclass(frozen=True)
class Moments:
    means: list[Node]
    #: By the positions of two values, in either order.
    covariances: dict[tuple[int, int], Node]


@dataclass(frozen=True)
class History:
    array: Node
    width: int
    count: int

    def at(self, index: Operand) -> list[Node]:
        """The values of a pass. The index must be in range, and the same in every lane."""
        return list(self.array.graph.apply(_RECALL, [self.array, index], self.width))
