"""Variables as flat sequences in C order, which is the order in which a run produces them."""

import math
from collections.abc import Iterator

import h5py
import numpy as np

from fastdemog._store.disk import PAGE_BYTES

#: Large enough that HDF5's cost per chunk is lost in the copy, small enough to rewrite at every commit.
CHUNK_VALUES = 1 << 17


def chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """Chunks that are unbroken stretches of the sequence, and of nearly equal length so that few bytes are padding."""
    chunks: list[int] = []
    room = CHUNK_VALUES
    for length in reversed(shape):
        pieces = max(-(-length // room), 1)
        chunks.insert(0, max(-(-length // pieces), 1))
        room = room // chunks[0] if pieces == 1 else 1
    return tuple(chunks) or None


def read_flat(dataset: h5py.Dataset, start: int, stop: int) -> np.ndarray:
    pieces = [np.ravel(dataset[key]) for key in _slabs(dataset.shape, start, stop)]
    return pieces[0] if len(pieces) == 1 else np.concatenate([np.empty(0), *pieces])


def _slabs(shape: tuple[int, ...], start: int, stop: int) -> Iterator[tuple[int | slice, ...]]:
    """Rectangular selections that together cover a stretch of the sequence, in order."""
    if not shape and start < stop:
        yield ()
        return
    inner = math.prod(shape[1:])
    while start < stop:
        index, offset = divmod(start, inner)
        whole = 0 if offset else (stop - start) // inner
        if whole:
            yield (slice(index, index + whole),)
            start += whole * inner
        else:
            end = min(inner, offset + stop - start)
            yield from ((index, *key) for key in _slabs(shape[1:], offset, end))
            start += end - offset


def copy_flat(values: np.ndarray, sequence: np.ndarray, start: int) -> None:
    """Put an array of any strides into a flat one."""
    sequence[start : start + values.size].reshape(values.shape)[...] = values


def _page_aligned(values: int) -> np.ndarray:
    space = np.empty(8 * values + PAGE_BYTES, np.uint8)
    return space[-space.ctypes.data % PAGE_BYTES :][: 8 * values].view("<f8")


class ChunkWriter:
    """Appends to a variable that is not empty, a whole chunk at a time, bypassing HDF5's selections and cache."""

    def __init__(self, dataset: h5py.Dataset, start: int) -> None:
        self._dataset = dataset
        self._shape = dataset.shape or (1,)
        self._chunks = dataset.chunks or (1,)
        self._is_scalar = not dataset.shape
        self._buffer = _page_aligned(math.prod(self._chunks))
        # The buffered chunk: its first cell, its stretch of the sequence, and how much of it is known and is written.
        self._corner: tuple[int, ...] = ()
        self._start = self._length = self._filled = self._flushed = 0
        self._enter(start)
        self._buffer[: self._filled] = read_flat(dataset, self._start, start)

    def write(self, values: np.ndarray) -> None:
        """Append an array of any strides, with no copy but the one into the chunk."""
        if values.size <= self._length - self._filled:
            copy_flat(values, self._buffer, self._filled)
            self._filled += values.size
            if self._filled == self._length:
                self.flush()
                self._enter(self._start + self._length)
            return
        if not self._length:
            raise RuntimeError(f"more values than {self._dataset.name} has room for")
        index, item_size = 0, values.size // len(values)
        while index < len(values):
            fitting = (self._length - self._filled) // item_size
            self.write(values[index : index + fitting] if fitting else values[index])
            index += fitting or 1

    def flush(self) -> None:
        if self._filled == self._flushed:
            return
        self._buffer[self._filled :] = np.nan
        if self._is_scalar:
            self._dataset[()] = self._buffer[0]
        else:
            self._dataset.id.write_direct_chunk(self._corner, self._buffer)
        self._flushed = self._filled

    def _enter(self, position: int) -> None:
        """Move to the chunk that holds a position."""
        self._start, self._length, self._filled, self._flushed = position, 0, 0, 0
        if position < math.prod(self._shape):
            corner, stride, self._start, self._length = [], 1, 0, 1
            for size, length in zip(self._chunks[::-1], self._shape[::-1], strict=True):
                at = position // stride % length // size * size
                corner.append(at)
                self._start += at * stride
                self._length *= min(size, length - at)
                stride *= length
            self._corner = tuple(corner[::-1])
            self._filled = self._flushed = position - self._start
