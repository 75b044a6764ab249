"""A tape that is ready to run, on any number of threads at once."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdemog._errors import refuse
from fastdemog._job import Cancelled
from fastdemog._tape.assembly import Assembly, Repeat, Retirement, owner
from fastdemog._tape.effects import Check, write_constants
from fastdemog._tape.graph import Block, Graph, Instruction, Node
from fastdemog._tape.loops import Loop
from fastdemog._tape.schedule import Schedule
from fastdemog_kernels import machine
from fastdemog_kernels.simd import LANES, VECTOR

#: Rows that one batch keeps busy should fit in this, about the second-level cache. Narrowing a batch to fit the
#: first level costs more in calls than it saves.
_BUSY_BYTES = 512 << 10
_NARROWEST_FOR_SPEED = 64
_PREFERRED_BYTES = 32 << 20
MOST_BYTES = 2 << 30


class Fault(Exception):
    """A check failed. `replicate` and `step` are None where the value does not depend on them."""

    def __init__(
        self, check: Check, message: tuple[str, str, str], scenario: int, replicate: int | None, step: int | None
    ) -> None:
        super().__init__(message, scenario, replicate, step)
        self.check = check
        self.place, self.problem, self.remedy = message
        self.scenario, self.replicate, self.step = scenario, replicate, step

    def __reduce__(self) -> tuple[object, ...]:
        """Dask sends an error with its context, and a check cannot travel."""
        return Exception, self.args


@dataclass(frozen=True)
class Sizes:
    """How many numbers a tape writes: per replicate, and as tallies and constants per scenario."""

    columns: int = 0
    tallies: int = 0
    constants: int = 0


_NOTHING = Sizes()


@dataclass(frozen=True)
class Output:
    #: (scenarios, replicates, columns), if kept. A column that the tape does not write is NaN.
    rows: np.ndarray | None
    #: Each (scenarios, replicates, its columns).
    parts: list[np.ndarray]
    #: (scenarios, 3, columns): the count of finite values, their mean, and the sum of squared deviations.
    moments: np.ndarray
    tallies: np.ndarray
    constants: np.ndarray


class Program:
    def __init__(
        self,
        graph: Graph,
        effects: Sequence[Instruction],
        sizes: Sizes = _NOTHING,
        *,
        checks: Sequence[Check] = (),
        replicates: int = machine.WIDEST,
        has_gaps: bool = False,
    ) -> None:
        """`replicates` is the most that will be run at once; it changes no result."""
        self.graph, self.sizes, self.has_gaps = graph, sizes, has_gaps
        self._checks = {check.instruction.payload[1]: check for check in checks}
        self.assembly = Assembly(Schedule(graph, [*(check.instruction for check in checks), *effects]))
        self.instructions = [call for call in self.assembly.calls if isinstance(call, Instruction)]
        lane_bytes = 8 * (self.assembly.row_count + 2 * sizes.columns)
        if LANES * lane_bytes > MOST_BYTES:
            problem = f"each thread would need {LANES * lane_bytes / 2**30:.1f} GiB, above the limit of 2 GiB"
            remedy = "Use fewer steps, or leave out what keeps every step: trajectories, and exact or period LTREs."
            raise refuse("the study", problem, remedy)
        by_cache = max(_BUSY_BYTES // (8 * self._busy_rows()), _NARROWEST_FOR_SPEED) // 32 * 32
        by_memory = max(_PREFERRED_BYTES // lane_bytes // LANES, 1) * LANES
        self.width = min(machine.WIDEST, by_cache, by_memory, -(-replicates // LANES) * LANES)
        self._local = threading.local()

    def _busy_rows(self) -> int:
        inner = [call for call in self.instructions if self._passes(call.block)[1] > 1] or self.instructions
        nodes = {owner(node) for call in inner for node in (*call.inputs, *call.outputs)}
        return max(
            sum({self.assembly.row(node): node.rows for node in nodes if node in self.assembly.rows}.values()), 1
        )

    def _passes(self, block: Block) -> tuple[float, float]:
        """How often a block runs per scenario, and per replicate."""
        count = 1.0
        while isinstance(block, Loop):
            count, block = count * (block.count if block.finished is None else min(block.count, 20)), block.outside
        return (count, 0.0) if block is self.graph.scenarios else (0.0, count)

    def nanoseconds(self) -> tuple[float, float]:
        """A rough cost of each scenario's set-up, and of each replicate."""
        costs = np.zeros(2)
        for call in self.instructions:
            costs += np.multiply(self._passes(call.block), call.operator.cost * len(call.inputs + call.outputs))
        return 4 * LANES * float(costs[0]) + 500, float(costs[1]) + self.sizes.columns + 5

    def run(
        self,
        scenarios: range,
        first: int,
        count: int,
        *,
        keep: bool,
        parts: Sequence[range] = (),
        cancel: np.ndarray | None = None,
    ) -> Output:
        """Raises Fault if a check fails, and Cancelled once the int64 `cancel` is set.

        `keep` keeps whole rows. `parts` keeps runs of columns as arrays of their own, while they are in the cache.
        """
        if not hasattr(self._local, "workspace"):
            self._local.workspace = _Workspace(self)
        space: _Workspace = self._local.workspace
        sizes, groups = self.sizes, -(-self.sizes.columns // LANES)
        # The reduction reads whole vectors, and so up to seven numbers beyond the last row.
        length = (len(scenarios) * count if keep else min(count, self.width)) * sizes.columns + LANES
        rows = np.full(length, np.nan) if self.has_gaps else np.empty(length)
        rows[-LANES:] = 0
        arrays = [np.empty((len(scenarios), count, len(part))) for part in parts]
        table = np.array([(p.start, len(p), x.ctypes.data) for p, x in zip(parts, arrays, strict=True)], np.int64)
        stack = np.empty(((count // LANES).bit_length() + 1, groups, 3, LANES))
        moments = np.zeros((len(scenarios), groups, 3, LANES))
        tallies, constants = np.zeros((len(scenarios), sizes.tallies)), np.zeros((len(scenarios), sizes.constants))
        cancel = np.zeros(1, np.int64) if cancel is None else cancel
        space.context[machine.CANCEL // 8] = cancel.ctypes.data
        finished = machine.run_unit(
            space.tapes,
            (
                *(space.address(node) for node in (self.graph.scenario, self.graph.replicate, self.graph.slot)),
                self.width,
            ),
            (scenarios.start, len(scenarios), int(first), int(count)),
            (rows.ctypes.data, sizes.columns, int(keep), table.ctypes.data, table.ctypes.data + table.nbytes),
            (
                stack.ctypes.data,
                *(number for part in (moments, tallies, constants) for number in (part.ctypes.data, part[0].nbytes)),
            ),
        )
        if not finished:
            # Its loops stopped half-way.
            del self._local.workspace
            raise self._fault(space) if space.context[machine.FAULT // 8] else Cancelled()
        by_column = moments.transpose(0, 2, 1, 3).reshape(len(scenarios), 3, -1)[:, :, : sizes.columns]
        kept = rows[:-LANES].reshape(len(scenarios), count, sizes.columns) if keep else None
        return Output(kept, arrays, by_column, tallies, constants)

    def _fault(self, space: "_Workspace") -> Fault:
        fields = (machine.FAULT, machine.FAULT_LANE, machine.FAULT_INPUT, machine.SCENARIO, machine.FIRST)
        number, lane, failed, scenario, first = (int(space.context[offset // 8]) for offset in fields)
        check = self._checks[number - 1]
        values = [float(space.rows[self.assembly.row(node), lane]) for node in check.instruction.inputs[3:]]
        step, slot, *details = values[len(check.positions) :]
        message = check.explain(check.positions[failed], values[failed], details)
        return Fault(check, message, scenario, None if slot < 0 else first + int(slot), None if step < 0 else int(step))


def evaluate(graph: Graph, nodes: Sequence[Node], scenarios: range, checks: Sequence[Check] = ()) -> np.ndarray:
    """Nodes of the scenario's block, as an array (scenarios, nodes)."""
    effects = [write_constants(graph, nodes)] if nodes else []
    program = Program(graph, effects, Sizes(constants=len(nodes)), checks=checks, replicates=1)
    return program.run(scenarios, 0, 0, keep=False).constants


def _aligned(size: int) -> np.ndarray:
    memory = np.zeros(size + VECTOR, np.uint8)
    return memory[-memory.ctypes.data % VECTOR :][:size]


class _Workspace:
    """One thread's memory, and the tapes with its addresses in them."""

    def __init__(self, program: Program) -> None:
        self._assembly, self._stride = program.assembly, 8 * program.width + machine.PADDING
        self.rows = _aligned(self._assembly.row_count * self._stride).view(np.float64).reshape(-1, self._stride // 8)
        self._start = self.rows.ctypes.data
        self.context = np.zeros(machine.CONTEXT_BYTES // 8, np.int64)
        self._buffers: dict[Node, np.ndarray] = {}
        self._scratch = _aligned(max((call.scratch for call in program.instructions), default=0))
        for node, row in self._assembly.rows.items():
            if node.value is not None:
                self.rows[row] = node.value
            elif node is program.graph.lane:
                self.rows[row] = np.arange(self._stride // 8)
        self._link()

    def address(self, node: Node) -> int:
        if node.data is not None:
            return node.data.ctypes.data
        if node.size:
            if node not in self._buffers:
                self._buffers[node] = _aligned(node.size)
            return self._buffers[node].ctypes.data
        return self._start + self._assembly.row(node) * self._stride

    def _link(self) -> None:
        code: list[int] = []
        starts: list[int] = []
        relative: list[int] = []
        context, calls = self.context.ctypes.data, self._assembly.calls
        for call in [*calls, None]:
            starts.append(8 * len(code))
            function, counts, operands = machine.STOP, [0, 0], []
            if isinstance(call, Instruction):
                function, counts = call.operator.operation.address, [len(call.outputs), len(call.inputs)]
                operands = [self.address(node) for node in call.outputs + call.inputs]
                operands += [*([self._scratch.ctypes.data] if call.scratch else []), *call.payload]
            elif isinstance(call, Retirement):
                operands = [self.address(node) + k * self._stride for node in call.nodes for k in range(node.rows)]
                function, counts = call.operator.operation.address, [0, len(operands)]
                operands.append(self.address(call.shelf))
            elif isinstance(call, Repeat):
                at, finished = len(code) + machine.HEADER, call.loop.finished
                function = machine.REPEAT
                operands = [8 * (at + 4), call.loop.count, starts[call.start]]
                operands += [0 if finished is None else self.address(finished), 0]
                relative += [at, at + 2]
            code += [8 * (machine.HEADER + len(operands)), function, context, self._stride, *counts, *operands]
        self._code = np.array(code, np.int64)
        self._code[relative] += self._code.ctypes.data
        self.tapes = (context, self._code.ctypes.data, self._code.ctypes.data + starts[calls.index(None) + 1])
