"""The redo journal: changes to a file, written down whole before any of them is made."""

import io
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fastdemog._store import disk

#: An offset in the file and the bytes that belong there.
Patch = tuple[int, bytes | bytearray]

_SIGNATURE = b"fastdemog journal 1\n"
_ENTRY = struct.Struct("<QQ")
_CHECKSUM = struct.Struct("<I")


def journal_of(path: Path) -> Path:
    return disk.beside(path, "journal")


def record(path: Path, file: io.FileIO, patches: Sequence[Patch]) -> None:
    """Write the journal. Once this returns, the patches, which must not overlap, survive any crash."""
    content = bytearray(_SIGNATURE)
    for offset, data in patches:
        content += _ENTRY.pack(offset, len(data))
        content += disk.read_bytes_at(file, offset, len(data))
        content += data
    content += _CHECKSUM.pack(zlib.crc32(content))
    disk.write_file(journal_of(path), content)
    disk.sync_folder(path)


def apply(path: Path, file: io.FileIO, patches: Sequence[Patch]) -> None:
    for offset, data in patches:
        disk.write_at(file, offset, data)
    disk.sync(file)
    journal_of(path).unlink(missing_ok=True)


def pending(path: Path, file: io.FileIO) -> list[Patch]:
    """The patches of an interrupted commit. There are none if the journal is cut short or is another file's."""
    try:
        content = journal_of(path).read_bytes()
    except FileNotFoundError:
        return []
    body = content[: -_CHECKSUM.size]
    if not body.startswith(_SIGNATURE) or content[len(body) :] != _CHECKSUM.pack(zlib.crc32(body)):
        return []
    patches: list[Patch] = []
    at = len(_SIGNATURE)
    while at < len(body):
        offset, length = _ENTRY.unpack_from(body, at)
        old, new = np.frombuffer(body, np.uint8, 2 * length, at + _ENTRY.size).reshape(2, length)
        found = np.frombuffer(disk.read_bytes_at(file, offset, length), np.uint8)
        # The user may have put another file in this one's place since the crash.
        if not np.all((found == old) | (found == new)):
            return []
        patches.append((offset, new.tobytes()))
        at += _ENTRY.size + 2 * length
    return patches


def recover(path: Path) -> None:
    """Complete an interrupted commit, so that the file stands alone. The caller holds the output's lock."""
    if path.exists() and journal_of(path).exists():
        with io.FileIO(path, "r+") as file:
            apply(path, file, pending(path, file))
    journal_of(path).unlink(missing_ok=True)
