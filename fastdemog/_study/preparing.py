"""From what a user names to a job that is ready to run."""

import os
import secrets
from collections.abc import Mapping
from typing import Any

from fastdemog._errors import refuse
from fastdemog._store.reading import stored_seed
from fastdemog._study.job import StudyJob
from fastdemog._study.loading import StudySource, load_study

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
