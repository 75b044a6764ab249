"""Opening a result file for reading, or saying why it is not one."""

import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from fastdemog._errors import InputError, refuse
from fastdemog._store import journal, outputs
from fastdemog._store.provenance import FORMAT_VERSION, KINDS, RECORD
from fastdemog._store.transaction import PatchedFile

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
#: What h5py raises for a file whose structure is broken.
DAMAGE = (OSError, AttributeError, KeyError, RuntimeError, OverflowError, UnicodeError)


class Source:
    """A file that stays the same one when its name is given to another.

    HDF5 opens it afresh for each read, through a file object. So no cached structure goes stale when a run adds to
    the file, an interrupted commit is seen as completed, and HDF5's own file locks play no part.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = str(path)
        self.path = outputs.real_path(path)
        self._file: io.FileIO | None = None
        self._lock = threading.Lock()
        if not self.path.is_file():
            problem = "this is not a file" if self.path.exists() else "there is no such file"
            raise refuse(self.name, problem, "Name a result file that fastdemog wrote.")
        self._stamp = _stamp(self._open())

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "path": self.path, "_stamp": self._stamp}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _file=None, _lock=threading.Lock())

    def view(self) -> PatchedFile:
        with self._lock:
            file = self._file
            if file is None:
                file = self._open()
                if _stamp(file) != self._stamp:
                    self.close()
                    raise OSError(f"{self.name} has changed since it was opened. Open it again.")
        return PatchedFile(file, journal.pending(self.path, file))

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    @contextmanager
    def checked(self) -> Iterator[h5py.File]:
        """The open file, once it is known to be a result in a format that this version reads."""
        view = self.view()
        if view.read(len(_SIGNATURE)) != _SIGNATURE:
            if view.seek(0, os.SEEK_END) < len(_SIGNATURE):
                raise self.damaged("it is empty, or truncated")
            raise self._foreign("it is not an HDF5 file")
        try:
            file = h5py.File(view, "r")
        except DAMAGE as error:
            raise self.damaged("it is truncated" if "truncated" in str(error) else str(error)) from None
        with file:
            try:
                self._check_format(file)
            except DAMAGE as error:
                raise self.damaged(str(error)) from None
            yield file

    def damaged(self, reason: str) -> InputError:
        remedy = "Copy it again from where it was written, or repeat the run with --overwrite."
        return refuse(self.name, f"the file is damaged: {reason}", remedy)

    def _foreign(self, reason: str) -> InputError:
        remedy = "Name a file written by fastdemog run, ltre, mortality or merge."
        return refuse(self.name, f"this is not a fastdemog result: {reason}", remedy)

    def _check_format(self, file: h5py.File) -> None:
        version = attribute(file, "format_version")
        if not isinstance(version, int) or version < 1 or "fastdemog_version" not in file.attrs:
            raise self._foreign("it lacks the attributes format_version and fastdemog_version")
        if version > FORMAT_VERSION:
            problem = (
                f"the result is in format {version}, from fastdemog {attribute(file, 'fastdemog_version')}, "
                f"which is newer than format {FORMAT_VERSION} that this version reads"
            )
            raise refuse(self.name, problem, "Upgrade fastdemog.")
        if attribute(file, "kind") not in KINDS or "complete" not in file.attrs:
            raise self._foreign("it lacks the attributes kind and complete")

    def _open(self) -> io.FileIO:
        file = self._file = io.FileIO(self.path)
        weakref.finalize(self, file.close)
        return file


def attribute(file: h5py.File, name: str) -> Any:
    """A root attribute as a Python value, or None. netCDF libraries store a number as an array of one."""
    value = file.attrs.get(name)
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    return value.decode() if isinstance(value, bytes) else value


def study_text(file: h5py.File) -> str:
    """The whole study. A copy that another program made of the root group has only the attribute."""
    if RECORD in file:
        return str(file[RECORD]["study"].asstr()[()])
    return str(attribute(file, "study") or "")


def _stamp(file: io.FileIO) -> tuple[int, int, int]:
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns
