"""Turning the outcomes of units, taken in order, into stored results."""

import time
from collections.abc import Mapping, Sequence

import numpy as np

from fastdemog._job import Job, Outcome, Partial, Unit
from fastdemog._store import schema
from fastdemog._store.nodes import Node
from fastdemog._store.sink import Sink

# Scenarios are summarised in batches, to spread the cost of Python. A batch is small enough not to delay Ctrl-C.
_BATCH_UNITS = 64
_BATCH_BYTES = 4 << 20
_BATCH_SECONDS = 0.25


class Recorder:
    """Reduces each scenario by the tree that `Job.merge` defines, whatever the sizes of the nodes that it is given."""

    def __init__(self, job: Job, sink: Sink, position: int = 0, open_nodes: Sequence[Node] = ()) -> None:
        self.job = job
        self.sink = sink
        #: Everything before this position has been taken.
        self.position = position
        self.row_fields = schema.row_fields(job.layout)
        self.summary_fields = schema.summary_fields(job.layout)
        self._replicates = job.layout.replicates
        self._stack = list(open_nodes)
        self._batch: list[Partial] = []
        self._batch_scenarios = range(0)
        self._batch_began = 0.0

    def take_outcome(self, unit: Unit, outcome: Outcome) -> None:
        rows = _checked(outcome.rows, self.row_fields, (len(unit.scenarios), unit.count))
        self.sink.write_rows(rows, unit.first, unit.count)
        if unit.count == self._replicates and unit.count <= self.job.span:
            self._advance(unit.scenarios.start, 0, len(unit.scenarios) * unit.count)
            self._close(unit.scenarios, outcome.partial)
        else:
            self.take_node(Node(unit.scenarios.start, unit.first, unit.count, outcome.partial))

    def take_node(self, node: Node) -> None:
        """Add the next replicates of a scenario, whose rows the sink already has."""
        self._advance(node.scenario, node.first, node.size)
        stack = self._stack
        while stack and stack[-1].size == node.size and stack[-1].first % (2 * node.size) == 0:
            left = stack.pop()
            node = Node(node.scenario, left.first, 2 * node.size, self.job.merge(left.partial, node.partial))
        stack.append(node)
        if node.first + node.size < self._replicates:
            return
        self._stack = []
        if stack[0].first > 0:
            # The scenario began in another shard, so merging needs every node.
            self.sink.keep(stack)
            return
        if self._replicates > self.job.span:
            self.sink.keep([kept for kept in stack if kept.is_whole and kept.size >= self.job.span])
        partial = node.partial
        for left in reversed(stack[:-1]):
            partial = self.job.merge(left.partial, partial)
        self._close(range(node.scenario, node.scenario + 1), partial)

    def take_summaries(self, scenarios: range, summaries: Mapping[str, np.ndarray]) -> None:
        """Add whole scenarios that were summarised elsewhere, and whose rows the sink already has."""
        self._summarise()
        self._advance(scenarios.start, 0, len(scenarios) * self._replicates)
        self.sink.write_summaries(summaries)

    def commit(self) -> None:
        self._summarise()
        self.sink.commit(self.position, self._stack)

    def _advance(self, scenario: int, first: int, count: int) -> None:
        if scenario * self._replicates + first != self.position:
            raise RuntimeError(f"replicate {first} of scenario {scenario} is out of order")
        self.position += count

    def _close(self, scenarios: range, partial: Partial) -> None:
        if not self._batch:
            self._batch_scenarios, self._batch_began = scenarios, time.monotonic()
        self._batch.append(partial)
        self._batch_scenarios = range(self._batch_scenarios.start, scenarios.stop)
        if (
            len(self._batch) >= _BATCH_UNITS
            or len(self._batch) * sum(array.nbytes for array in partial.values()) >= _BATCH_BYTES
            or time.monotonic() - self._batch_began >= _BATCH_SECONDS
        ):
            self._summarise()

    def _summarise(self) -> None:
        if self._batch:
            partial = {name: np.concatenate([part[name] for part in self._batch]) for name in self._batch[0]}
            summaries = self.job.finish(self._batch_scenarios, partial)
            self.sink.write_summaries(_checked(summaries, self.summary_fields, (len(self._batch_scenarios),)))
            self._batch.clear()


def _checked(
    arrays: Mapping[str, np.ndarray], fields: list[schema.Field], leading: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Values are stored by appending, so one array of the wrong shape would misplace all that follow."""
    for field in fields:
        if arrays[field.name].shape != leading + field.item_shape:
            raise RuntimeError(f"{field.name} has shape {arrays[field.name].shape}, not {leading + field.item_shape}")
    return {field.name: arrays[field.name] for field in fields}
