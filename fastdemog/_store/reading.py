"""Opening a stored result."""

import os
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from fastdemog._errors import InputError, warn
from fastdemog._store import outputs

if TYPE_CHECKING:
    import xarray


def open_result(path: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open a result file lazily: values are read when they are used.

    An unfinished run or a shard opens with a warning, and has NaN for the work that it lacks.
    """
    from fastdemog._store.lazy import lazy_dataset
    from fastdemog._store.source import Source

    dataset = lazy_dataset(Source(path))
    attributes = dataset.attrs
    if not attributes["complete"]:
        warn(
            f"{path} is unfinished: it holds {attributes.get('replicates_done', 0):,} of "
            f"{attributes.get('replicates_planned', 0):,} replicates over all scenarios, and the rest are NaN. "
            "Repeat its command with --resume to finish it."
        )
    elif "shard" in attributes:
        warn(
            f"{path} is shard {attributes['shard']} of a run, with NaN for the work of the other shards. "
            "Join them with fastdemog merge."
        )
    return dataset


def stored_seed(path: str | os.PathLike[str]) -> int | None:
    """The seed of the work that resuming `path` would continue, or None if there is no such work."""
    from fastdemog._store.source import Source, attribute

    target = outputs.real_path(path)
    for candidate in (outputs.successor_of(target), outputs.donor_of(target), target):
        # Whether an unreadable output is refused or replaced is decided when the run starts.
        with suppress(InputError), closing(Source(candidate)) as source, source.checked() as file:
            seed = attribute(file, "seed")
            return seed if isinstance(seed, int) else None
    return None
