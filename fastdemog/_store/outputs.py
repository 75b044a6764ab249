"""Claiming the name of an output, and putting a finished file in its place."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fastdemog._errors import refuse
from fastdemog._store import disk, journal

#: What file systems without flock answer. 524 is the Linux kernel's own ENOTSUPP, which some of them let out.
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524}


def real_path(path: str | os.PathLike[str]) -> Path:
    """One name for a file however it is reached, so that links share a lock and a change of folder is harmless."""
    return Path(os.path.realpath(os.path.expanduser(path)))


def successor_of(path: Path) -> Path:
    """Where a run works while `path` holds an older result."""
    return disk.beside(path, "next")


def donor_of(path: Path) -> Path:
    """Where an unfinished successor goes when it is itself extended."""
    return disk.beside(path, "earlier")


def draft_of(path: Path) -> Path:
    """Where a file is written that cannot be resumed."""
    return disk.beside(path, "draft")


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise refuse(str(path), "the output is a folder", "Name a file, such as result.h5.")
    if path.exists() and not path.is_file():
        raise refuse(str(path), "the output is not a regular file", "Name a file, such as result.h5.")
    if not path.parent.is_dir():
        raise refuse(str(path), f"the folder {path.parent} does not exist", "Create it, or choose another output.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise refuse(str(path), f"the folder {path.parent} cannot be written to", "Choose another output.")


def write_failure(error: OSError, path: Path, advice: str = "") -> OSError:
    """The system's error for a full disk does not name the file."""
    return OSError(error.errno, f"{path} could not be written: {error.strerror}.{advice}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of `path` and its working files, among processes and threads."""
    import filelock

    name = disk.beside(path, "lock")
    lock: Any = filelock.FileLock(name)
    try:
        try:
            lock.acquire(timeout=0)
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_FLOCK:
                raise
            name.unlink(missing_ok=True)
            name = disk.beside(path, "claim")
            lock = filelock.SoftFileLock(name)
            lock.acquire(timeout=0)
    except filelock.Timeout:
        remedy = f"Wait for it, or choose another output. If no run is alive on any machine, delete {name.name}."
        raise refuse(str(path), "another run is writing this output", remedy) from None
    owner = os.getpid()
    try:
        yield
    finally:
        if os.getpid() == owner:
            # Removed while still held: filelock does not accept a lock on a file that has lost its name.
            if not isinstance(lock, filelock.SoftFileLock):
                with suppress(OSError):
                    name.unlink()
            lock.release()


def discard(*paths: Path) -> None:
    for path in paths:
        path.unlink(missing_ok=True)
        journal.journal_of(path).unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    """Replace `target` in one step. Neither file may leave a journal behind for the other."""
    journal.recover(source)
    journal.recover(target)
    os.replace(source, target)
    disk.sync_folder(target)


def publish(source: Path, path: Path) -> None:
    """Make a finished file the output, and drop the work that it supersedes."""
    if source != path:
        move(source, path)
    discard(successor_of(path), donor_of(path), draft_of(path))


def tidy(path: Path) -> None:
    """Clear what a kill in the last moments of a run left beside its finished output."""
    journal.recover(path)
    if not successor_of(path).exists():
        discard(donor_of(path), draft_of(path))
