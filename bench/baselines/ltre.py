"""The variance LTRE of a three-stage model over posterior draws, differentiated by hand and vectorised in NumPy.

Both versions take rates as (draw, year) and N as (draw, stage, year), and give what fastdemog gives: for each draw the
eight contributions, their shares and the five `TOTALS`; and the mean, sd and 95% interval of each.
"""

import numpy as np

RATES = ("f1", "phij", "f2", "phia", "omega")
MATRIX = [["f1 / 2 * phij", "f2 / 2 * phij", "f1 / 2 * phij"], ["phia"] * 3, ["omega"] * 3]
TOTALS = ("growth_variance", "log_growth", "variance_remainder", "variance_residual", "variance_error")
#: The quickest of 256 to 2,048: a block's series stay in the cache.
_BLOCK = 1024


def _growth(theta):
    f1, phij, f2, phia, omega, _, adults, _ = theta
    return 0.5 * phij * (f1 + (f2 - f1) * adults) + phia + omega


def _slopes(means):
    f1, phij, f2, _, _, _, adults, _ = means
    fecundity, one = 0.5 * (f1 + (f2 - f1) * adults), np.ones_like(phij)
    young, old = phij * (0.5 * f1 - fecundity), phij * (0.5 * f2 - fecundity)
    return np.array([0.5 * phij * (1 - adults), fecundity, 0.5 * phij * adults, one, one, young, old, young])


def _columns(parts, variance, log_growth, observed_variance):
    explained = parts.sum(axis=0)
    totals = [variance, log_growth, observed_variance - variance, variance - explained, np.log(variance / explained)]
    return np.vstack([parts, parts / explained, totals])


def _summarised(found):
    # A vectorised sort is quicker than np.quantile's selection.
    rank, fraction = np.divmod(np.array([0.025, 0.975]) * (found.shape[1] - 1), 1)
    rank = rank.astype(int)
    ends = [row[rank] + fraction * (row[rank + 1] - row[rank]) for row in map(np.sort, found)]
    return found, np.array([(row.mean(), row.std(ddof=1)) for row in found]), np.array(ends)


def whole_arrays(data):
    """As it is usually written: all draws at once, with a covariance matrix for each."""
    totals = data["N"].sum(axis=1)
    theta = np.stack([*(data[name] for name in RATES), *(data["N"][:, j, :-1] / totals[:, :-1] for j in range(3))])
    growth, means = _growth(theta), theta.mean(axis=2)
    theta -= means[:, :, None]
    covariance = theta.transpose(1, 0, 2) @ theta.transpose(1, 2, 0) / (theta.shape[2] - 1)
    slopes = _slopes(means)
    parts = slopes * np.einsum("dij,jd->id", covariance, slopes)
    observed = (totals[:, 1:] / totals[:, :-1]).var(axis=1, ddof=1)
    return _summarised(_columns(parts, growth.var(axis=1, ddof=1), np.log(growth).mean(axis=1), observed))


def in_blocks(data):
    """In blocks that fit the cache, and with no covariance matrix: χ_i = s_i cov(θ_i, Σ_j s_j θ_j)."""
    draws, years = data["phij"].shape
    found, series, average = np.empty((21, draws)), np.empty((8, years + 1, _BLOCK)), np.full(years, 1 / years)

    def variance(values):
        centred = values - average @ values
        return np.einsum("td,td->d", centred, centred) / (years - 1)

    for first in range(0, draws, _BLOCK):
        block = slice(first, min(first + _BLOCK, draws))
        counts, theta = series[5:, :, : block.stop - first], series[:, :years, : block.stop - first]
        for k, name in enumerate(RATES):
            theta[k] = data[name][block].T
        counts[:] = data["N"][block].transpose(1, 2, 0)
        totals = counts[0] + counts[1] + counts[2]
        inverse = 1 / totals[:-1]
        theta[5:] *= inverse
        growth, means = _growth(theta), average @ theta
        slopes = _slopes(means)
        linear = np.einsum("ktd,kd->td", theta, slopes)
        linear -= np.einsum("kd,kd->d", means, slopes)
        parts = np.einsum("ktd,td->kd", theta, linear) * slopes / (years - 1)
        found[:, block] = _columns(parts, variance(growth), average @ np.log(growth), variance(totals[1:] * inverse))
    return _summarised(found)
