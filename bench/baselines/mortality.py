"""The capture–recapture likelihood in NumPy, for fastdemog's own sampler to call.

It has the kernel's savings: identical histories are counted once, individuals with the same covariates share their
survivorship, and ages that nobody reaches are cut off. Everything that does not depend on the parameters is prepared
beforehand, and the sums over births are matrix products.
"""

import ctypes
from collections import defaultdict

import numpy as np

from fastdemog._mortality.families import MODELS
from fastdemog._mortality.likelihood import possible_ages
from fastdemog_kernels.simd import LANES
from scripts.mortality_records import cumulative_hazard


class _Histories:
    """The records of known birth, or of unknown birth, as one flat list of terms.

    The chance of a record is a ratio of two weighted sums of survivorship. A weight is a sum of powers of the chance q
    of a miss, some of them times the recovery; few weights are distinct.
    """

    def __init__(self, records, unaged):
        h, chosen = records.observations, records.observations.unaged == unaged
        traits, pattern = np.unique(np.c_[records.group, records.design][chosen], axis=0, return_inverse=True)
        self.group, self.design = traits[:, 0].astype(int), traits[:, 1:].T.copy()
        fields = [getattr(h, name)[chosen] for name in ("start", "lived", "died", "window", "lag", "occasions")]
        distinct, copies = np.unique(np.column_stack([pattern.ravel(), *fields]), axis=0, return_counts=True)
        self.powers = np.arange(max(h.occasions.max(), h.start.max()) + 1)
        sums = defaultdict(lambda: np.zeros(len(records.groups)))
        for (pattern, start, *history), count in zip(distinct.tolist(), copies, strict=True):
            sums[pattern, start, self._terms(*history)][self.group[pattern]] += count
            sums[pattern, start, self._terms(0, True, 0, 0, 0)][self.group[pattern]] -= count
        terms = [(pattern, start, *term) for pattern, start, own in sums for term in own]
        self.pattern, self.start, self.year = np.array([term[:3] for term in terms]).T
        weights, self.weight = np.unique([term[3] for term in terms], axis=0, return_inverse=True)
        self.weights, self.exponents = weights.T.copy(), np.array(list(sums.values()))
        self.firsts = np.cumsum([0, *(len(own) for _, _, own in sums)])[:-1]
        self.reach = (distinct[:, 1] + distinct[:, 2]).max()

    def _terms(self, lived, died, window, lag, occasions):
        """Each (years since entry, weight)."""
        weights = np.zeros((window + 1, 2, len(self.powers)))
        for year in range(window):
            weights[year : year + 2, :, np.clip(year - lag, 0, occasions)] += np.outer((1, -1), (1, died - 1))
        weights[window, 0, occasions] += not (died and window)
        return tuple((lived + year, tuple(weight.ravel())) for year, weight in enumerate(weights) if weight.any())

    def log_likelihood(self, cumulative, effects, missed, recovery):
        powers = missed[:, None] ** self.powers
        alive = self.alive(cumulative, -np.exp(effects @ self.design), missed, powers)
        alive *= (np.hstack([powers, powers * recovery[:, None]]) @ self.weights).take(self.weight, axis=1)
        return np.log(np.add.reduceat(alive, self.firsts, axis=1)) @ self.exponents


class _Aged(_Histories):
    def __init__(self, records, ages):
        super().__init__(records, False)
        cells = np.c_[self.pattern, self.group[self.pattern] * ages + self.start + self.year]
        cells, self.cell = np.unique(cells, axis=0, return_inverse=True)
        self.cell_pattern, self.cell_age = cells.T.copy()

    def alive(self, cumulative, rates, missed, powers):
        alive = cumulative.reshape(len(rates), -1).take(self.cell_age, axis=1)
        alive *= rates.take(self.cell_pattern, axis=1)
        return np.exp(alive, out=alive).take(self.cell, axis=1)


class _Unaged(_Histories):
    def __init__(self, records, ages):
        super().__init__(records, True)
        self.youngest, self.recruits = records.observations.youngest, records.observations.recruits
        self.possible = possible_ages(records.observations)
        self.rows = (self.year + self.start).max() + 1
        lags = np.arange(ages) - np.arange(self.rows)[:, None]
        self.lags, self.is_later, self.is_beyond = np.maximum(lags, 0), 1.0 * (lags >= 0), 1.0 * (lags >= self.possible)
        self.now = self.year * len(self.group) + self.pattern
        self.earlier = self.now + self.start * len(self.group)
        self.spans = [slice(*np.searchsorted(self.group, [group, group + 1])) for group in range(len(records.groups))]

    def alive(self, cumulative, rates, missed, powers):
        sets, cumulative = len(rates), cumulative[..., self.youngest :]
        limit = cumulative[..., self.reach] - 18 / rates.max(axis=1, keepdims=True)
        ages = max((cumulative < limit[..., None]).sum(axis=2).max(), self.reach + 1)
        alive = np.empty((sets, ages, len(self.group)))
        for group, span in enumerate(self.spans):
            np.einsum("sa,sp->sap", cumulative[:, group, :ages], rates[:, span], out=alive[..., span])
        # Results that underflow take a slow path.
        np.exp(np.maximum(alive, -300, out=alive), out=alive)
        later = self.is_later[:, :ages]
        recent = (self.recruits * missed[:, None] ** np.arange(ages)).take(self.lags[:, :ages], axis=1) * later
        older = ((later - recent) @ alive).reshape(sets, -1).take(self.earlier, axis=1)
        if ages > self.possible:
            older -= (self.is_beyond[:, :ages] @ alive).reshape(sets, -1).take(self.now, axis=1)
        older *= powers.take(self.start, axis=1)
        older += (recent @ alive).reshape(sets, -1).take(self.now, axis=1)
        return older


class NumpyLikelihood:
    """Stands in for the compiled likelihood. `together` evaluates eight chains in each pass, instead of one."""

    def __init__(self, records, model, probabilities, *, together):
        h = records.observations
        self.model, self.groups, self.probabilities = model, len(records.groups), probabilities
        self.effects = slice(self.groups * len(MODELS[model]), -len(probabilities))
        self.size = self.effects.start + records.design.shape[1] + len(probabilities)
        counts = h.sightings, h.misses, h.died & ~h.unaged, h.died & h.unaged
        self.totals = np.array([np.bincount(records.group, values) for values in counts])
        self.ages = np.arange(h.youngest + possible_ages(h) + (h.start + h.lived + h.window).max() + 2.0)
        self.parts = _Aged(records, len(self.ages)), _Unaged(records, len(self.ages))
        self.passes = [slice(None)] if together else [slice(lane, lane + 1) for lane in range(LANES)]
        self.layout = np.zeros(1, np.int64)
        self._work = np.zeros((self.size + self.groups, LANES))
        self._callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)(self._serve)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def workspace(self):
        return self._work

    def _serve(self, _layout, _work):
        with np.errstate(all="ignore"):
            for lanes in self.passes:
                self._work[self.size :, lanes] = self.by_group(self._work[: self.size, lanes].T).T

    def by_group(self, values):
        """(set, group) from (set, parameter)."""
        names = MODELS[self.model]
        chances = dict(zip(self.probabilities, values[:, self.effects.stop :].T, strict=True))
        missed, never = 1 - chances["detection"], np.zeros(len(values))
        recoveries = [chances.get(name, never) for name in ("recovery", "recovery_unknown_birth")]
        totals = np.log(np.maximum([chances["detection"], missed, *recoveries], 1e-300)).T @ self.totals
        own = values[:, : self.effects.start].reshape(len(values), self.groups, -1, 1).transpose(2, 0, 1, 3)
        cumulative = cumulative_hazard(self.model, dict(zip(names, own, strict=True)), self.ages)
        for part, recovery in zip(self.parts, recoveries, strict=True):
            totals += part.log_likelihood(cumulative, values[:, self.effects], missed, recovery)
        return totals
