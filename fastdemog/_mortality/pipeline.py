"""The steps that the command and the Python function share: read, fit, label and save."""

import json
import os
from collections.abc import Callable
from dataclasses import asdict

import pandas
import xarray

from fastdemog._errors import refuse, warn
from fastdemog._mortality.cautions import cautions
from fastdemog._mortality.fitting import fit_models
from fastdemog._mortality.lives import Lives
from fastdemog._mortality.records import read_records
from fastdemog._mortality.result import as_dataset
from fastdemog._mortality.sampling import CHAINS
from fastdemog._mortality.settings import Settings, chosen_seed, chosen_threads
from fastdemog._readers.tables import read_table
from fastdemog._spec.writing import toml_text
from fastdemog._store.provenance import provenance
from fastdemog._store.saving import check_output, save_dataset

#: Draws times models times coefficients, which is about 1.6 GB.
_MOST_VALUES = 200_000_000


def fit_records(
    data: str | os.PathLike[str] | pandas.DataFrame,
    settings: Settings,
    *,
    seed: int | None,
    threads: int | None,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    command: str,
    progress: Callable[[int], object] = lambda _: None,
) -> xarray.Dataset:
    """`progress` is called on this thread with the number of models done."""
    seed, threads = chosen_seed(seed), chosen_threads(threads)
    if out is not None:
        check_output(out, overwrite)
    table = read_table(data)
    if out is not None and isinstance(data, str | os.PathLike) and os.path.exists(out) and os.path.samefile(out, data):
        raise refuse(str(out), "the output would replace the records", "Choose another output.")
    records = read_records(
        table,
        by=settings.by,
        covariates=settings.covariates,
        reference=settings.reference,
        minimum_age=settings.minimum_age,
        date_order=settings.date_order,
        marked_at_birth=settings.marked_at_birth,
    )
    draws = -(-settings.draws // CHAINS) * CHAINS
    if draws * len(settings.models) * (6 * len(records.groups) + records.design.shape[1]) > _MOST_VALUES:
        problem = f"the result would exceed the limit of {_MOST_VALUES:,} values"
        raise refuse("draws", problem, "Use fewer draws, models or groups.")
    fits = fit_models(
        records,
        settings.models,
        draws=draws,
        prior_scale=settings.prior_scale,
        seed=seed,
        threads=threads,
        progress=progress,
    )
    doubts = cautions(records, fits, settings.minimum_age)
    for doubt in doubts:
        warn(doubt)
    stated = {name: value for name, value in asdict(settings).items() if value is not None}
    study = toml_text({"mortality": {"data": table.source, **stated, "seed": seed}})
    attributes = provenance(
        kind="mortality", command=command, seed=seed, study_text=study.encode(errors="replace").decode()
    ) | {
        "records": "census" if isinstance(records.observations, Lives) else "capture-recapture",
        "minimum_age": settings.minimum_age,
        "chains": CHAINS,
        "covariates": json.dumps([asdict(covariate) for covariate in records.covariates]),
        "notes": json.dumps(records.observations.notes + doubts),
    }
    result = as_dataset(records, fits, settings.minimum_age, attributes)
    if out is not None:
        save_dataset(result, out, overwrite=overwrite)
    return result
