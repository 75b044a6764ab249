"""The result that a report or an export reads, and the files that it writes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias

from fastdemog._errors import refuse, shorten
from fastdemog._store import outputs
from fastdemog._store.reading import open_result
from fastdemog._store.saving import check_output

if TYPE_CHECKING:
    import xarray

FilePath: TypeAlias = str | os.PathLike[str]
Result: TypeAlias = "FilePath | xarray.Dataset"


@contextmanager
def opened(result: Result) -> Iterator["xarray.Dataset"]:
    """The result as a Dataset. One that the caller opened stays open."""
    import xarray

    if isinstance(result, str | os.PathLike):
        with open_result(result) as dataset:
            yield dataset
    elif isinstance(result, xarray.Dataset):
        yield result
    else:
        remedy = "Give the path of a result file, or the Dataset that a run or a fit returned."
        raise refuse("result", f"{shorten(type(result).__name__)} is not a path or a Dataset", remedy)


def check_target(out: FilePath, result: "xarray.Dataset", overwrite: bool) -> None:
    if not isinstance(out, str | os.PathLike):
        raise refuse("out", f"{shorten(out)} is not a path", "Name a file.")
    target, source = outputs.real_path(out), result.encoding.get("source")
    if source and target.exists() and Path(source).exists() and target.samefile(source):
        raise refuse(str(out), "the output is the result that is being read", "Choose another output.")
    check_output(out, overwrite)


@contextmanager
def whole_file(out: FilePath, overwrite: bool) -> Iterator[BinaryIO]:
    """A file that takes the name `out` only once it is whole."""
    target = outputs.real_path(out)
    draft = outputs.draft_of(target)
    with outputs.locked(target):
        check_output(out, overwrite)
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            outputs.move(draft, target)
        finally:
            draft.unlink(missing_ok=True)
