"""File objects for h5py under which a file passes from one valid state to the next, with nothing in between."""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from fastdemog._store import disk, journal

#: The disk is set to work after this many new bytes, so that it writes while the kernels run.
_WRITE_BEHIND_BYTES = 16 << 20
#: The most bytes that a commit, and so Ctrl-C, may have to wait for.
_UNSYNCED_BYTES = 128 << 20


class PatchedFile(io.RawIOBase):
    """Reads a file as it will be once some patches are applied."""

    def __init__(self, file: io.FileIO, patches: list[journal.Patch]) -> None:
        self._file = file
        self._patches = patches
        self._size = disk.size_of(file)
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, stop = self._position, self._position + len(view)
        disk.read_at(self._file, start, view)
        for offset, data in self._patches:
            low, high = max(start, offset), min(stop, offset + len(data))
            if low < high:
                view[low - start : high - start] = memoryview(data)[low - offset : high - offset]
        self._position = stop
        return len(view)


class Transaction(PatchedFile):
    """Writes past the committed end of the file go to disk at once; writes before it wait for `commit`.

    HDF5 cannot recover from a failed write, so it never sees one. After a failure everything is held in memory, and
    `check` and `commit` raise the error.
    """

    def __init__(self, path: Path) -> None:
        journal.recover(path)
        super().__init__(io.FileIO(path, "r+"), [])
        self._path = path
        self._direct = disk.open_direct(path)
        self._owner = os.getpid()
        self._committed = self._size
        self._failure: OSError | None = None
        self._unsynced = 0
        self.held_bytes = 0

    def write(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start = self._position
        held = min(max(self._committed - start, 0), len(view))
        if held < len(view) and not self._append(start + held, view[held:]):
            held = len(view)
        if held:
            self._patches.append((start, bytes(view[:held])))
            self.held_bytes += held
        self._position += len(view)
        self._size = max(self._size, self._position)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def commit(self) -> None:
        """Make everything written so far last. HDF5 must have been flushed."""
        self.check()
        try:
            if self._size > disk.size_of(self._file):
                self._file.truncate(self._size)
            # New data must be on disk before anything that points to it.
            disk.sync(self._file)
            patches = self._disjoint_patches()
            journal.record(self._path, self._file, patches)
            self._committed = max(self._committed, self._size)
            journal.apply(self._path, self._file, patches)
            self._file.truncate(self._size)
        except OSError as error:
            self._failure = error
            raise
        self._committed = self._size
        self._patches.clear()
        self.held_bytes = self._unsynced = 0

    def abandon(self) -> None:
        """Close the file in its last committed state, giving back the space of what came after."""
        if self._direct is not None:
            self._direct.close()
        if not self._file.closed:
            with suppress(OSError), self._file:
                if os.getpid() == self._owner and not journal.journal_of(self._path).exists():
                    self._file.truncate(self._committed)

    def _append(self, offset: int, data: memoryview) -> bool:
        # HDF5 flushes its copy of the file when a forked child exits.
        if self._failure is not None or os.getpid() != self._owner:
            return False
        try:
            written = disk.write_direct(self._direct, offset, data)
            disk.write_at(self._file, offset + written, data[written:])
            before, self._unsynced = self._unsynced, self._unsynced + len(data)
            if self._unsynced >= _UNSYNCED_BYTES:
                disk.sync(self._file)
                self._unsynced = 0
            elif before // _WRITE_BEHIND_BYTES != self._unsynced // _WRITE_BEHIND_BYTES:
                with suppress(AttributeError, OSError):
                    os.posix_fadvise(self._file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        except OSError as error:
            self._failure = error
        return self._failure is None

    def _disjoint_patches(self) -> list[journal.Patch]:
        ranges: list[list[int]] = []
        for start, stop in sorted((offset, offset + len(data)) for offset, data in self._patches):
            if ranges and start <= ranges[-1][1]:
                ranges[-1][1] = max(ranges[-1][1], stop)
            else:
                ranges.append([start, stop])
        patches: list[journal.Patch] = [(start, bytearray(stop - start)) for start, stop in ranges]
        for start, data in patches:
            self.seek(start)
            self.readinto(data)
        return patches
