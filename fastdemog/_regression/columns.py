"""The columns whose cross-products are gathered, and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

RESPONSE = 1
#: A spread below this share of a value's size is rounding.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Columns:
    """In order: 1, the response, each term's basis, the drivers at each lag, and each pair's products.

    A term is a rate at a lag, and is numbered lag × rates + rate. Its first column, as a pair's, is the linear one.
    """

    rates: int
    lags: int
    #: At least `lags`. Later terms serve only the table of R² by lag.
    compared_lags: int
    per_term: int
    drivers: int
    pairs: Sequence[tuple[int, int]]
    per_pair: int

    def terms(self, lags: int) -> int:
        return (lags + 1) * self.rates

    def of_term(self, term: int) -> np.ndarray:
        return RESPONSE + 1 + term * self.per_term + np.arange(self.per_term)

    def of_drivers(self, lag: int) -> np.ndarray:
        return self.of_term(self.terms(self.compared_lags))[0] + lag * self.drivers + np.arange(self.drivers)

    def of_pair(self, pair: int) -> np.ndarray:
        return self.count - (len(self.pairs) - pair) * self.per_pair + np.arange(self.per_pair)

    @property
    def count(self) -> int:
        others = (self.lags + 1) * self.drivers + len(self.pairs) * self.per_pair
        return RESPONSE + 1 + self.terms(self.compared_lags) * self.per_term + others


@dataclass(frozen=True)
class Moments:
    """Over all the steps that enter the regression. A column that does not vary has covariances of exactly 0."""

    steps: float
    means: np.ndarray
    covariance: np.ndarray


def moments_of(triangle: np.ndarray, columns: Columns, steps: float) -> Moments:
    """From the mean products of columns that are roughly centred, and scaled so that 1 is not negligible."""
    products = np.zeros((columns.count, columns.count))
    lower = np.tril_indices(columns.count)
    products[lower] = products[lower[::-1]] = triangle
    means = products[0]
    covariance = products - np.multiply.outer(means, means)
    varies = np.diag(covariance) > ROUNDING * means**2 + ROUNDING**2
    return Moments(steps, means, np.where(np.logical_and.outer(varies, varies), covariance, 0.0))
