"""Fits as a labelled Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from numpy.typing import NDArray

from fastdemog._mortality.curves import QUANTILES, quantiles, summarise_curves
from fastdemog._mortality.fitting import Fit
from fastdemog._mortality.labels import parameter_label
from fastdemog._mortality.lives import Lives
from fastdemog._mortality.observed import curve_ages, kaplan_meier, life_table
from fastdemog._mortality.records import Records
from fastdemog._mortality.variables import VARIABLES
from fastdemog._store.provenance import variable_attributes

Array = NDArray[np.float64]
_PARAMETER_ORDER = ("a0", "a1", "c", "b0", "b1", "b2")


def _terms(records: Records, fits: Sequence[Fit]) -> list[str]:
    used = dict.fromkeys(label for fit in fits for label in fit.coefficients.labels)
    hazards = [parameter_label(name, group, records.groups) for group in records.groups for name in _PARAMETER_ORDER]
    return [label for label in dict.fromkeys([*hazards, *used]) if label in used]


def _model_values(fit: Fit, terms: list[str], groups: int, ages: Array) -> dict[str, Any]:
    draws, diagnostics = fit.sample.draws, fit.sample.diagnostics
    positions = [terms.index(label) for label in fit.coefficients.labels]

    def by_term(values: Array) -> Array:
        spread = np.full((len(terms), *values.shape[1:]), np.nan)
        spread[positions] = values
        return spread

    curves = [summarise_curves(fit.coefficients.model, fit.draws_of(group), ages) for group in range(groups)]
    return {
        "dic": fit.dic,
        "effective_parameters": fit.effective_parameters,
        "aic": fit.aic,
        "max_log_likelihood": fit.maximum.log_likelihood,
        "converged": diagnostics.converged,
        "largest_r_hat": diagnostics.r_hat.max(),
        "least_effective_sample_size": diagnostics.effective_size.min(),
        "log_likelihood": fit.sample.log_likelihood,
        "coefficient": by_term(draws.T).T,
        "coefficient_mean": by_term(draws.mean(axis=0)),
        "coefficient_sd": by_term(draws.std(axis=0, ddof=1)),
        "coefficient_quantile": by_term(quantiles(draws)),
        "coefficient_mle": by_term(fit.maximum.values),
        "r_hat": by_term(diagnostics.r_hat[:-1]),
        "effective_sample_size": by_term(diagnostics.effective_size[:-1]),
        **dict(zip(("hazard", "survivorship", "remaining_life_expectancy"), zip(*curves, strict=True), strict=True)),
    }


def _group_values(records: Records, group: int, best: Fit, ages: Array) -> dict[str, Any]:
    seen, chosen = records.observations, records.group == group
    if isinstance(seen, Lives):
        hazard, survivorship = kaplan_meier(seen, chosen, ages)
    else:
        means = dict(zip(best.coefficients.labels, best.sample.draws.mean(axis=0), strict=True))
        hazard, survivorship = life_table(seen, chosen, ages, means["detection"], means.get("recovery", 0.0))
    return {
        "observed_hazard": hazard,
        "observed_survivorship": survivorship,
        "record_count": chosen.sum(),
        "death_count": seen.died[chosen].sum(),
    }


def as_dataset(records: Records, fits: Sequence[Fit], minimum_age: float, attributes: dict[str, Any]) -> xarray.Dataset:
    terms, ages, groups = _terms(records, fits), curve_ages(records.observations), len(records.groups)
    best = min(fits, key=lambda fit: (not fit.sample.diagnostics.converged, fit.dic))
    variables = {}
    for parts in (
        [_model_values(fit, terms, groups, ages) for fit in fits],
        [_group_values(records, group, best, ages) for group in range(groups)],
    ):
        for name in parts[0]:
            values, declared = np.array([part[name] for part in parts], np.float64), VARIABLES[name]
            variables[name] = (declared.dims, values, variable_attributes(name, declared.description))
    labels = {
        "model": ([fit.coefficients.model for fit in fits], "mortality model"),
        "draw": (np.arange(len(best.sample.draws)), "posterior draw, from 0; chains follow one another"),
        "term": (terms, "coefficient: a hazard's parameter, the effect gamma of a covariate, or a probability"),
        "group": (records.groups, "group with hazard parameters of its own"),
        "age": (ages + minimum_age, "age from birth"),
        "quantile": (list(QUANTILES), "posterior quantile"),
    }
    coordinates = {name: (name, values, variable_attributes(name, text)) for name, (values, text) in labels.items()}
    return xarray.Dataset(variables, coordinates, attributes)
