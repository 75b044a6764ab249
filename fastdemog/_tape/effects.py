"""What a tape is run for: results written, replicates counted, and values checked."""

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fastdemog._tape.graph import Block, Graph, Instruction, Node, Operand, Operator
from fastdemog_kernels import effects

LARGEST = sys.float_info.max
_CHECK = Operator(effects.check_range, cost=0.03)
_WRITE_COLUMNS = Operator(effects.write_columns, cost=0.5)
_WRITE_CONSTANTS = Operator(effects.write_constants)
_TALLY = Operator(effects.tally, cost=1.0)

#: From the position of the value that failed, that value and the details: the place, the problem and the remedy.
Explanation = Callable[[int, float, list[float]], tuple[str, str, str]]


@dataclass(frozen=True)
class Check:
    """Inputs of its instruction: the gate, the two limits, the values, the step, the slot, and the details."""

    instruction: Instruction
    positions: list[int]
    explain: Explanation


class Checks:
    """Rules that values must keep. Each runs in the outermost block that it can."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.all: list[Check] = []

    def within(
        self,
        values: Sequence[Node],
        low: float,
        high: float,
        explain: Explanation,
        *,
        details: Sequence[Node] = (),
        gate: Operand = 1.0,
        living: Node | None = None,
        time: Node | None = None,
    ) -> None:
        """Require low <= value <= high where the gate is positive.

        Values that change with `time` are checked only where `living` is positive too, and their step is reported.
        """
        graph, gate_node = self.graph, self.graph.node(gate)
        groups: dict[Block, list[int]] = defaultdict(list)
        for position, value in enumerate(values):
            least, most = value.bounds if value.value is None else (value.value, value.value)
            if gate_node.value != 0 and not low <= least <= most <= high:
                groups[graph.deepest([value, gate_node])].append(position)
        for block, positions in groups.items():
            timed = time is not None and block is time.block
            inputs = [
                gate_node * living if timed and living is not None else gate_node,
                *map(graph.node, (low, high)),
                *(values[position] for position in positions),
                time if timed and time is not None else graph.node(-1),
                graph.node(-1) if _once_per_scenario(block) else graph.slot,
                *(detail if detail.block.depth <= block.depth else graph.node(float("nan")) for detail in details),
            ]
            instruction = Instruction(_CHECK, tuple(inputs), block, (len(positions), len(self.all)))
            self.all.append(Check(instruction, positions, explain))


def _once_per_scenario(block: Block) -> bool:
    while block.parent is not None and block is not block.graph.replicates:
        block = block.parent
    return block is not block.graph.replicates


def write_columns(first: Node, values: Sequence[Node]) -> Instruction:
    """Put values in each replicate's row of results, from column `first` on."""
    inputs = (first.graph.slot, first, *values)
    return Instruction(_WRITE_COLUMNS, inputs, first.graph.deepest(inputs))


def write_constants(graph: Graph, values: Sequence[Node]) -> Instruction:
    return Instruction(_WRITE_CONSTANTS, tuple(values), graph.scenarios)


def tally(bins: Node, first: int, size: int, block: Block) -> Instruction:
    """In each pass of the block, add 1 for each replicate to tally `first` + its bin, if that is from 0 to size − 1."""
    return Instruction(_TALLY, (bins,), block, (first, size))
