"""Slow twins of the LTREs in plain NumPy. `matrix` takes a vector of rates; derivatives are complex steps."""

import numpy as np

_STEP = 1e-30
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


def _gradient(function, at):
    return np.array([function(at + 1j * _STEP * unit).imag / _STEP for unit in np.eye(len(at))])


def _integral(function):
    return sum(weight / 2 * function((node + 1) / 2) for node, weight in zip(_NODES, _WEIGHTS, strict=True))


class Twin:
    def __init__(self, matrix, rates, abundance, relative=True):
        self.matrix, self.rates, self.relative = matrix, rates, relative
        self.structure = (abundance / abundance.sum(axis=1, keepdims=True))[: len(rates)]
        self.theta = np.hstack([rates, self.structure])
        self.projected = np.array([self.growth(row) for row in self.theta])

    def growth(self, theta):
        rates, shares = np.split(theta, [self.rates.shape[1]])
        return (self.matrix(rates) @ shares).sum() / (shares.sum() if self.relative else 1)

    def parts(self, start, end, exact):
        def slopes(u):
            return _gradient(self.growth, start + u * (end - start))

        return (end - start) * (_integral(slopes) if exact else slopes(0.5))

    def pairs(self, exact):
        mean = self.theta.mean(axis=0)
        if exact:
            return np.cov([self.parts(mean, row, True) for row in self.theta], rowvar=False)
        slopes = _gradient(self.growth, mean)
        return np.cov(self.theta, rowvar=False) * np.outer(slopes, slopes)

    def sequential(self, exact):
        return np.array([self.parts(a, b, exact) for a, b in zip(self.theta, self.theta[1:], strict=False)])

    def log_growth(self, rates, start, direct=None):
        """Of a projection; with `direct`, those rates act on the structures that `rates` give."""
        total = 0
        for t, row in enumerate(rates):
            moved = self.matrix(row) @ start
            total += np.log((moved if direct is None else self.matrix(direct[t]) @ start).sum())
            start = moved / moved.sum()
        return total / len(rates)

    def responses(self, rates, start, profiles):
        """(rate, profile, pathway), with each indirect effect as the whole less the direct."""
        found = np.empty((rates.shape[1], len(profiles), 2))
        for rate, k in np.ndindex(found.shape[:2]):
            moved = rates + 1j * _STEP * profiles[k] * np.eye(rates.shape[1])[rate]
            direct = self.log_growth(rates, start, moved).imag / _STEP
            found[rate, k] = direct, self.log_growth(moved, start).imag / _STEP - direct
        return found

    def elasticities(self, rates, start):
        return self.responses(rates, start, [rates.mean(axis=0), rates - rates.mean(axis=0)])

    def period(self, first, second, exact):
        """For two slices of the steps: the contributions, and that of the starting structure."""
        a, b, start, end = self.rates[first], self.rates[second], self.structure[first][0], self.structure[second][0]
        (mean_a, sd_a), (mean_b, sd_b) = ((x.mean(axis=0), x.std(axis=0, ddof=1)) for x in (a, b))
        if not exact:
            changes = np.log([mean_b / mean_a, sd_b / sd_a]).T
            return self.elasticities((a + b) / 2, (start + end) / 2) * changes[:, :, None], 0
        z_a, z_b = (a - mean_a) / sd_a, (b - mean_b) / sd_b
        profiles = [mean_b - mean_a, (sd_b - sd_a) * (z_a + z_b) / 2, (sd_a + sd_b) / 2 * (z_b - z_a)]
        parts = _integral(lambda u: self.responses(a + u * (b - a), start + u * (end - start), profiles))
        moved = _integral(lambda u: self.log_growth(a + u * (b - a), start + (u + 1j * _STEP) * (end - start)).imag)
        return parts, moved / _STEP
