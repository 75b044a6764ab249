"""Opening users' files: their kind, compression and encoding, all told from content because extensions mislead."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from fastdemog._errors import refuse, suggest
from fastdemog._readers import limits

FilePath = str | os.PathLike[str]
Kind = Literal["text", "workbook", "netcdf", "r"]

_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9](1AY|\x17rE)": bz2.open, rb"\xfd7zXZ": lzma.open}
_KINDS: dict[bytes, Kind] = {
    rb"PK\x03\x04": "workbook",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": "netcdf",
    rb"RD[XBA][23]\r?\n|X\n\0\0\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n": "r",
}
_UNREAD_KINDS = {
    rb"\xd0\xcf\x11\xe0": ("is an old .xls or a password-protected workbook", "Save it as plain .xlsx or CSV."),
    rb"\x28\xb5\x2f\xfd": ("is compressed with zstd", "Save it uncompressed, or with gzip, bzip2 or xz."),
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252. Digits are the same in every code page, so no number changes."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fastdemog.western", _as_western)


def check_unpacked_size(path: FilePath, unpacked: int, packed: int, most: int) -> None:
    if unpacked > most:
        raise refuse(
            str(path),
            f"the contents exceed the limit of {most / limits.GIBIBYTE:g} GiB for this kind of file",
            "Save only the variables that the model needs, or thin the draws.",
        )
    if unpacked > max(limits.EXPANSION_ALLOWANCE_BYTES, limits.EXPANSION_RATIO * packed):
        raise refuse(
            str(path),
            f"the file unpacks to more than {limits.EXPANSION_RATIO} times its size, which is the limit",
            "If it really holds data, save it uncompressed or as CSV.",
        )


class _Bounded(io.RawIOBase):
    """Unpacked bytes, refused as soon as they outgrow the packed bytes read so far."""

    def __init__(self, path: FilePath, unpacked: io.BufferedIOBase, packed: io.BufferedIOBase, most: int) -> None:
        self._path, self._unpacked, self._packed, self._most = path, unpacked, packed, most
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._unpacked.readinto(buffer)
        self._count += count
        check_unpacked_size(self._path, self._count, self._packed.tell(), self._most)
        return count


def _check_is_file(path: Path) -> None:
    if path.is_dir():
        raise refuse(str(path), "this is a folder, not a file", "Name the files in it.")
    if not path.exists():
        neighbours = [file.name for file in path.parent.glob(f"*{path.suffix}")] if path.suffix[1:].isalnum() else []
        remedy = suggest(path.name, neighbours) if neighbours else "Check the name and the folder."
        raise refuse(str(path), "there is no such file", remedy)
    if not path.is_file():
        raise refuse(str(path), "this is a pipe or a device, which cannot be read twice", "Save the data in a file.")


@contextmanager
def open_bytes(path: FilePath, most: int = limits.FILE_BYTES) -> Iterator[io.BufferedReader]:
    """The file's bytes, unpacked if they are compressed."""
    try:
        _check_is_file(Path(path))
        size = os.path.getsize(path)
        check_unpacked_size(path, size, size, most)
        with open(path, "rb") as file:
            start = file.peek(16)
            unpack = next((opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, start)), None)
            if unpack is None:
                yield file
            else:
                with unpack(file) as unpacked:
                    yield io.BufferedReader(_Bounded(path, unpacked, file, most), 2**16)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise refuse(
            str(path), f"the file cannot be read ({error})", "Check that it is complete and that you may open it."
        ) from error


def file_kind(path: FilePath) -> Kind:
    with open_bytes(path) as file:
        start = file.read(32)
    for magic, (problem, remedy) in _UNREAD_KINDS.items():
        if re.match(magic, start):
            raise refuse(str(path), f"the file {problem}", remedy)
    return next((kind for magic, kind in _KINDS.items() if re.match(magic, start)), "text")


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def text_lines(path: FilePath) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1, without its ending."""
    with open_bytes(path) as file:
        encoding = _encoding(file.peek(256)[:256])
        text = io.TextIOWrapper(file, encoding, "fastdemog.western" if encoding == "utf-8" else "replace")
        for number, line in enumerate(iter(lambda: text.readline(limits.LINE_CHARACTERS + 1), ""), 1):
            if "\0" in line:
                raise refuse(f"{path}, line {number}", "this is binary data, not text", "Save the data as CSV.")
            if len(line) > limits.LINE_CHARACTERS or number > limits.LINES:
                raise refuse(
                    f"{path}, line {number}",
                    f"the limit is {limits.LINES:,} lines of {limits.LINE_CHARACTERS:,} characters",
                    "Save only the variables that the model needs.",
                )
            # Joined files keep a byte-order mark at each joint, and DOS tools end a file with Ctrl-Z.
            yield number, line.strip("\n\ufeff\x1a")
