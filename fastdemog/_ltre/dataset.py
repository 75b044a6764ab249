"""What was computed as a Dataset, with credible intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._ltre.running import Computed
from fastdemog._store.provenance import variable_attributes
from fastdemog._variables import Variable

if TYPE_CHECKING:
    import xarray

#: Draws that are looked at to guess where a tail ends.
_PROBES = 1024


def interval(values: np.ndarray, counts: np.ndarray, level: float) -> np.ndarray:
    """The equal-tailed interval of the `counts` finite values on the last axis, as R's and NumPy's quantiles."""
    ends = np.full((2, *values.shape[:-1]), np.nan)
    for place in map(tuple, np.argwhere(counts)):
        column, chance = values[place], (1 - level) / 2
        rank, fraction = divmod(chance * (counts[place] - 1), 1)
        needed = int(min(rank + 2, counts[place]))
        probes = column[:: len(column) // _PROBES + 1]
        probes = np.sort(probes[np.isfinite(probes)])
        depth = int(chance * len(probes) + 3 * (chance * len(probes)) ** 0.5) + 1
        # Sorting only a little more than the tails is many times quicker than np.quantile.
        low, high = (probes[depth], probes[-1 - depth]) if depth < len(probes) else (np.inf, -np.inf)
        tails = column[np.flatnonzero((column <= low) | (column >= high))]
        tails = np.sort(tails[np.isfinite(tails)])
        if len(tails) < needed or tails[needed - 1] > low or tails[-needed] < high:
            tails = np.sort(column[np.isfinite(column)])
        for side, ordered in enumerate((tails, tails[::-1])):
            ends[(side, *place)] = ordered[int(rank)] + fraction * (ordered[needed - 1] - ordered[int(rank)])
    return ends


def dataset_of(computed: Computed, *, has_draws: bool, level: float, attributes: dict[str, Any]) -> "xarray.Dataset":
    import xarray

    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = dict(computed.coordinates)

    def add(variable: Variable, values: np.ndarray, *first: str) -> None:
        described = variable_attributes(variable.name, variable.description)
        variables[variable.name] = xarray.Variable((*first, *variable.dims), values, described)

    summaries = dict(computed.summaries)
    for variable, values in computed.per_draw.items():
        reductions = {reduction: summaries.pop(reduction) for reduction in variable.reductions()}
        if not has_draws:
            add(variable, values[..., 0])
            continue
        add(variable, np.moveaxis(values, -1, 0), "draw")
        coordinates["draw"] = np.arange(1, values.shape[-1] + 1)
        for reduction, reduced in reductions.items():
            add(reduction, reduced)
        *_, counts = reductions.values()
        for side, end in zip(("lower", "upper"), interval(values, counts, level), strict=True):
            description = f"{side} end of the {100 * level:g}% credible interval of {variable.name}"
            add(Variable(f"{variable.name}_{side}", variable.dims, description), end)
    for variable, values in summaries.items():
        add(variable, values)
    return xarray.Dataset(variables, coordinates, attributes)
