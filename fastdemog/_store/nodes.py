"""Nodes of the reduction tree, and their form in a file."""

import json
from typing import NamedTuple

import numpy as np

from fastdemog._job import LEAF, Partial

_PLACE = np.dtype([("scenario", "<i8"), ("first", "<i8"), ("size", "<i8")])


class Node(NamedTuple):
    """Reductions over the replicates `first` to `first + size` of one scenario."""

    scenario: int
    first: int
    size: int
    partial: Partial

    @property
    def is_whole(self) -> bool:
        """Whether a run with more replicates has this node too: it was not cut short by the end of its own."""
        return self.size >= LEAF and self.size & (self.size - 1) == 0


class NodeFormat:
    """Nodes as records of one size: three integers for the place, and then each array of the partial."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._arrays = [(name, np.dtype(dtype), tuple(shape)) for name, dtype, shape in json.loads(text)]
        if any(dtype.kind not in "biufc" for _, dtype, _ in self._arrays):
            raise ValueError("a node holds something other than numbers")
        self._record = np.dtype([("place", _PLACE), ("partial", self._arrays)])
        self.size = self._record.itemsize

    @classmethod
    def of(cls, partial: Partial) -> "NodeFormat":
        return cls(json.dumps([[name, array.dtype.str, array.shape] for name, array in sorted(partial.items())]))

    def pack(self, node: Node) -> bytes:
        pieces = [np.array(node[:3], "<i8").tobytes()]
        for name, dtype, shape in self._arrays:
            array = node.partial[name]
            if (array.dtype, array.shape, len(node.partial)) != (dtype, shape, len(self._arrays)):
                raise RuntimeError(f"the reductions of one run differ in form at {name}")
            pieces.append(array.tobytes())
        return b"".join(pieces)

    def unpack(self, data: np.ndarray) -> list[Node]:
        records = data.view(self._record)
        columns = {name: records["partial"][name] for name, _, _ in self._arrays}
        return [
            Node(scenario, first, size, {name: column[index].copy() for name, column in columns.items()})
            for index, (scenario, first, size) in enumerate(records["place"].tolist())
        ]
