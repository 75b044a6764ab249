"""The linear fit and the GAM: one function for each term, and the covariances of those functions."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from fastdemog._regression.algebra import ALIASED, part, product, swept, transformed
from fastdemog._regression.columns import RESPONSE, Columns, Moments
from fastdemog._regression.splines import roughness

#: A rate is a function of another if that one's spline leaves less than this share of its variance.
_FUNCTION_OF = 1e-3
_SMOOTHING_LIMITS = (1e-10, 1e8)
_MOST_ROUNDS = 60
_SETTLED_FREEDOM = 0.005
#: Degrees of freedom per step: about the share of the residual variance that they would fit by chance.
_ROUGH_SHARE = 1e-4


class Status(IntEnum):
    FITTED = 0
    CONSTANT = 1
    #: Other terms determine it, and take its share.
    COLLINEAR = 2


@dataclass(frozen=True)
class Fit:
    """Each array has the term as its first axis."""

    status: np.ndarray
    #: Of each term's columns. They are 0 for a term that is left out.
    coefficients: np.ndarray
    #: The covariances of the fitted terms, over the response's variance. They sum to R².
    shares: np.ndarray
    freedom: np.ndarray
    #: The share of each term's variance that the other terms explain.
    collinearity: np.ndarray


@dataclass(frozen=True)
class _Directions:
    """Sums of the terms' columns, uncorrelated within a term and of variance 1, whose penalty is diagonal."""

    #: (all columns, directions).
    weights: np.ndarray
    terms: np.ndarray
    #: 0 for a term's straight line.
    penalties: np.ndarray


class Additive:
    """Fits of the first so many terms. `knots` has a row for each rate; without them the fit is linear."""

    def __init__(self, columns: Columns, moments: Moments, knots: np.ndarray | None) -> None:
        self._columns, self._moments = columns, moments
        self._variance = moments.covariance[RESPONSE, RESPONSE]
        lines = np.array([columns.of_term(term)[0] for term in range(columns.terms(columns.compared_lags))])
        variances = moments.covariance[lines, lines]
        _, independent = swept(part(moments.covariance, lines), ALIASED * variances)
        self._status = np.select([variances == 0, ~independent], [Status.CONSTANT, Status.COLLINEAR], Status.FITTED)
        found = [self._directions_of(term, knots) for term in np.flatnonzero(independent).tolist()]
        response = np.zeros((columns.count, 1))
        response[RESPONSE] = self._variance**-0.5
        self._weights = np.hstack([*(each.weights for each in found), response])
        self._terms = np.concatenate([np.zeros(0, int), *(each.terms for each in found)])
        self._penalties = np.concatenate([[], *(each.penalties for each in found)])
        #: Of the directions, and last the response.
        self._correlation = transformed(moments.covariance, self._weights)
        if knots is not None:
            self._leave_out_functions_of_others()

    def _directions_of(self, term: int, knots: np.ndarray | None) -> _Directions:
        """The basis of Demmler and Reinsch, without the directions in which a rate with few values does not vary."""
        own = self._columns.of_term(term)
        covariance = part(self._moments.covariance, own)
        weights, penalties = np.eye(len(own), 1) * covariance[0, 0] ** -0.5, np.zeros(1)
        if knots is not None:
            whitening = np.linalg.inv(np.linalg.cholesky(roughness(knots[term % self._columns.rates]))).T
            curves = product(np.vstack([-covariance[0, 1:] / covariance[0, 0], np.eye(len(own) - 1)]), whitening)
            variances, vectors = np.linalg.eigh(transformed(covariance, curves))
            kept = variances > 1e-11 * np.trace(transformed(covariance[1:, 1:], whitening))
            weights = np.hstack([weights, product(curves, vectors[:, kept]) / np.sqrt(variances[kept])])
            penalties = np.append(penalties, variances[-1] / variances[kept])
        spread = np.zeros((self._columns.count, len(penalties)))
        spread[own] = weights
        return _Directions(spread, np.full(len(penalties), term), penalties)

    def _leave_out_functions_of_others(self) -> None:
        """Two splines of what is one variable could trade any amount of its effect. The later term goes, if it can."""
        lines = np.flatnonzero(self._penalties == 0)
        terms, lags = self._terms[lines], self._terms[lines] // self._columns.rates
        explained = [np.bincount(self._terms, self._correlation[line, :-1] ** 2)[terms] for line in lines]
        for later in range(len(terms)):
            for earlier in range(later):
                if (self._status[terms[[earlier, later]]] != Status.FITTED).any():
                    continue
                if explained[later][earlier] > 1 - _FUNCTION_OF:
                    self._status[terms[later]] = Status.COLLINEAR
                elif explained[earlier][later] > 1 - _FUNCTION_OF and lags[earlier] == lags[later]:
                    self._status[terms[earlier]] = Status.COLLINEAR

    def fit(self, lags: int, *, roughly: bool = False) -> Fit:
        """`roughly` stops choosing smoothness once R² has settled, which it does long before the curves."""
        count = self._columns.terms(lags)
        used = np.flatnonzero((self._terms < count) & (self._status[self._terms] == Status.FITTED))
        terms, penalties = self._terms[used], self._penalties[used]
        correlation = part(self._correlation, used, [len(self._terms)])
        slopes, freedom, inflation = _penalised(correlation, terms, penalties, self._moments.steps, roughly)
        by_term = slopes[:, None] * (terms[:, None] == np.arange(count))
        shares = transformed(correlation[:-1, :-1], by_term)
        # A penalty leaves the residuals slightly correlated with the fit. One common factor removes that, and so
        # makes the shares and the residual sum to 1.
        factor = (slopes * correlation[:-1, -1]).sum() / shares.sum() if shares.sum() > 0 else 1.0
        coefficients = (self._weights[:, used] * slopes).sum(axis=1) * factor * self._variance**0.5
        collinearity = np.where(self._status[:count] == Status.COLLINEAR, 1.0, 0.0)
        collinearity[terms[penalties == 0]] = np.maximum(1 - 1 / inflation[penalties == 0], 0)
        return Fit(
            self._status[:count],
            coefficients[[self._columns.of_term(term) for term in range(count)]],
            (shares + shares.T) * (factor**2 / 2),
            np.bincount(terms, freedom, count),
            collinearity,
        )


def _penalised(
    correlation: np.ndarray, terms: np.ndarray, penalties: np.ndarray, steps: float, roughly: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each direction's slope, degrees of freedom and variance inflation.

    Each term's smoothness maximises the restricted likelihood, by the updates of Wood and Fasiolo (2017).
    """
    smoothing, last = np.full(len(terms), 1 / steps), np.full(len(terms), np.inf)
    for _ in range(_MOST_ROUNDS):
        ridge = smoothing * penalties
        solved, used = swept(correlation + np.diag(np.append(ridge, 0)), np.full(len(terms), ALIASED / 100))
        slopes, inflation = solved[:-1, -1] * used, np.where(used, -np.diag(solved)[:-1], np.inf)
        freedom = np.where(used, 1 + ridge * np.diag(solved)[:-1], 0)
        change = np.abs(freedom - last)
        if not penalties.any() or change.max() < _SETTLED_FREEDOM or (roughly and change.sum() < _ROUGH_SHARE * steps):
            break
        last = freedom
        noise = max(solved[-1, -1] - (ridge * slopes**2).sum(), 0) / (steps - 1 - freedom.sum())
        curved, rough = np.bincount(terms, freedom * (penalties > 0)), np.bincount(terms, penalties * slopes**2)
        smoothing = np.clip(noise * curved / np.maximum(rough, 1e-200), *_SMOOTHING_LIMITS)[terms]
    return slopes, freedom, inflation
