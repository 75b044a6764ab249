"""The posterior draws of one model and group, from a stored fit."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten, suggest, warn
from fastdemog._mortality.families import MODELS
from fastdemog._mortality.labels import Covariate, design_row, effect_labels, parameter_label
from fastdemog._store.reading import open_result

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class PosteriorMortality:
    """In draw i, survivorship at age `minimum_age` + x is exp(-hazard_factor[i] * H(x)), with H from `draws`.

    Chains follow one another, so a few replicates should take draws from the whole length.
    """

    model: str
    draws: dict[str, NDArray[np.float64]]
    hazard_factor: NDArray[np.float64]
    minimum_age: float


def posterior_draws(
    path: str | os.PathLike[str],
    *,
    model: str | None = None,
    group: str | None = None,
    covariates: Mapping[str, object] | None = None,
) -> PosteriorMortality:
    """`model` defaults to the best converged one by DIC. `covariates` maps columns to a number or a level."""
    with open_result(path) as result:
        if result.attrs["kind"] != "mortality":
            problem = f"this is a result of fastdemog {result.attrs['kind']}, not a mortality fit"
            raise refuse(str(path), problem, "Make one with fastdemog mortality DATA -o FIT.h5.")
        model = _choose_model(str(path), result, model)
        groups = [str(name) for name in result["group"].values]
        group = _choose_group(str(path), groups, group)
        known, given = covariates_of(result), covariates or {}
        row = design_row(known, given)
        if unset := [f"{each.name} = {shorten(each.typical)}" for each in known if each.name not in given]:
            warn(f"{path}: covariates without a value take their mean or reference level: {listing(unset)}.")
        stored = result["coefficient"].sel(model=model).load()
        draws = {name: stored.sel(term=parameter_label(name, group, groups)).values for name in MODELS[model]}
        factor = np.exp((stored.sel(term=effect_labels(known)).values * row).sum(axis=1))
        return PosteriorMortality(model, draws, factor, float(result.attrs["minimum_age"]))


def covariates_of(result: "xarray.Dataset") -> list[Covariate]:
    return [Covariate(**fields) for fields in json.loads(result.attrs["covariates"])]


def ranked_models(result: "xarray.Dataset") -> list[str]:
    """The models that converged, best DIC first."""
    converged = result["converged"].values
    return [str(result["model"].values[index]) for index in np.argsort(result["dic"].values) if converged[index]]


def _choose_model(path: str, result: "xarray.Dataset", model: str | None) -> str:
    ranked, fitted = ranked_models(result), [str(name) for name in result["model"].values]
    if model is None:
        if not ranked:
            raise refuse(path, "none of its models converged", "Fit again with more --draws, or with simpler models.")
        return ranked[0]
    if model not in fitted:
        raise refuse(path, f"the model {shorten(model)} was not fitted", suggest(model, fitted))
    if model not in ranked:
        warn(f"{path}: the chains of {model} did not converge, so its draws may misstate the uncertainty.")
    return model


def _choose_group(path: str, groups: list[str], group: str | None) -> str:
    if group is None:
        if len(groups) > 1:
            raise refuse(path, f"the fit has {len(groups)} groups", f"Choose the group: {listing(groups)}.")
        return groups[0]
    if group not in groups:
        raise refuse(path, f"the fit has no group {shorten(group)}", suggest(group, groups))
    return group
