"""Laying a schedule out as a line of calls, and giving each value its memory."""

import bisect
from collections import defaultdict
from dataclasses import dataclass, field

from fastdemog._tape.graph import Block, Instruction, Node, Operator
from fastdemog._tape.loops import COPY, Loop
from fastdemog._tape.schedule import Schedule
from fastdemog_kernels import lanes

_CLEAR = Operator(lanes.clear)
_BROADCAST = Operator(lanes.broadcast)
_RETIRE = Operator(lanes.retire, cost=0.005)
_RECALL_RETIRED = Operator(lanes.recall_retired)


@dataclass(frozen=True)
class Repeat:
    """The end of a loop that began at call `start`."""

    loop: Loop
    start: int


@dataclass(frozen=True)
class Retirement:
    """A call whose operands are all the rows of some nodes, and then a shelf with as many rows."""

    operator: Operator
    nodes: list[Node]
    shelf: Node


#: None ends the scenario's tape.
Call = Instruction | Repeat | Retirement | None


def owner(node: Node) -> Node:
    return node if node.base is None else node.base


@dataclass
class Assembly:
    schedule: Schedule
    calls: list[Call] = field(default_factory=list)
    #: Each value's first row.
    rows: dict[Node, int] = field(default_factory=dict)
    row_count: int = 0
    #: Updates that are written straight into their carry's row.
    _in_place: dict[Node, Node] = field(default_factory=dict)
    _spans: dict[Block, tuple[int, int]] = field(default_factory=dict)
    _uses: dict[Node, list[int]] = field(default_factory=lambda: defaultdict(list))

    def __post_init__(self) -> None:
        self._lay_out(self.schedule.graph.scenarios)
        self._allocate()

    def row(self, node: Node) -> int:
        return self.rows[self._in_place.get(owner(node), owner(node))]

    def _emit(self, call: Call, *reads: Node) -> None:
        for node in reads:
            self._uses[owner(node)].append(len(self.calls))
        self.calls.append(call)

    def _copy(self, pairs: list[tuple[Node, Node]], block: Block) -> None:
        if pairs:
            targets, sources = zip(*pairs, strict=True)
            self._emit(Instruction(COPY, sources, block, outputs=targets), *sources)

    def _lay_out(self, block: Block) -> None:
        for item in self.schedule.items[block]:
            if isinstance(item, Instruction):
                self._emit(item, *item.inputs)
            elif isinstance(item, Loop):
                self._lay_out_loop(item)
            else:
                self._lay_out_replicates(item)

    def _lay_out_replicates(self, block: Block) -> None:
        broadcast = Instruction(_BROADCAST, (), block.graph.scenarios)
        self._emit(broadcast)
        self._emit(None)
        start = len(self.calls)
        self._lay_out(block)
        self._spans[block] = start, len(self.calls)
        broadcast.outputs = tuple(
            node
            for node, uses in self._uses.items()
            if uses[-1] >= start and not _per_replicate(node.block) and _is_row(node) and node.value is None
        )

    def _lay_out_loop(self, loop: Loop) -> None:
        carries = self.schedule.carries[loop]
        inside = [item for item in self.schedule.items[loop] if isinstance(item, Instruction)]
        arrays = [node for item in inside for node in item.outputs if node in loop.accumulators]
        self._copy([(carry, loop.initial[carry]) for carry in carries], loop.outside)
        for array in arrays:
            # Clearing no rows still marks where the array's life begins.
            self._emit(Instruction(_CLEAR, (), loop.outside, (array.rows * loop.accumulators[array],), 0, (array,)))
        start = len(self.calls)
        self._lay_out(loop)
        positions = {call: start + k for k, call in enumerate(self.calls[start:]) if isinstance(call, Instruction)}
        if loop.finished in carries:
            raise RuntimeError("a loop must end on a new value, not on a carry")
        for carry in carries:
            if self._can_overwrite(carry, loop.updates[carry], positions):
                self._in_place[loop.updates[carry]] = carry
        self._copy(
            [(carry, loop.updates[carry]) for carry in carries if loop.updates[carry] not in self._in_place], loop
        )
        moved = self._moved_by_retirement(loop, start, [*carries, *arrays])
        shelf = Node(loop, rows=sum(node.rows for node in moved))
        if moved:
            self._emit(Retirement(_RETIRE, moved, shelf), *moved, shelf)
        self._emit(Repeat(loop, start), *carries, *arrays, *([] if loop.finished is None else [loop.finished]))
        self._spans[loop] = start, len(self.calls)
        if moved:
            self._emit(Retirement(_RECALL_RETIRED, moved, shelf), *moved, shelf)

    def _can_overwrite(self, carry: Node, update: Node, positions: dict[Instruction, int]) -> bool:
        source, uses = update.source, self._uses[carry]
        assert isinstance(source, Instruction)
        if not uses or uses[-1] != positions[source]:
            return not uses or uses[-1] < positions[source]
        if source.operator.aliasing != "pairwise":
            return source.operator.aliasing == "any"
        is_read_once = uses[-2:-1] != [positions[source]]
        return is_read_once and source.inputs.index(carry) == source.outputs.index(update)

    def _moved_by_retirement(self, loop: Loop, start: int, own: list[Node]) -> list[Node]:
        graph = loop.graph
        if loop.population is None or loop.keeps_all_lanes or loop.outside is not graph.replicates:
            return []
        outer = [
            node
            for node, uses in self._uses.items()
            if uses and uses[-1] >= start and _per_replicate(node.block) and not _inside(node.block, loop)
        ]
        return list(dict.fromkeys([graph.slot, loop.population, *own, *outer]))

    def _allocate(self) -> None:
        """Single rows are reused once their value is dead, the most recently freed first, to stay in the cache."""
        graph = self.schedule.graph
        for node in (graph.scenario, graph.replicate, graph.slot):
            self._reserve(node)
        births: dict[Node, int] = {}
        for position, call in enumerate(self.calls):
            for node in call.outputs if isinstance(call, Instruction) else ():
                if node not in self._in_place and node not in self.rows and not node.size:
                    births.setdefault(node, position)
        for node in self._uses:
            if _is_row(node) and node not in births and node not in self._in_place and node not in self.rows:
                self._reserve(node)
        deaths: dict[int, list[Node]] = defaultdict(list)
        born: dict[int, list[Node]] = defaultdict(list)
        spans = sorted(self._spans.values())
        for node, birth in births.items():
            born[birth].append(node)
            if node.rows == 1:
                deaths[_death(birth, self._uses.get(node) or [birth], spans)].append(node)
        free: list[int] = []
        for position, call in enumerate(self.calls):
            dying = deaths.pop(position, [])
            if isinstance(call, Instruction) and call.operator.aliasing == "any":
                free += [self.rows[node] for node in dying if births[node] < position]
                dying = [node for node in dying if births[node] == position]
            for node in born.pop(position, []):
                if free and node.rows == 1:
                    self.rows[node] = free.pop()
                else:
                    self._reserve(node)
            free += [self.rows[node] for node in dying]

    def _reserve(self, node: Node) -> None:
        self.rows[node] = self.row_count
        self.row_count += node.rows


def _death(birth: int, uses: list[int], spans: list[tuple[int, int]]) -> int:
    """A value that a loop reads from outside must last to the loop's end."""
    last = uses[-1]
    for start, stop in spans[bisect.bisect_right(spans, (birth, float("inf"))) :]:
        if start <= last < stop:
            return stop
    return last


def _is_row(node: Node) -> bool:
    return node.data is None and not node.size


def _inside(block: Block | None, outer: Block) -> bool:
    while block is not None and block is not outer:
        block = block.parent
    return block is outer


def _per_replicate(block: Block) -> bool:
    return _inside(block, block.graph.replicates)
