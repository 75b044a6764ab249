"""What a run stores, whether in memory or in a file: its variables, labels and attributes."""

import json
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._job import LEAF, Job, Layout
from fastdemog._store.provenance import provenance, variable_attributes

if TYPE_CHECKING:
    import xarray

REPLICATE = "replicate"
REPLICATE_ATTRIBUTES = variable_attributes(REPLICATE, "number of the replicate, from 0")

#: The number of a shard, from 1, and the number of shards.
Shard = tuple[int, int]


@dataclass(frozen=True)
class Field:
    """A stored variable. It is a sequence of items in C order, one for each scenario or for each replicate of each."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    item_shape: tuple[int, ...]
    attributes: dict[str, str]

    @property
    def item_size(self) -> int:
        return math.prod(self.item_shape)


def row_fields(layout: Layout) -> list[Field]:
    return _fields(layout, per_replicate=True)


def summary_fields(layout: Layout) -> list[Field]:
    return _fields(layout, per_replicate=False)


def _fields(layout: Layout, *, per_replicate: bool) -> list[Field]:
    outer = {axis: len(values) for axis, values in layout.grid.items()}
    if per_replicate:
        outer[REPLICATE] = layout.replicates
    fields = []
    for variable in layout.per_replicate if per_replicate else layout.per_scenario:
        own = tuple(len(layout.coordinates[dimension]) for dimension in variable.dims)
        attributes = variable_attributes(variable.name, variable.description)
        fields.append(Field(variable.name, (*outer, *variable.dims), (*outer.values(), *own), own, attributes))
    return fields


def item_bytes(fields: list[Field]) -> int:
    return 8 * sum(field.item_size for field in fields)


def scenario_count(layout: Layout) -> int:
    return math.prod(len(values) for values in layout.grid.values())


def share_of(scenarios: int, replicates: int, shard: Shard | None) -> range:
    """The positions that a run or a shard covers. Replicate r of scenario s is at position s * replicates + r."""
    number, count = shard or (1, 1)
    leaves = -(-replicates // LEAF)

    def boundary(index: int) -> int:
        scenario, leaf = divmod(scenarios * leaves * index // count, leaves)
        return scenario * replicates + leaf * LEAF

    return range(boundary(number - 1), boundary(number))


def labels(layout: Layout) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """The values and attributes of every coordinate but `replicate`."""
    found = {}
    for name, values in {**layout.grid, **layout.coordinates}.items():
        array = np.asarray(values)
        description = f"grid axis {name}" if name in layout.grid else f"labels of the dimension {name}"
        found[name] = (array.astype(str) if array.dtype == object else array, variable_attributes(name, description))
    return found


def replicate_coordinate(replicates: int) -> "xarray.Coordinates":
    """The labels 0, 1, … as a range, which takes no memory."""
    import pandas
    import xarray

    index = xarray.indexes.PandasIndex(pandas.RangeIndex(replicates), REPLICATE)
    coordinates = xarray.Coordinates.from_xindex(index)
    coordinates[REPLICATE].attrs.update(REPLICATE_ATTRIBUTES)
    return coordinates


def run_attributes(job: Job, command: str, shard: Shard | None) -> dict[str, Any]:
    """Attributes of the run once it is finished."""
    planned = len(share_of(scenario_count(job.layout), job.layout.replicates, shard))
    return provenance(kind="run", command=command, seed=job.seed, study_text=job.study_text) | {
        "replicates": job.layout.replicates,
        "grid_axes": json.dumps(list(job.layout.grid), ensure_ascii=False),
        "fingerprint": job.fingerprint,
        "replicates_planned": planned,
        "replicates_done": planned,
        **({} if shard is None else {"shard": f"{shard[0]}/{shard[1]}"}),
    }
