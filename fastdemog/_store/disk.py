"""Reading and writing bytes at an offset, and making them last."""

import io
import os
from contextlib import suppress
from pathlib import Path

#: A write can bypass the page cache only if its offset, length and address in memory are multiples of this.
PAGE_BYTES = 4096
#: Smaller writes are cheaper through the page cache.
DIRECT_BYTES = 128 << 10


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


def open_direct(path: Path) -> io.FileIO | None:
    """The file opened to bypass the page cache, whose copying costs a fifth as much as simulating the values.

    Only on a local disk under Linux: over a network, each such write would wait for the server.
    """
    with suppress(AttributeError, OSError):
        device, flag = path.stat().st_dev, os.O_DIRECT
        if Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").exists():
            return io.FileIO(path, "r+", opener=lambda name, flags: os.open(name, flags | flag))
    return None


def write_direct(direct: io.FileIO | None, offset: int, data: memoryview) -> int:
    """Write what can bypass the page cache, and count it. An ordinary write of the rest meets any real error again."""
    if direct is not None and len(data) >= DIRECT_BYTES and offset % PAGE_BYTES == 0:
        with suppress(OSError):
            return os.pwrite(direct.fileno(), data[: len(data) - len(data) % PAGE_BYTES], offset)
    return 0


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
    """Create a file whose content lasts, or leave none. Its name lasts only after `sync_folder`."""
    try:
        with io.FileIO(path, "w") as file:
            write_at(file, 0, data)
            sync(file)
    except BaseException:
        path.unlink(missing_ok=True)
        raise
