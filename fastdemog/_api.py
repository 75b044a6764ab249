"""Running studies and joining their shards."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastdemog._execution.driver import Progress
from fastdemog._execution.execute import execute
from fastdemog._spec.run import Keep
from fastdemog._study.job import job_from_text
from fastdemog._study.loading import StudySource
from fastdemog._study.preparing import prepare

if TYPE_CHECKING:
    import xarray
    from distributed import Client


def run(
    study: StudySource,
    *,
    replicates: int | None = None,
    steps: int | None = None,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    keep: Keep | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    scheduler: "str | Client | None" = None,
    shard: tuple[int, int] | None = None,
    progress: Progress | None = None,
) -> "xarray.Dataset":
    """Run a study: a TOML file, a built-in name, a `Study` or a dict.

    `replicates`, `steps`, `seed` and `keep` replace those of the study, and `set` changes any other value (see
    `load_study`). With `out`, results stream to that file and the Dataset is lazy; without it they are in memory.
    `resume` continues or extends what is there. `scheduler` is the address or Client of a Dask cluster, and `shard`
    is (I, N), from 1. `progress` is called often, with the replicates done and planned over all scenarios.

    A replicate depends only on the study, the seed and its index.
    """
    options = {"replicates": replicates, "steps": steps, "seed": seed, "keep": keep}
    job = prepare(study, set=set, resuming=out if resume else None, sharded=shard is not None, **options)
    given = [repr(os.fspath(study)) if isinstance(study, str | os.PathLike) else "study"]
    given += [
        f"{key}={value!r}"[:500] for key, value in (options | {"set": set, "shard": shard}).items() if value is not None
    ]
    return execute(
        job,
        out=None if out is None else Path(out),
        threads=threads,
        resume=resume,
        overwrite=overwrite,
        shard=shard,
        scheduler=scheduler,
        command=f"fastdemog.run({', '.join(given)})",
        progress=progress,
    )


def merge(
    shards: Sequence[str | os.PathLike[str]], *, out: str | os.PathLike[str], overwrite: bool = False
) -> "xarray.Dataset":
    """Join the files of all the shards of a run into one result that stands alone."""
    from fastdemog._execution.merge import merge as join

    return join(shards, out=out, overwrite=overwrite, rebuild=job_from_text)
