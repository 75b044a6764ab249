"""Running studies and joining their shards."""

import os
import secrets
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastdemog._errors import refuse
from fastdemog._execution.driver import Progress
from fastdemog._execution.execute import execute
from fastdemog._spec.run import Keep
from fastdemog._store.reading import stored_seed
from fastdemog._study.job import StudyJob, job_from_text
from fastdemog._study.loading import StudySource, load_study

if TYPE_CHECKING:
    import xarray
    from distributed import Client

#: Drawn seeds are short enough to retype, and for R's integers.
_DRAWN_SEEDS = 2**31


def prepare(
    study: StudySource,
    *,
    set: Mapping[str, Any] | None = None,
    resuming: str | os.PathLike[str] | None = None,
    sharded: bool = False,
    **options: Any,
) -> StudyJob:
    """A checked job. `options` that are not None replace those of [run]."""
    loaded = load_study(study, set=set)
    settings = loaded.run._with(**{key: value for key, value in options.items() if value is not None})
    if settings.seed is None:
        if sharded:
            raise refuse("seed", "shards must share a seed, and the study has none", "Give one with --seed (seed=...).")
        stored = None if resuming is None else stored_seed(resuming)
        settings = settings._with(seed=secrets.randbelow(_DRAWN_SEEDS) if stored is None else stored)
    job = StudyJob(loaded._with(run=settings))
    job.check()
    return job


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
