"""Reading and writing bytes at an offset, and making them last."""

import io
import os
from contextlib import suppress
from pathlib import Path


def beside(path: Path, role: str) -> Path:
    """The name of a working file that belongs to `path`."""
    return path.with_name(f"{path.name}.fastdemog-{role}")


def read_at(file: io.FileIO, offset: int, buffer: memoryview) -> None:
    """Fill the buffer, with zeros past the end of the file as HDF5 expects."""
    while buffer:
        # A forked child shares the file's position with its parent, so avoid it wherever there is fork.
        if hasattr(os, "preadv"):
            count = os.preadv(file.fileno(), [buffer], offset)
        else:
            file.seek(offset)
            count = file.readinto(buffer)
        if not count:
            buffer[:] = bytes(len(buffer))
            return
        buffer, offset = buffer[count:], offset + count


def read_bytes_at(file: io.FileIO, offset: int, length: int) -> bytearray:
    data = bytearray(length)
    read_at(file, offset, memoryview(data))
    return data


def write_at(file: io.FileIO, offset: int, data: bytes | bytearray | memoryview) -> None:
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def size_of(file: io.FileIO) -> int:
    return os.fstat(file.fileno()).st_size


def sync(file: io.FileIO) -> None:
    os.fsync(file.fileno())


def sync_folder(path: Path) -> None:
    """Make a change to the name `path` last. Windows and some network file systems cannot sync a folder."""
    with suppress(OSError):
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_file(path: Path, data: bytes | bytearray | memoryview) -> None:
    """Create a file that lasts, or leave none."""
    try:
        with io.FileIO(path, "w") as file:
            write_at(file, 0, data)
            sync(file)
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    sync_folder(path)
