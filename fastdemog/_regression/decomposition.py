"""One scenario's Monte Carlo LTRE, from its cross-products and its pilot run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdemog._regression import variables
from fastdemog._regression.additive import Additive, Fit
from fastdemog._regression.algebra import part, transformed
from fastdemog._regression.columns import RESPONSE, Columns, Moments, moments_of
from fastdemog._regression.extensions import interaction_gains, source_shares
from fastdemog._regression.splines import basis
from fastdemog._variables import Variable

SURFACE_POINTS = np.arange(41) / 40
STEPS_PER_COEFFICIENT = 2

Found = dict[Variable, np.ndarray | float]


@dataclass(frozen=True)
class Pilot:
    """What the pilot run gave. A column is (value − centre) / scale, and knots are on that scale."""

    #: (2, 1 + rates): the centres and the scales of the response and the rates.
    scaling: np.ndarray
    #: (rates, knots).
    knots: np.ndarray
    #: (1 + terms, steps): the response and the terms, as they were.
    sample: np.ndarray

    def columns_at(self, rate: int, values: np.ndarray) -> np.ndarray:
        centre, scale = self.scaling[:, 1 + rate]
        return np.stack(basis((values - centre) / scale, list(self.knots[rate])), axis=-1)


def fewest_steps(columns: Columns) -> int:
    return STEPS_PER_COEFFICIENT * (columns.count - 1)


def decompose(columns: Columns, triangle: np.ndarray, steps: float, pilot: Pilot, groups: Sequence[int]) -> Found:
    """Arrays that have the term in place of lag and rate. What cannot be computed is left out.

    `groups` has each rate's group.
    """
    if steps < fewest_steps(columns):
        return {variables.STEPS: steps}
    moments = moments_of(triangle, columns, steps)
    variance = moments.covariance[RESPONSE, RESPONSE] * pilot.scaling[1, 0] ** 2
    found: Found = {variables.STEPS: steps, variables.VARIANCE: variance * steps / (steps - 1)}
    if variance == 0:
        return found
    lines = np.array([columns.of_term(term)[0] for term in range(columns.terms(columns.lags))])
    spread = np.sqrt(moments.covariance[lines, lines])
    points = np.array([_quantiles(values) for values in pilot.sample[1 : 1 + columns.rates]])
    (_, *centres), (response_scale, *scales) = pilot.scaling
    by_fit = []
    for knots in [None, pilot.knots][: 1 + (columns.per_term > 1)]:
        additive = Additive(columns, moments, knots)
        fits = [additive.fit(lags, roughly=lags != columns.lags) for lags in range(columns.compared_lags + 1)]
        fit = fits[columns.lags]
        own = _shares(columns, fit, groups) | _curves(columns, moments, fit, pilot, points)
        own[variables.BY_LAG] = np.array([each.shares.sum() for each in fits])
        if columns.pairs:
            own[variables.INTERACTION], gain = interaction_gains(columns, moments, fit, linear=knots is None)
            own[variables.WITH_INTERACTIONS] = fit.shares.sum() + gain
        if knots is None:
            found[variables.SLOPE] = fit.coefficients[:, 0] * response_scale / np.tile(scales, columns.lags + 1)
            if columns.drivers:
                found[variables.SOURCE_SHARE] = source_shares(columns, moments, fit)
        by_fit.append(own)
    found[variables.CORRELATION] = part(moments.covariance, lines) / np.multiply.outer(spread, spread)
    found[variables.SURFACE_VALUE] = points
    found[variables.SURFACE_CENTRE] = moments.means[lines[: columns.rates]] * scales + centres
    return found | {variable: np.array([own[variable] for own in by_fit]) for variable in by_fit[0]}


def _quantiles(values: np.ndarray) -> np.ndarray:
    finite = values[np.isfinite(values)]
    return np.quantile(finite, SURFACE_POINTS, method="nearest") if len(finite) else SURFACE_POINTS * np.nan


def _shares(columns: Columns, fit: Fit, groups: Sequence[int]) -> Found:
    members = np.kron(np.eye(columns.lags + 1), np.equal.outer(groups, np.arange(max(groups) + 1)))
    return {
        variables.SHARE: fit.shares,
        variables.GROUP_SHARE: transformed(fit.shares, members),
        variables.R_SQUARED: fit.shares.sum(),
        variables.RESIDUAL: 1 - fit.shares.sum(),
        variables.STATUS: fit.status,
        variables.COLLINEARITY: fit.collinearity,
        variables.FREEDOM: fit.freedom,
    }


def _curves(columns: Columns, moments: Moments, fit: Fit, pilot: Pilot, points: np.ndarray) -> Found:
    """The fitted terms along each rate, and how well they predict the pilot run."""
    centre, scale = pilot.scaling[:, 0]

    def effect(term: int, values: np.ndarray) -> np.ndarray:
        centred = pilot.columns_at(term % columns.rates, values) - moments.means[columns.of_term(term)]
        return np.asarray((centred * fit.coefficients[term]).sum(axis=1) * scale)

    terms = range(len(fit.status))
    fitted = centre + moments.means[RESPONSE] * scale + np.sum([effect(k, pilot.sample[1 + k]) for k in terms], axis=0)
    residual = pilot.sample[0] - fitted
    known = np.isfinite(residual)
    errors = _standardised(residual[known])
    return {
        variables.SURFACE: np.array([effect(term, points[term % columns.rates]) for term in terms]),
        variables.FITTED: np.where(known, fitted, np.nan),
        variables.PILOT_RESIDUAL: np.where(known, residual, np.nan),
        variables.SKEWNESS: _mean(errors**3),
        variables.KURTOSIS: _mean(errors**4) - 3,
        variables.SPREAD: _mean(_standardised(np.abs(errors)) * _standardised(fitted[known])),
    }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - _mean(values)
    return np.asarray(centred / np.sqrt(_mean(centred**2)))
