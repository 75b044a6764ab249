"""Exact derivatives, by sparse forward differentiation of the graph."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from fastdemog._tape.graph import Instruction, Node


def jacobian(
    function: Callable[[list[Node]], Sequence[Node]], at: Sequence[Node]
) -> tuple[list[Node], list[dict[int, Node]]]:
    """The values of a function, and for each value its non-zero derivatives by the argument's position.

    The arguments count as independent, even where they are one node or depend on each other. The function must not
    make a loop, and its results must not be kept.
    """
    if not at:
        results = list(function([]))
        return results, [{} for _ in results]
    graph = at[0].graph
    symbols = [Node(graph.symbols) for _ in at]
    results = list(function(symbols))
    values = dict(zip(symbols, at, strict=True))
    tangents: dict[Node, dict[int, Node]] = {symbol: {k: graph.node(1)} for k, symbol in enumerate(symbols)}
    for instruction in _in_order(results):
        inputs = [values.get(node, node) for node in instruction.inputs]
        outputs = graph.apply(
            instruction.operator,
            inputs,
            len(instruction.outputs),
            payload=instruction.payload,
            scratch=instruction.scratch,
            size=instruction.outputs[0].size,
        )
        values.update(zip(instruction.outputs, outputs, strict=True))
        if (rule := instruction.operator.tangent) is None:
            continue
        moved: dict[int, dict[int, Node]] = defaultdict(dict)
        for position, node in enumerate(instruction.inputs):
            for argument, change in tangents.get(node, {}).items():
                moved[argument][position] = change
        for argument, changes in moved.items():
            found = rule(inputs, outputs, instruction.payload, changes)
            for node, change in zip(instruction.outputs, found, strict=True):
                if change.value != 0:
                    tangents.setdefault(node, {})[argument] = change
    return [values.get(node, node) for node in results], [tangents.get(node, {}) for node in results]


def gradient(function: Callable[[list[Node]], Node], at: Sequence[Node]) -> tuple[Node, list[Node]]:
    (value,), (slopes,) = jacobian(lambda arguments: [function(arguments)], at)
    return value, [slopes.get(k, value.graph.node(0)) for k in range(len(at))]


def _in_order(results: Sequence[Node]) -> list[Instruction]:
    """The instructions between the placeholders and the results, each after its inputs."""
    order: list[Instruction] = []
    seen: set[Instruction] = set()
    stack: list[Node | Instruction] = list(results)
    while stack:
        item = stack.pop()
        if isinstance(item, Instruction):
            order.append(item)
        elif item.block is item.graph.symbols and isinstance(item.source, Instruction) and item.source not in seen:
            seen.add(item.source)
            stack += [item.source, *item.source.inputs]
    return order
