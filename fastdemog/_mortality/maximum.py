"""Maximum likelihood, without the priors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from fastdemog._mortality.likelihood import Likelihood
from fastdemog._mortality.priors import Coefficients
from fastdemog._mortality.sampling import Cancelled, Sample

Array = NDArray[np.float64]
_STARTS = 4
#: Of finite differences, in posterior standard deviations.
_STEP = 1e-4


@dataclass(frozen=True)
class Maximum:
    """`is_settled` is false if the likelihood was still rising when the search ended."""

    values: Array
    log_likelihood: float
    is_settled: bool


def maximise(likelihood: Likelihood, coefficients: Coefficients, sample: Sample, cancel: NDArray[np.int64]) -> Maximum:
    """Climb from the best draw of each of several parts of the sample."""
    scale = np.maximum(np.subtract(*np.quantile(sample.draws, (0.84, 0.16), axis=0)) / 2, 1e-12)
    low = np.where(coefficients.is_positive | coefficients.is_probability, 1e-12 * scale, -np.inf) / scale
    high = np.where(coefficients.is_probability, 1 - 1e-12, np.inf) / scale
    size, worst = len(scale), -2 * abs(sample.log_likelihood.min()) - 1e3

    def loss(point: Array) -> tuple[float, Array]:
        if cancel[0]:
            raise Cancelled
        above, below = np.minimum(point + _STEP * np.eye(size), high), np.maximum(point - _STEP * np.eye(size), low)
        # A line search can step back from a bad value, but not from an infinite one.
        values = np.maximum(likelihood(np.vstack([point, above, below]) * scale), worst)
        return -values[0], (values[1 + size :] - values[1 : 1 + size]) / (above - below).diagonal()

    def climb(start: Array) -> Maximum:
        options = {"maxiter": 300, "ftol": 1e-13, "gtol": 1e-4, "maxcor": 30}
        found = minimize(loss, start / scale, jac=True, method="L-BFGS-B", bounds=np.c_[low, high], options=options)
        return Maximum(found.x * scale, -float(loss(found.x)[0]), True)

    parts = np.array_split(np.arange(len(sample.draws)), _STARTS)
    climbs = [climb(sample.draws[part[sample.log_likelihood[part].argmax()]]) for part in parts]
    best = max(climbs, key=lambda found: found.log_likelihood)
    for _ in range(3):
        previous, best = best, climb(best.values)
        if best.log_likelihood < previous.log_likelihood + 1e-3:
            return best
    return Maximum(best.values, best.log_likelihood, False)
