"""The place of each result in a replicate's row, in the tallies and in the constants."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastdemog._engine.results import Results
from fastdemog._job import Partial
from fastdemog._tape import effects
from fastdemog._tape.graph import Instruction, Node
from fastdemog._tape.program import Output, Sizes
from fastdemog._variables import Variable

_SHORT_ROW = 128


class _Slots:
    """Named arrays, one after another. Each has the largest of the shapes that it is given."""

    def __init__(self, shapes: Iterable[tuple[str, tuple[int, ...]]]) -> None:
        self.shapes: dict[str, tuple[int, ...]] = {}
        for name, shape in shapes:
            self.shapes[name] = tuple(map(max, shape, self.shapes.get(name, shape)))
        self.starts, self.size = {}, 0
        for name, shape in self.shapes.items():
            self.starts[name] = self.size
            self.size += math.prod(shape)

    def take(self, name: str, array: np.ndarray) -> np.ndarray:
        start, shape = self.starts[name], self.shapes[name]
        return array[..., start : start + math.prod(shape)].reshape(*array.shape[:-1], *shape)


class Packing:
    """One layout for the results of all of a study's graphs."""

    def __init__(self, graphs: Sequence[Results]) -> None:
        merged = Results(graphs[0].graph)
        for results in graphs:
            merged.label(**results.coordinates)
        self.coordinates = merged.coordinates
        columns = [item for results in graphs for item in results.columns.items()]
        self.per_replicate = tuple(dict.fromkeys(item.variable for _, item in columns if item.variable))
        self._derived = graphs[0].derived
        derived = [variable for variables, _ in self._derived for variable in variables]
        self.per_scenario = (*(part for variable in self.per_replicate for part in variable.reductions()), *derived)
        self._columns = _Slots(
            (name, self.shape(item.variable) if item.variable else item.nodes.shape) for name, item in columns
        )
        self._tallies = _Slots(
            (name, (len(t.bins), t.size)) for results in graphs for name, t in results.tallies.items()
        )
        self._constants = _Slots((name, nodes.shape) for results in graphs for name, nodes in results.constants.items())
        self.sizes = Sizes(self._columns.size, self._tallies.size, self._constants.size)
        #: Whether a tape may leave columns unwritten.
        self.has_gaps = len(graphs) > 1 or any(item.position is not None for _, item in columns)

    def shape(self, variable: Variable) -> tuple[int, ...]:
        return tuple(len(self.coordinates[name]) for name in variable.dims)

    def effects(self, results: Results) -> list[Instruction]:
        graph, found = results.graph, []
        missing = graph.node(math.nan)
        runs: list[tuple[int, list[Node]]] = []
        for name, item in results.columns.items():
            start, shape = self._columns.starts[name], self._columns.shapes[name]
            nodes = _padded(item.nodes, shape if item.position is None else shape[1:], missing).ravel().tolist()
            if item.position is not None:
                found += [effects.write_columns(item.position * len(nodes) + start, nodes)] if nodes else []
            elif runs and runs[-1][0] + len(runs[-1][1]) == start:
                runs[-1][1].extend(nodes)
            else:
                runs.append((start, nodes))
        found += [effects.write_columns(graph.node(start), nodes) for start, nodes in runs]
        for name, tally in results.tallies.items():
            start, (_, size) = self._tallies.starts[name], self._tallies.shapes[name]
            found += [
                effects.tally(bins, start + k * size, tally.size, tally.block) for k, bins in enumerate(tally.bins)
            ]
        constants = [
            node
            for name, shape in self._constants.shapes.items()
            for node in _padded(results.constants.get(name, np.empty((0,) * len(shape), object)), shape, missing).flat
        ]
        return found + [effects.write_constants(graph, constants)] * bool(constants)

    def rows(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return {variable.name: self._columns.take(variable.name, rows) for variable in self.per_replicate}

    def parts(self) -> list[range]:
        """The columns of each stored variable, if rows are so short that each would be slow to pick out of them."""
        starts = [self._columns.starts[variable.name] for variable in self.per_replicate]
        sizes = [math.prod(self.shape(variable)) for variable in self.per_replicate]
        parts = [range(start, start + size) for start, size in zip(starts, sizes, strict=True)]
        return parts if self.sizes.columns <= _SHORT_ROW else []

    def stored(self, output: Output) -> dict[str, np.ndarray]:
        """From the whole rows, or else from the `parts`."""
        if output.rows is not None:
            return self.rows(output.rows)
        pairs = zip(self.per_replicate, output.parts, strict=False)
        return {variable.name: part.reshape(*part.shape[:2], *self.shape(variable)) for variable, part in pairs}

    def finish(self, scenarios: range, replicates: int, partial: Partial) -> dict[str, np.ndarray]:
        summary = _Summary(self, replicates, scenarios, partial)
        found: dict[str, np.ndarray] = {}
        with np.errstate(all="ignore"):
            for variable in self.per_replicate:
                name, (mean, sd, count) = variable.name, (part.name for part in variable.reductions())
                found |= {mean: summary.mean(name), sd: np.sqrt(summary.variance(name)), count: summary.count(name)}
            for variables, function in self._derived:
                arrays = function(summary)
                found |= {v.name: _padded(arrays[v.name], (len(scenarios), *self.shape(v)), np.nan) for v in variables}
        return found


def partial_of(output: Output) -> Partial:
    return {"moments": output.moments, "tallies": output.tallies, "constants": output.constants}


def merge(left: Partial, right: Partial) -> Partial:
    """Rounds exactly as the kernels' own merge does, so it does not matter where a unit ends."""
    (count, mean, squares), (added, other_mean, other_squares) = (
        np.moveaxis(p["moments"], 1, 0) for p in (left, right)
    )
    with np.errstate(all="ignore"):
        weight, gap = added / np.maximum(count + added, 1), other_mean - mean
        moments = [count + added, mean + gap * weight, squares + other_squares + gap * count * weight * gap]
    return {
        "moments": np.stack(moments, axis=1),
        "tallies": left["tallies"] + right["tallies"],
        "constants": left["constants"],
    }


@dataclass
class _Summary:
    _packing: Packing
    replicates: int
    scenarios: range
    _partial: Mapping[str, np.ndarray]

    def _moment(self, name: str, order: int) -> np.ndarray:
        return self._packing._columns.take(name, self._partial["moments"][:, order])

    def count(self, name: str) -> np.ndarray:
        return self._moment(name, 0)

    def mean(self, name: str) -> np.ndarray:
        return np.where(self.count(name) > 0, self._moment(name, 1), np.nan)

    def variance(self, name: str) -> np.ndarray:
        return np.where(self.count(name) > 1, self._moment(name, 2) / (self.count(name) - 1), np.nan)

    def tally(self, name: str) -> np.ndarray:
        return self._packing._tallies.take(name, self._partial["tallies"])

    def constant(self, name: str) -> np.ndarray:
        return self._packing._constants.take(name, self._partial["constants"])


def _padded(values: np.ndarray, shape: tuple[int, ...], filler: object) -> np.ndarray:
    if values.shape == shape:
        return values
    padded = np.full(shape, filler, dtype=values.dtype)
    if values.size:
        padded[tuple(map(slice, values.shape))] = values
    return padded
