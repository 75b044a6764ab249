"""Correlation through a Gaussian copula, which keeps every marginal distribution."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastdemog._engine.distributions import Chance
from fastdemog._errors import listing, refuse, shorten
from fastdemog._spec.environment import Correlation
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node

MOST_CORRELATED = 300
#: How far a matrix may be from positive semi-definite, as published correlations are rounded.
_TOLERANCE = 1e-6


class Copula:
    """Normal scores with given correlations, each an AR(1) process: z' = φ z + innovation.

    Innovations have the covariances r (1 − φ φ'), so the scores keep the correlations r in every step.
    """

    def __init__(
        self,
        scope: Scope,
        random: Sequence[str],
        correlations: Sequence[Correlation],
        autocorrelations: Mapping[str, Node],
    ) -> None:
        self._scope, self._random, self._zero = scope, random, scope.graph.node(0)
        self._r: dict[frozenset[str], Node] = {}
        for number, correlation in enumerate(correlations, 1):
            place = f"correlations, item {number}"
            for pair, r in correlation._pairs().items() if set(correlation.between) <= set(random) else ():
                if frozenset(pair) in self._r:
                    problem = f"the correlation of {shorten(pair[0])} and {shorten(pair[1])} is given twice"
                    raise refuse(place, problem, "Remove one.")
                self._r[frozenset(pair)] = scope.bounded(r, f"{place}, r", -1, 1, "from -1 to 1")
        paired = {name for pair in self._r for name in pair}
        self.names = [name for name in random if name in paired or name in autocorrelations]
        if len(paired) > MOST_CORRELATED:
            problem = f"{len(paired)} rates are correlated, above the limit of {MOST_CORRELATED}"
            raise refuse("correlations", problem, "Let them share a few random drivers instead.")
        self.has_memory = bool(autocorrelations)
        self._paired = [name for name in self.names if name in paired]
        self._stationary = self._factor({}, scope)

    def first_scores(self, words: Sequence[Node]) -> list[Node]:
        return self._combine(self._stationary, dict(zip(self.names, words, strict=True)))

    def chances(
        self, words: Sequence[Node], last: Sequence[Node] = (), memory: Mapping[str, Node] | None = None
    ) -> dict[str, Chance]:
        """For each random name and its word. `memory` is φ, and `last` the scores of the step before."""
        by_name = dict(zip(self._random, words, strict=True))
        scores = self._combine(self._factor(memory, self._scope) if memory else self._stationary, by_name)
        if memory:
            pairs = zip(self.names, scores, last, strict=True)
            scores = [fn.dot([new, old], [1, memory.get(name, self._zero)]) for name, new, old in pairs]
        chances = {name: Chance(word) for name, word in by_name.items()}
        return chances | {name: Chance(score, True) for name, score in zip(self.names, scores, strict=True)}

    def _combine(self, factor: Mapping[str, Mapping[str, Node]], words: Mapping[str, Node]) -> list[Node]:
        return [fn.dot(factor[name].values(), [Chance(words[k]).score() for k in factor[name]]) for name in self.names]

    def _factor(self, memory: Mapping[str, Node], scope: Scope) -> dict[str, dict[str, Node]]:
        """Cholesky's factor by rows. A pivot of 0, as with correlations of ±1, leaves its column empty."""
        one = self._zero + 1

        def covariance(a: str, b: str) -> Node:
            r = one if a == b else self._r.get(frozenset((a, b)), self._zero)
            return r * (1 - memory.get(a, self._zero) * memory.get(b, self._zero))

        rows = {name: {name: fn.sqrt(covariance(name, name))} for name in self.names}
        errors = []
        for k, a in enumerate(self._paired):
            row = rows[a] = {}
            for j, b in enumerate(self._paired[: k + 1]):
                known = self._paired[:j]
                rest = covariance(a, b) - (fn.dot([row[c] for c in known], [rows[b][c] for c in known]) if j else 0)
                if a == b:
                    row[b] = fn.where(fn.less(_TOLERANCE**2, rest), fn.sqrt(fn.maximum(rest, 0)), 0.0)
                else:
                    row[b] = fn.where(rows[b][b], rest / fn.where(rows[b][b], rows[b][b], 1.0), 0.0)
                errors.append(rest - row[b] * rows[b][b])

        def explain(_: int, __: float, cells: list[float]) -> tuple[str, str, str]:
            matrix = np.zeros((len(self._paired),) * 2)
            matrix[np.tril_indices(len(matrix))] = cells
            what = "with their autocorrelations: their innovations'" if memory else "together: their"
            problem = (
                f"the correlations of {listing(self._paired)} cannot hold {what} matrix has the smallest eigenvalue "
                f"{np.linalg.eigvalsh(np.nan_to_num(matrix))[0]:.3g}, below 0"
            )
            return (
                "correlations",
                problem,
                "Move them toward 0" + ", or make the autocorrelations alike" * bool(memory) + ".",
            )

        cells = [covariance(a, b) for k, a in enumerate(self._paired) for b in self._paired[: k + 1]]
        worst = fn.total([self._zero, *(fn.absolute(error) for error in errors)])
        scope.require([worst], 0, _TOLERANCE, explain, cells)
        return rows
