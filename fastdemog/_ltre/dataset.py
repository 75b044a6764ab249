"""What was computed as a Dataset, with credible intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._ltre.running import Computed
from fastdemog._store.provenance import variable_attributes
from fastdemog._variables import Variable

if TYPE_CHECKING:
    import xarray


def interval(values: np.ndarray, level: float) -> np.ndarray:
    """The ends of the equal-tailed interval of the finite values on the last axis, as R's and NumPy's quantiles."""
    ends = np.full((2, *values.shape[:-1]), np.nan)
    for place in np.ndindex(values.shape[:-1]):
        is_finite = np.isfinite(column := values[place])
        own = column.copy() if is_finite.all() else column[is_finite]
        for side, chance in enumerate(((1 - level) / 2, (1 + level) / 2) if own.size else ()):
            # One rank at a time is several times quicker than np.quantile, whose selection is not vectorised.
            rank, fraction = divmod(chance * (own.size - 1), 1)
            above = min(int(rank) + 1, own.size - 1)
            own.partition(above)
            below = own[: int(rank) + 1].max()
            ends[(side, *place)] = below + fraction * (own[above] - below)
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
        for side, end in zip(("lower", "upper"), interval(values, level), strict=True):
            description = f"{side} end of the {100 * level:g}% credible interval of {variable.name}"
            add(Variable(f"{variable.name}_{side}", variable.dims, description), end)
    for variable, values in summaries.items():
        add(variable, values)
    return xarray.Dataset(variables, coordinates, attributes)
