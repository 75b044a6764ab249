"""What pairwise interactions would add to a fit, and where the linear terms' variance comes from."""

import numpy as np

from fastdemog._regression.additive import Fit, Status
from fastdemog._regression.algebra import ALIASED, part, swept, transformed
from fastdemog._regression.columns import RESPONSE, Columns, Moments


def interaction_gains(columns: Columns, moments: Moments, fit: Fit, *, linear: bool) -> tuple[np.ndarray, float]:
    """The rise in R² from each pair alone, half in each of its two cells, and from all pairs together."""
    width, fitted = 1 if linear else None, fit.status == Status.FITTED
    main = [columns.of_term(term)[:width] for term in np.flatnonzero(fitted).tolist()]
    pairs = {pair: columns.of_pair(k)[:width] for k, pair in enumerate(columns.pairs) if fitted[list(pair)].all()}
    covariance = part(moments.covariance, *main, *pairs.values(), [RESPONSE])
    floors, start = ALIASED * np.diag(covariance), sum(map(len, main))
    left, _ = swept(covariance, floors[:start])

    def gain(chosen: np.ndarray) -> float:
        after, _ = swept(part(left, chosen, [len(left) - 1]), floors[chosen])
        return float((left[-1, -1] - after[-1, -1]) / covariance[-1, -1])

    gains = np.zeros_like(fit.shares)
    for k, ((a, b), own) in enumerate(pairs.items()):
        gains[a, b] = gains[b, a] = gain(start + k * len(own) + np.arange(len(own))) / 2
    return gains, gain(np.arange(start, len(left) - 1))


def source_shares(columns: Columns, moments: Moments, linear: Fit) -> np.ndarray:
    """The linear shares by (term, other term, source, other source); the last source is what no driver explains.

    Each term is regressed on the drivers of its own step (eqns 5 and 6 of Maldonado-Chaparro et al. 2018).
    """
    terms, sources = len(linear.status), columns.drivers + 1
    weights = np.zeros((columns.count, terms, sources))
    for term, slope in enumerate(linear.coefficients[:, 0]):
        line, drivers = columns.of_term(term)[0], columns.of_drivers(term // columns.rates)
        covariance = part(moments.covariance, drivers, [line])
        solved, used = swept(covariance, ALIASED * np.diag(covariance)[:-1])
        effects = solved[:-1, -1] * used * slope
        weights[drivers, term, np.arange(columns.drivers)] = effects
        weights[drivers, term, -1], weights[line, term, -1] = -effects, slope
    shares = transformed(moments.covariance, weights.reshape(columns.count, -1))
    return shares.reshape(terms, sources, terms, sources).swapaxes(1, 2) / moments.covariance[RESPONSE, RESPONSE]
