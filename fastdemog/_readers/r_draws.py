"""Finding the draws, or a table, among the objects of an R file."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fastdemog._errors import listing, refuse
from fastdemog._readers.arrays import Arrays, from_mapping
from fastdemog._readers.chains import columns_by_variable
from fastdemog._readers.files import FilePath
from fastdemog._readers.r_files import read_r_objects
from fastdemog._readers.tables import Table, fold, read_table

# Where jagsUI and NIMBLE, runjags, R2jags and R2WinBUGS keep their draws. sims.list is last as some shuffle it.
_PARTS_WITH_DRAWS = ("samples", "mcmc", "BUGSoutput", "sims.array", "sims.list")

Found = list[Any] | dict[str, Any]


def _frames(value: object) -> list[Any]:
    """A data frame, a matrix with column names, or an (iteration, chain, variable) array, as a frame for each chain."""
    import pandas as pd
    import xarray as xr

    if isinstance(value, pd.DataFrame):
        return [value]
    if not isinstance(value, xr.DataArray) or value.ndim not in (2, 3) or value.dims[-1] not in value.coords:
        return []
    rows, columns = (value[dimension].to_numpy() for dimension in (value.dims[0], value.dims[-1]))
    chains = np.moveaxis(value.to_numpy(), 1, 0) if value.ndim == 3 else [value.to_numpy()]
    return [pd.DataFrame(chain, index=rows, columns=columns, copy=False) for chain in chains]


def _candidates(label: str, value: object) -> Iterator[tuple[str, Found]]:
    """What could be the data: lists of frames, one for each chain, and named lists of arrays."""
    if frames := _frames(value):
        yield label, frames
    elif isinstance(value, dict) and (part := next((key for key in _PARTS_WITH_DRAWS if key in value), None)):
        yield from _candidates(f"{label}${part}", value[part])
    elif isinstance(value, list | dict) and value:
        chains = [_frames(item) for item in (value.values() if isinstance(value, dict) else value)]
        if all(len(frames) == 1 for frames in chains):
            yield label, [frames[0] for frames in chains]
        if isinstance(value, dict):
            yield label, value


def _coverage(found: Found, ranks: Mapping[str, int]) -> int:
    columns = [str(name) for name in (found if isinstance(found, dict) else found[0].columns)]
    return len(set(map(fold, ranks)) & set(map(fold, [*columns, *columns_by_variable(columns)])))


def read_r_draws(path: FilePath, ranks: Mapping[str, int]) -> list[Table] | Arrays:
    """The one object in the file that has most of the wanted variables."""
    objects = read_r_objects(path)
    candidates = [candidate for name, value in objects.items() for candidate in _candidates(name, value)]
    if _coverage(objects, ranks) > max((_coverage(found, ranks) for _, found in candidates), default=0):
        return from_mapping(str(path), objects, ranks)
    if not candidates:
        raise refuse(
            str(path),
            f"no object ({listing(objects) or 'there is none'}) holds draws with the names of their variables",
            "Save an mcmc.list, a jagsUI fit, a data frame or a matrix with column names; for a Stan fit, "
            "saveRDS(as.matrix(fit), 'draws.rds').",
        )
    coverage = [_coverage(found, ranks) for _, found in candidates]
    best = [candidate for candidate, count in zip(candidates, coverage, strict=True) if count == max(coverage)]
    label, found = best[0]
    if len(best) > 1 and max(coverage):
        raise refuse(
            str(path),
            f"several objects could be the data: {listing(name for name, _ in best)}",
            f"Save the one that you mean by itself, as with saveRDS({label}, 'draws.rds').",
        )
    source = f"{path}, {label}"
    if isinstance(found, dict):
        return from_mapping(source, found, ranks, has_scalar_draws=True)
    return [
        read_table(frame, label=f"{source}, chain {number}" if len(found) > 1 else source)
        for number, frame in enumerate(found, 1)
    ]
