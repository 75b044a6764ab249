"""One scenario of a Monte Carlo LTRE, read by term: a rate at a lag."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from xarray import Dataset

FIT_NAMES = {"linear": "linear", "gam": "GAM"}
Pair = tuple[int, int]


@dataclass(frozen=True)
class Cells:
    """Percentages for each two terms, in the last two axes."""

    names: list[str]
    values: np.ndarray

    def of(self, pair: Pair) -> np.ndarray:
        """A term's own cell, or the sum of a pair's two."""
        a, b = pair
        return np.asarray(self.values[..., a, b] + self.values[..., b, a] * (a != b))

    def name(self, pair: Pair) -> str:
        return self.names[pair[0]] if pair[0] == pair[1] else f"{self.names[pair[0]]} & {self.names[pair[1]]}"

    def largest(self, most: int, least: float = 0.05) -> list[Pair]:
        """By their greatest size along any leading axes."""
        rows, columns = np.triu_indices(len(self.names))
        sizes = np.abs(self.values[..., rows, columns] + self.values[..., columns, rows] * (rows != columns))
        sizes = sizes.reshape(-1, len(rows)).max(axis=0)
        return [(int(rows[k]), int(columns[k])) for k in np.argsort(-sizes, kind="stable")[:most] if sizes[k] >= least]


class Terms:
    def __init__(self, part: "Dataset") -> None:
        self.part = part
        self.fits = [FIT_NAMES[fit] for fit in part["fit"].values]
        self.rates = part["rate"].values.tolist()
        self.lags = part["lag"].values.tolist()
        self.shares = self.cells("lag_share")
        self.names = self.shares.names
        self.r_squared = 100 * part["r_squared"].values
        self.steps = float(part["regression_steps"])

    def cells(self, variable: str, unit: str = "rate") -> Cells:
        labels = self.part[unit].values.tolist()
        names = [f"{label} (lag {lag})" if lag else label for lag in self.lags for label in labels]
        values = self.part[variable].transpose(..., "lag", unit, "other_lag", f"other_{unit}").values
        return Cells(names, 100 * values.reshape(*values.shape[:-4], len(names), len(names)))

    def by_term(self, variable: str) -> np.ndarray:
        """(fits, terms)."""
        return np.asarray(self.part[variable].values.reshape(len(self.fits), -1))

    def by_origin(self) -> Cells:
        """The linear shares that are due to the drivers, to the unexplained part, and to the covariance of the two."""
        split = self.cells("source_share")
        values = split.values
        mixed = values[:-1, -1].sum(axis=0) + values[-1, :-1].sum(axis=0)
        return Cells(split.names, np.stack([values[:-1, :-1].sum(axis=(0, 1)), values[-1, -1], mixed]))

    def by_drivers(self) -> Cells:
        """(terms, terms, drivers, drivers)."""
        values = self.cells("source_share").values[:-1, :-1]
        return Cells(self.part["source"].values.tolist()[:-1], values.transpose(2, 3, 0, 1))

    def error(self, pair: Pair) -> float:
        """A share's rough standard error in the last fit, were steps independent and the terms normal."""
        (a, b), shares = pair, self.shares.values[-1] / 100
        with_response = shares.sum(axis=1)
        sampling = (
            shares[a, a] * shares[b, b] + 3 * shares[a, b] ** 2 - 4 * shares[a, b] * with_response[a] * with_response[b]
        )
        noise = (1 - shares.sum()) / np.maximum(1 - self.by_term("term_collinearity")[-1], 1e-12)
        slopes = sum(noise[k] * shares[a, b] ** 2 / shares[k, k] for k in pair if shares[k, k] > 0) * (1 + (a == b))
        return float(100 * (1 + (a != b)) * np.sqrt(max(sampling + slopes, 0) / self.steps))
