"""Draws kept as arrays: xarray objects, ArviZ netCDF files, and mappings of names to NumPy arrays."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.draw_names import STAGE_WORDS, YEAR_WORDS, Label, as_label, match_name
from fastdemog._readers.files import FilePath
from fastdemog._readers.tables import fold
from fastdemog._readers.variables import Axis, Draws, Element, Variable

if TYPE_CHECKING:
    import xarray as xr

_CHAIN_DIMENSIONS = ("chain", "chains")
_DRAW_DIMENSIONS = ("draw", "draws", "iteration", "iterations", "iter", "sample", "samples")


def _label(value: Any) -> Label:
    if isinstance(value, np.datetime64) and not np.isnat(value):
        return int(value.astype("datetime64[Y]").astype(int)) + 1970
    if isinstance(value, int | float | np.integer | np.floating) and float(value).is_integer():
        return int(value)
    return as_label(value.decode(errors="replace") if isinstance(value, bytes) else str(value))


class Arrays(Draws):
    def __init__(self, source: str, arrays: Mapping[str, xr.DataArray]) -> None:
        self._arrays = arrays
        sizes = {str(name): size for array in arrays.values() for name, size in array.sizes.items()}
        # Chain is first, so that chains follow one another. Beside 'draw', a dimension 'sample' is something else.
        chain, draw = (
            [name for word in words for name in sizes if fold(name) == word][:1]
            for words in (_CHAIN_DIMENSIONS, _DRAW_DIMENSIONS)
        )
        self._draw_sizes = {name: sizes[name] for name in chain + draw}
        self._variables: dict[str, Variable] = {}
        super().__init__(source, arrays, math.prod(self._draw_sizes.values()) if self._draw_sizes else None)
        if not self.count:
            raise refuse(source, "there are no draws", "Give at least one.")

    def _axis(self, array: xr.DataArray, dimension: str) -> Axis:
        along = [str(name) for name, coordinate in array.coords.items() if coordinate.dims == (dimension,)]
        name = next((name for name in along if fold(name) in ("year", "years", "stage")), dimension)
        size = array.sizes[dimension]
        labels = tuple(map(_label, array[name].to_numpy())) if name in along else ()
        # ArviZ numbers from 0 every axis that it was given no labels for.
        if not labels or (labels == tuple(range(size)) and fold(name) not in YEAR_WORDS):
            return Axis(tuple(range(1, size + 1)), fold(name))
        if len(set(labels)) < size:
            repeated = next(one for one, other in itertools.pairwise(sorted(labels, key=str)) if one == other)
            raise refuse(f"{self.source}, coordinate '{name}'", f"{repeated} is repeated", "Give each label once.")
        return Axis(labels, fold(name), is_labelled=True)

    def variable(self, name: str) -> Variable:
        array = self._arrays[name]
        place = f"{self.source}, variable {shorten(name)}"
        if array.dtype.kind not in "iuf" or not array.size:
            raise refuse(place, f"it holds {array.size} values of type {array.dtype}", "Give an array of numbers.")
        if any(array.sizes.get(dimension, size) != size for dimension, size in self._draw_sizes.items()):
            raise refuse(place, "it has a different number of draws from the others", "Give draws of one fit.")
        dimensions = [str(dimension) for dimension in array.dims if dimension not in self._draw_sizes]
        size = math.prod(array.sizes[dimension] for dimension in dimensions)
        if size > limits.COLUMNS:
            raise refuse(
                place,
                f"it has {size:,} values in each draw, above the limit of {limits.COLUMNS:,}",
                "Check that its draws are along a dimension named 'draw'.",
            )
        self._check_size(size)
        axes = tuple(self._axis(array, dimension) for dimension in dimensions)
        indices = itertools.product(*(axis.labels for axis in axes))
        self._variables[name] = Variable(name, axes, list(indices))
        return self._variables[name]

    def _flat(self, name: str) -> NDArray[Any]:
        array = self._arrays[name].variable
        sizes = self._draw_sizes | {str(key): size for key, size in array.sizes.items()}
        try:
            return np.asarray(array.set_dims(sizes).transpose(*sizes).to_numpy()).reshape(self.count, -1)
        except OSError as error:
            raise refuse(self.source, f"{name} cannot be read ({error})", "Copy or save the file again.") from error

    def _values(self, elements: Sequence[Element]) -> NDArray[np.float64]:
        return np.hstack(self.blocks([[element] for element in elements]))

    def blocks(self, groups: Sequence[Sequence[Element]]) -> list[NDArray[np.float64]]:
        """Evenly spaced elements of one variable are a view of its array."""
        self._check_size(sum(map(len, groups)))
        names = dict.fromkeys(group[0].variable for group in groups)
        flat = {name: self._flat(name) for name in names}
        places = {name: {index: k for k, index in enumerate(self._variables[name].indices)} for name in names}
        found = []
        for group in groups:
            name = group[0].variable
            own = [places[name][element.index] for element in group]
            even = range(own[0], own[-1] + 1, max(own[1] - own[0], 1) if own[1:] else 1)
            chosen = slice(even.start, even.stop, even.step) if own == list(even) else own
            found.append(flat[name][:, chosen].astype(np.float64, copy=False))
        return found

    def place(self, draw: int, element: Element) -> str:
        return f"{self.source}, draw {draw + 1}, {element}" if self.has_draws else f"{self.source}, {element}"


def from_xarray(source: str, data: Any) -> Arrays:
    """A Dataset, or the posterior group of a DataTree or an ArviZ InferenceData."""
    posterior: Any = getattr(data, "posterior", None)
    dataset = posterior if hasattr(posterior, "data_vars") else data
    if not dataset.data_vars:
        groups = listing(getattr(data, "children", ()))
        problem = f"there is no group 'posterior', only {groups}" if groups else "there are no variables"
        raise refuse(source, problem, "Give the posterior draws.")
    return Arrays(source, {str(name): array for name, array in dataset.data_vars.items()})


@contextmanager
def open_netcdf(path: FilePath) -> Iterator[Arrays]:
    """The file stays open so that only the variables in use are read."""
    import xarray as xr

    try:
        with warnings.catch_warnings(action="ignore"):
            # A rate whose unit is 'days' is still a number.
            tree = xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False, phony_dims="access", cache=False)
    except Exception as error:  # HDF5, h5netcdf and xarray each have their own errors for a damaged or foreign file.
        raise refuse(
            str(path),
            f"this is not a readable netCDF-4 file ({shorten(str(error), 100)})",
            "Write it, uncompressed, with ArviZ's or xarray's to_netcdf(engine='h5netcdf').",
        ) from error
    with tree:
        yield from_xarray(str(path), tree)


def _numeric(source: str, name: str, value: object) -> NDArray[np.float64]:
    try:
        array: Any = np.ma.asarray(value)
        if array.dtype.kind in "iufO":
            return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError):
        pass
    raise refuse(f"{source}, {shorten(name)}", "this is not an array of numbers", "Give a NumPy array, NaN if missing.")


def _with_draws(
    arrays: Mapping[str, NDArray[np.float64]], ranks: Mapping[str, int], has_scalar_draws: bool
) -> tuple[list[str], list[str]]:
    """The arrays whose first axis is draws, and those for which the shape leaves it in doubt."""
    drawn = [name for name, array in arrays.items() if array.ndim > ranks[name]]
    if not drawn:
        return [], []
    count = len(arrays[drawn[0]])
    vectors = [name for name, array in arrays.items() if array.shape == (count,) and name not in drawn]
    # A vector is a value for each year, unless it is as long as the draws and the years are not.
    if has_scalar_draws or all(abs(arrays[name].shape[-1] - count) > 1 for name in drawn):
        return drawn + vectors, []
    return drawn, vectors


def _labelled(name: str, value: Any, array: NDArray[np.float64], is_drawn: bool) -> xr.DataArray:
    """The array with the labels that `value` brought, if any: they must not be lost to a match by position."""
    import pandas as pd
    import xarray as xr

    dimensions = [f"{name} {axis}" for axis in range(array.ndim)]
    coordinates = {}
    if isinstance(value, pd.Series) and not is_drawn and not value.index.equals(pd.RangeIndex(len(value))):
        coordinates[dimensions[0]] = value.index.to_numpy()
    elif isinstance(value, pd.DataFrame) and not value.columns.equals(pd.RangeIndex(value.shape[1])):
        coordinates[dimensions[1]] = value.columns.to_numpy()
    elif isinstance(value, xr.DataArray):
        for axis, own in list(enumerate(value.dims))[is_drawn:]:
            if fold(str(own)) in YEAR_WORDS | STAGE_WORDS:
                dimensions[axis] = str(own)
            if own in value.coords:
                coordinates[dimensions[axis]] = value[own].to_numpy()
    return xr.DataArray(array, coordinates, ["draw", *dimensions[1:]] if is_drawn else dimensions)


def from_mapping(
    source: str, mapping: Mapping[Any, Any], ranks: Mapping[str, int], *, has_scalar_draws: bool = False
) -> Arrays:
    """`ranks` gives the number of indices that each wanted variable should have; one more axis, first, is draws.

    `has_scalar_draws` says that a sampler made the mapping, so that a vector as long as the draws is draws.
    """
    import xarray as xr

    given = {str(name): value for name, value in mapping.items()}
    if all(isinstance(value, xr.DataArray) for value in given.values()) and not has_scalar_draws:
        return Arrays(source, given)
    own_ranks = {match: rank for name, rank in ranks.items() if (match := match_name(name, given, ranks))}
    arrays = {name: _numeric(source, name, given[name]) for name in own_ranks}
    drawn, doubtful = _with_draws(arrays, own_ranks, has_scalar_draws)
    if len({len(arrays[name]) for name in drawn}) > 1:
        raise refuse(
            source,
            f"the numbers of draws differ: {listing(f'{name} has shape {arrays[name].shape}' for name in drawn)}",
            "Give each rate as (draw, year) and abundance as (draw, stage, year).",
        )
    # Unused names stay on the list, to be suggested when a name is misspelt.
    labelled = dict.fromkeys(given, xr.DataArray(np.nan))
    labelled |= {name: _labelled(name, given[name], array, name in drawn) for name, array in arrays.items()}
    draws = Arrays(source, labelled)
    draws.notes += [f"'{name}' is read as a value for each year, not for each draw." for name in doubtful]
    return draws
