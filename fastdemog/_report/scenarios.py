"""Reading a result by scenario, without loading more than a report can show."""

import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray

#: Up to this many scenarios are shown one by one.
FEW = 12
#: The standard errors on either side of a 95% interval.
ERRORS_IN_95 = 1.96
_MOST_VALUES = 2_000_000

#: The names of the scenarios that are shown, and their parts of the result.
Parts = Sequence[tuple[str, "xarray.Dataset"]]


def spread_evenly(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` positions, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def labels_of(part: "xarray.Dataset | xarray.DataArray", dimension: str) -> list[Any]:
    return part[dimension].values.tolist()


def grid_axes(result: "xarray.Dataset") -> list[str]:
    return [axis for axis in json.loads(result.attrs.get("grid_axes", "[]")) if axis in result.dims]


def scenario_count(result: "xarray.Dataset") -> int:
    return math.prod(result.sizes[axis] for axis in grid_axes(result))


def scenarios(result: "xarray.Dataset", most: int = FEW) -> list[tuple[str, "xarray.Dataset"]]:
    """Each scenario's name and its part of the result, or `most` of them spread evenly. A lone one has no name."""
    axes, count = grid_axes(result), scenario_count(result)
    sizes = [result.sizes[axis] for axis in axes]
    found = []
    for number in spread_evenly(count, most):
        part = result.isel(dict(zip(axes, np.unravel_index(number, sizes), strict=True))) if axes else result
        named = [(axis, part[axis].item()) for axis in axes if result.sizes[axis] > 1]
        found.append((", ".join(x if isinstance(x, str) else f"{axis} = {x:g}" for axis, x in named), part))
    return found


def selection_notes(result: "xarray.Dataset", most: int = FEW) -> list[str]:
    count = scenario_count(result)
    return [f"{most} of the {count:,} scenarios are shown; `fastdemog export` gives them all."] if count > most else []


def sample(variable: "xarray.DataArray") -> "xarray.DataArray":
    """A variable with as many of its first replicates as fit in a few megabytes, loaded."""
    if "replicate" in variable.dims:
        variable = variable.isel(replicate=slice(max(_MOST_VALUES * variable.sizes["replicate"] // variable.size, 1)))
    return variable.load()


def standard_error(result: "xarray.Dataset", name: str) -> "xarray.DataArray":
    """The Monte Carlo error of `name`_mean."""
    return result[f"{name}_sd"] / result[f"{name}_count"] ** 0.5


def stored_study(result: "xarray.Dataset") -> dict[str, Any]:
    import tomllib

    return tomllib.loads(result.attrs["study"])
