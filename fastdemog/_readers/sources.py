"""Whatever a user gives as data, opened as tables or as arrays."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastdemog._errors import refuse
from fastdemog._readers import coda
from fastdemog._readers.arrays import Arrays, from_mapping, from_xarray, open_netcdf
from fastdemog._readers.chains import refuse_summary_columns
from fastdemog._readers.files import FilePath, file_kind
from fastdemog._readers.r_draws import read_r_draws
from fastdemog._readers.tables import Table, fold, read_table

Opened = list[Table] | Arrays


def _is_columns(mapping: Mapping[Any, Any]) -> bool:
    """Whether a mapping is a table's columns: vectors of one length, with a year or with indexed names."""
    if not any(fold(str(name)) == "year" or str(name).endswith("]") for name in mapping):
        return False
    try:
        shapes = {np.shape(value) for value in mapping.values()}
    except ValueError:
        return False
    return len(shapes) == 1 and len(shapes.pop()) == 1


def _from_memory(data: Any, ranks: Mapping[str, int]) -> Opened:
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        return [read_table(data)]
    if hasattr(data, "data_vars") or hasattr(data, "posterior"):
        return from_xarray("the dataset", data)
    if isinstance(data, Mapping):
        if _is_columns(data):
            return [read_table(pd.DataFrame({name: np.ma.asarray(data[name]) for name in data}), label="the arrays")]
        return from_mapping("the arrays", data, ranks)
    if isinstance(data, Sequence) and data and all(isinstance(item, pd.DataFrame) for item in data):
        return [read_table(frame, label=f"data frame {number}") for number, frame in enumerate(data, 1)]
    raise refuse(
        "data",
        f"this {type(data).__name__} is not a time series or a set of draws",
        "Give a path or a list of paths, a pandas DataFrame, an xarray Dataset, or a dict of NumPy arrays.",
    )


def _from_files(paths: Sequence[FilePath], kinds: Sequence[str], ranks: Mapping[str, int]) -> Opened:
    texts = [path for path, kind in zip(paths, kinds, strict=True) if kind == "text"]
    indexes = [path for path in texts if coda.is_index(path)]
    if len(indexes) > 1:
        raise refuse(str(indexes[1]), "this is a second CODA index", "Give one index and its chains.")
    if indexes:
        return coda.read_coda(indexes[0], [path for path in paths if path is not indexes[0]])
    if chain := next(filter(coda.is_chain, texts), None):
        raise refuse(str(chain), "this is a CODA chain, whose names are in its index", "Give the index file too.")
    tables: list[Table] = []
    for path, kind in zip(paths, kinds, strict=True):
        opened = read_r_draws(path, ranks) if kind == "r" else None if kind == "netcdf" else [read_table(path)]
        if isinstance(opened, list):
            tables += opened
        elif opened and len(paths) == 1:
            return opened
        else:
            raise refuse(str(path), "a file of arrays cannot be joined to others", "Put all the chains in one file.")
    return tables


def _as_paths(data: object) -> list[FilePath]:
    items: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    return items if all(isinstance(item, str | os.PathLike) for item in items) else []


@contextmanager
def open_data(data: object, ranks: Mapping[str, int]) -> Iterator[Opened]:
    """Tables, one for each chain, or arrays. `ranks` gives the wanted variables and the indices expected of each."""
    paths = _as_paths(data)
    kinds = [file_kind(path) for path in paths]
    resolved = [os.path.realpath(path) for path in paths]
    for path, real in zip(paths, resolved, strict=True):
        if resolved.count(real) > 1:
            raise refuse(str(path), "the file is given twice, which would count its draws twice", "Give it once.")
    if kinds == ["netcdf"]:
        with open_netcdf(paths[0]) as arrays:
            yield arrays
        return
    opened = _from_files(paths, kinds, ranks) if paths else _from_memory(data, ranks)
    if isinstance(opened, list):
        refuse_summary_columns(opened[0], ranks)
    yield opened
