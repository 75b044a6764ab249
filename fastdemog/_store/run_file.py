"""Writing a run into its file, in transactions."""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from fastdemog._job import Layout
from fastdemog._store import disk, schema
from fastdemog._store.chunks import CHUNK_VALUES, ChunkWriter
from fastdemog._store.nodes import Node, NodeFormat
from fastdemog._store.provenance import RECORD
from fastdemog._store.skeleton import LIBRARY_VERSIONS
from fastdemog._store.stored_run import StoredRun
from fastdemog._store.transaction import Transaction

#: The most work that a kill can lose, beside the units under way.
COMMIT_SECONDS = 2.0
#: Each commit leaves a chunk of every variable to be rewritten, and these alone must not bring on the next.
_MOST_HELD_BYTES = 32 << 20


class RunFile:
    """A `Sink` that goes on from where the file's last commit stopped. The caller holds the output's lock."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self._transaction = Transaction(path)
        self._file: h5py.File | None = None
        try:
            self._file = h5py.File(
                self._transaction,
                "r+",
                libver=LIBRARY_VERSIONS,
                rdcc_nbytes=0,
                alignment_threshold=disk.DIRECT_BYTES,
                alignment_interval=disk.PAGE_BYTES,
            )
            self._continue(self._file, layout)
        except BaseException:
            self.close()
            raise

    def _continue(self, file: h5py.File, layout: Layout) -> None:
        stored = StoredRun(file)
        self.share, self.position = stored.share, stored.position
        scenario = self.position // layout.replicates
        self.open_nodes = list(stored.nodes(scenario))
        # A shard has no summary of a scenario that began in the shard before.
        summarised = max(scenario, -(-self.share.start // layout.replicates))
        starts = [(field, self.position) for field in schema.row_fields(layout)]
        starts += [(field, summarised) for field in schema.summary_fields(layout)]
        self._writers = {
            field.name: ChunkWriter(file[field.name], start * field.item_size)
            for field, start in starts
            if field.item_size
        }
        self._labels = file[schema.REPLICATE] if layout.per_replicate else None
        self._labelled: set[int] = set()
        self._record = file[RECORD]
        self._node_format = stored.node_format
        open_bytes = len(self.open_nodes) * self._node_format.size if self._node_format else 0
        self._kept_bytes = len(self._record["nodes"]) - open_bytes
        self._unwritten_nodes = bytearray()
        self._root = file
        self._committed_at = time.monotonic()
        # HDF5 now cuts off whatever a killed run wrote after its last commit.
        size = self._transaction.seek(0, os.SEEK_END)
        file.flush()
        if self._transaction.seek(0, os.SEEK_END) < size:
            self._transaction.commit()

    def write_rows(self, rows: Mapping[str, np.ndarray], first: int, count: int) -> None:
        if self._labels is not None:
            for block in range(first // CHUNK_VALUES, (first + count - 1) // CHUNK_VALUES + 1):
                if block not in self._labelled:
                    self._label(self._labels, block)
        self._append(rows)

    def write_summaries(self, summaries: Mapping[str, np.ndarray]) -> None:
        self._append(summaries)

    def keep(self, nodes: Sequence[Node]) -> None:
        self._unwritten_nodes += self._pack(nodes)

    def commit_is_due(self) -> bool:
        held = self._transaction.held_bytes + len(self._unwritten_nodes)
        return held > _MOST_HELD_BYTES or time.monotonic() - self._committed_at >= COMMIT_SECONDS

    def commit(self, position: int, open_nodes: Sequence[Node]) -> None:
        for writer in self._writers.values():
            writer.flush()
        # The open nodes follow the kept ones, and the next commit writes over them.
        nodes = np.frombuffer(self._unwritten_nodes + self._pack(open_nodes), np.uint8)
        for name in ("node_byte", "nodes"):
            self._record[name].resize((self._kept_bytes + len(nodes),))
        if len(nodes):
            self._record["nodes"][self._kept_bytes :] = nodes
        self._kept_bytes += len(self._unwritten_nodes)
        self._unwritten_nodes.clear()
        self._root.attrs.modify("replicates_done", position - self.share.start)
        self._root.attrs.modify("complete", int(position == self.share.stop))
        self._root.flush()
        self._transaction.commit()
        self._committed_at = time.monotonic()

    def close(self) -> None:
        """Leave the file as it was at the last commit."""
        try:
            if self._file is not None:
                self._file.close()
        finally:
            self._transaction.abandon()

    def _append(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            if array.size:
                self._writers[name].write(array)
        self._transaction.check()

    def _label(self, labels: h5py.Dataset, block: int) -> None:
        start = block * CHUNK_VALUES
        if labels[start] != start:
            labels.id.write_direct_chunk((start,), np.arange(start, start + CHUNK_VALUES).astype(labels.dtype))
        self._labelled.add(block)

    def _pack(self, nodes: Sequence[Node]) -> bytes:
        if not nodes:
            return b""
        if self._node_format is None:
            self._node_format = NodeFormat.of(nodes[0].partial)
            self._record["node_format"][()] = self._node_format.text
        return b"".join(self._node_format.pack(node) for node in nodes)
