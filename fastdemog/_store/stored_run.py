"""Reading back the work in a run's file, to continue, extend or merge it."""

import bisect
import json
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import h5py
import numpy as np

from fastdemog._errors import refuse
from fastdemog._store import schema
from fastdemog._store.chunks import read_flat
from fastdemog._store.nodes import Node, NodeFormat
from fastdemog._store.provenance import RECORD
from fastdemog._store.source import DAMAGE, Source, attribute, study_text

_SLAB_BYTES = 8 << 20
_NODE_SLAB_BYTES = 1 << 18


class StoredRun:
    def __init__(self, file: h5py.File) -> None:
        self._file = file
        self._datasets: dict[str, h5py.Dataset] = {}
        self.version: str = attribute(file, "fastdemog_version")
        self.seed = int(attribute(file, "seed"))
        self.fingerprint: str = attribute(file, "fingerprint")
        self.replicates = int(attribute(file, "replicates"))
        self.complete = bool(attribute(file, "complete"))
        self.shard: schema.Shard | None = None
        if "shard" in file.attrs:
            number, count = attribute(file, "shard").split("/")
            self.shard = int(number), int(count)
        scenarios = math.prod(len(file[axis]) for axis in json.loads(attribute(file, "grid_axes")))
        self.share = schema.share_of(scenarios, self.replicates, self.shard)
        self.position = self.share.start + int(attribute(file, "replicates_done"))
        self._nodes = file[RECORD]["nodes"]
        text = file[RECORD]["node_format"].asstr()[()]
        self.node_format = NodeFormat(text) if text else None

    @property
    def study_text(self) -> str:
        return study_text(self._file)

    def nodes(self, scenario: int) -> Iterator[Node]:
        """The stored nodes of this scenario and all later ones, in order."""
        if self.node_format is None:
            return
        size = self.node_format.size
        starts = range(0, len(self._nodes), size)
        index = bisect.bisect_left(starts, scenario, key=lambda at: int(self._nodes[at : at + 8].view("<i8")[0]))
        step = max(_NODE_SLAB_BYTES // size, 1) * size
        for start in range(index * size, len(self._nodes), step):
            yield from self.node_format.unpack(self._nodes[start : start + step])

    def slabs(self, fields: Sequence[schema.Field], items: range) -> Iterator[tuple[range, dict[str, np.ndarray]]]:
        """Some items of each field, flattened, in pieces of bounded size."""
        if not fields:
            return
        for field in fields:
            if field.name not in self._datasets:
                self._datasets[field.name] = self._file[field.name]
        step = max(_SLAB_BYTES // max(schema.item_bytes(list(fields)), 1), 1)
        for start in range(items.start, items.stop, step):
            stop = min(start + step, items.stop)
            yield (
                range(start, stop),
                {
                    field.name: read_flat(self._datasets[field.name], start * field.item_size, stop * field.item_size)
                    for field in fields
                },
            )


@contextmanager
def open_run(path: str | os.PathLike[str]) -> Iterator[StoredRun]:
    with closing(Source(path)) as source, source.checked() as file:
        kind = attribute(file, "kind")
        if kind != "run":
            raise refuse(str(path), f"this is a result of fastdemog {kind}, not of a run", "Name another file.")
        try:
            run = StoredRun(file)
        except (*DAMAGE, TypeError, ValueError):
            raise source.damaged("it lacks the record of its run") from None
        yield run
