"""Hazard, survivorship and life expectancy, with their posterior intervals."""

import numpy as np
from numpy.typing import NDArray

from fastdemog._mortality.likelihood import hazard_curves

Array = NDArray[np.float64]
QUANTILES = (0.025, 0.5, 0.975)
_MOST_DRAWS = 2000
_LOG_AGE_STEP = 0.04


def quantiles(values: Array) -> Array:
    """Over the first axis, which moves to the end. Nothing is interpolated, since values can be infinite."""
    return np.moveaxis(np.quantile(values, QUANTILES, axis=0, method="inverted_cdf"), 0, -1)


def life_expectancy(model: str, parameters: Array, oldest: float) -> Array:
    """The area under survivorship for each row of `parameters`; infinite where some would never die."""
    # Over log age the integrand is a smooth hump whatever the model, for which the trapezoid rule is all but exact.
    ages = oldest * np.exp(np.arange(-16, 12, _LOG_AGE_STEP))
    area = np.exp(-np.maximum(hazard_curves(model, parameters, ages)[0], 0)) * ages
    total = _LOG_AGE_STEP * area.sum(axis=1) + ages[0]
    return np.where(area[:, -1] < 1e-3 * total, total, np.inf)


def summarise_curves(model: str, parameters: Array, ages: Array) -> tuple[Array, Array, Array]:
    """Quantiles of the hazard and of survivorship at `ages`, and of life expectancy."""
    parameters = parameters[:: -(-len(parameters) // _MOST_DRAWS)]
    cumulative, hazard = hazard_curves(model, parameters, ages)
    # The kernel's stand-in for the infinite Weibull hazard at age 0.
    hazard[hazard > 1e300] = np.inf
    return quantiles(hazard), quantiles(np.exp(-cumulative)), quantiles(life_expectancy(model, parameters, ages[-1]))
