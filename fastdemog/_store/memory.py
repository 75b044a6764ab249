"""The results of a run that has no output file."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._job import Layout
from fastdemog._store import schema
from fastdemog._store.chunks import copy_flat
from fastdemog._store.nodes import Node

if TYPE_CHECKING:
    import xarray


class MemoryRun:
    """A `Sink` that fills arrays."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._fields = schema.row_fields(layout) + schema.summary_fields(layout)
        self._values = {field.name: np.empty(field.shape) for field in self._fields}
        self._filled = dict.fromkeys(self._values, 0)

    def write_rows(self, rows: Mapping[str, np.ndarray], first: int, count: int) -> None:
        self._append(rows)

    def write_summaries(self, summaries: Mapping[str, np.ndarray]) -> None:
        self._append(summaries)

    def keep(self, nodes: Sequence[Node]) -> None:
        """Only a file can be merged or extended."""

    def commit_is_due(self) -> bool:
        return False

    def commit(self, position: int, open_nodes: Sequence[Node]) -> None:
        """Only a file can be resumed."""

    def dataset(self, attributes: dict[str, Any]) -> "xarray.Dataset":
        import xarray

        variables = {field.name: (field.dims, self._values[field.name], field.attributes) for field in self._fields}
        coordinates = {name: (name, *labelled) for name, labelled in schema.labels(self._layout).items()}
        dataset = xarray.Dataset(variables, coordinates, attributes)
        if self._layout.per_replicate:
            dataset = dataset.assign_coords(schema.replicate_coordinate(self._layout.replicates))
        return dataset

    def _append(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            copy_flat(array, self._values[name].reshape(-1), self._filled[name])
            self._filled[name] += array.size
