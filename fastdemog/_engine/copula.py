"""Correlation through a Gaussian copula, which keeps every marginal distribution."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from fastdemog._engine.distributions import Chance
from fastdemog._errors import listing, refuse, shorten
from fastdemog._spec.environment import MOST_CORRELATED, Correlation
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node

#: How far a matrix may be from positive semi-definite.
_TOLERANCE = 1e-6
#: A smaller variance, left over by earlier names, is rounding error.
_LEAST_PIVOT = 1e-12

#: For each name, the weights of the independent scores that make its own.
_Factor: TypeAlias = dict[str, dict[str, Node]]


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
            if set(correlation.between) <= set(random):
                self._add(correlation, f"correlations, item {number}")
        paired = {name for pair in self._r for name in pair}
        self.names = [name for name in random if name in paired or name in autocorrelations]
        if len(paired) > MOST_CORRELATED:
            problem = f"{len(paired)} rates are correlated, above the limit of {MOST_CORRELATED}"
            raise refuse("correlations", problem, "Let them share a few random drivers instead.")
        self.has_memory = bool(autocorrelations)
        self._paired = [name for name in self.names if name in paired]
        self._factors: dict[tuple[Node, ...], _Factor] = {}
        self._stationary = self._factor({})

    def _add(self, correlation: Correlation, place: str) -> None:
        pairs = correlation._pairs()
        nodes = {r: self._scope.bounded(r, f"{place}, r", -1, 1, "from -1 to 1") for r in dict.fromkeys(pairs.values())}
        for pair, r in pairs.items():
            if frozenset(pair) in self._r:
                problem = f"the correlation of {shorten(pair[0])} and {shorten(pair[1])} is given twice"
                raise refuse(place, problem, "Remove one.")
            self._r[frozenset(pair)] = nodes[r]

    def first_scores(self, words: Sequence[Node]) -> list[Node]:
        return self._combine(self._stationary, dict(zip(self.names, words, strict=True)))

    def chances(
        self, words: Sequence[Node], last: Sequence[Node] = (), memory: Mapping[str, Node] | None = None
    ) -> dict[str, Chance]:
        """For each random name and its word. `memory` is φ, and `last` the scores of the step before."""
        by_name = dict(zip(self._random, words, strict=True))
        scores = self._combine(self._factor(memory or {}), by_name)
        if memory:
            pairs = zip(self.names, scores, last, strict=True)
            scores = [fn.dot([new, old], [1, memory.get(name, self._zero)]) for name, new, old in pairs]
        chances = {name: Chance(word) for name, word in by_name.items()}
        return chances | {name: Chance(score, True) for name, score in zip(self.names, scores, strict=True)}

    def _combine(self, factor: _Factor, words: Mapping[str, Node]) -> list[Node]:
        scores = {name: Chance(words[name]).score() for name in self.names}
        return [fn.dot(factor[name].values(), [scores[other] for other in factor[name]]) for name in self.names]

    def _factor(self, memory: Mapping[str, Node]) -> _Factor:
        key = tuple(memory.values())
        if key not in self._factors:
            factor = {name: {name: fn.sqrt(self._covariance(name, name, memory))} for name in self.names}
            cells = [
                [self._covariance(a, b, memory) for b in self._paired[: k + 1]] for k, a in enumerate(self._paired)
            ]
            are_numbers = all(cell.value is not None for row in cells for cell in row)
            rows, error = (_cholesky_of_numbers if are_numbers else _cholesky)(cells, self._zero)
            self._require_possible(cells, error, has_memory=bool(memory))
            factor |= {
                name: dict(zip(self._paired, row, strict=False)) for name, row in zip(self._paired, rows, strict=True)
            }
            self._factors[key] = factor
        return self._factors[key]

    def _covariance(self, a: str, b: str, memory: Mapping[str, Node]) -> Node:
        r = self._zero + 1 if a == b else self._r.get(frozenset((a, b)), self._zero)
        return r * (1 - memory[a] * memory[b]) if a in memory and b in memory else r

    def _require_possible(self, cells: list[list[Node]], error: Node, *, has_memory: bool) -> None:
        def explain(_: int, __: float, values: list[float]) -> tuple[str, str, str]:
            matrix = np.zeros((len(cells), len(cells)))
            matrix[np.tril_indices(len(cells))] = values
            smallest = np.linalg.eigvalsh(np.nan_to_num(matrix))[0]
            if has_memory:
                how = "with their autocorrelations: their innovations'"
                remedy = "Move them toward 0, or make the autocorrelations alike."
            else:
                how = "together: their"
                remedy = f"Move them toward 0: multiplying all by {math.floor(1e3 / (1 - smallest)) / 1e3:g} is enough."
            problem = f"cannot hold {how} matrix has the smallest eigenvalue {smallest:.3g}, below 0"
            return "correlations", f"the correlations of {listing(self._paired)} {problem}", remedy

        self._scope.require([error], 0, _TOLERANCE, explain, [cell for row in cells for cell in row])


def _cholesky(cells: list[list[Node]], zero: Node) -> tuple[list[list[Node]], Node]:
    """From the rows of a lower triangle: those of its factor, and the largest error of the factor's square.

    A pivot of 0, as with correlations of ±1, leaves its column empty.
    """
    rows: list[list[Node]] = [[] for _ in cells]
    error = zero
    for k in range(len(cells)):
        rests = [cells[j][k] - fn.dot([zero, *rows[j]], [zero, *rows[k]]) for j in range(k, len(cells))]
        usable = fn.less(_LEAST_PIVOT, rests[0])
        scale = usable / fn.sqrt(fn.where(usable, rests[0], 1.0))
        for row, rest in zip(rows[k:], rests, strict=True):
            row.append(rest * scale)
            error = fn.maximum(error, fn.where(usable, 0.0, fn.absolute(rest)))
    return rows, error


def _cholesky_of_numbers(cells: list[list[Node]], zero: Node) -> tuple[list[list[Node]], Node]:
    """The same for known values, of which hundreds would take minutes as nodes. BLAS would round by the machine."""
    size, error = len(cells), 0.0
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = [cell.value for row in cells for cell in row]
    with np.errstate(all="ignore"):
        for k in range(size):
            column = matrix[k:, k]
            if column[0] > _LEAST_PIVOT:
                column *= 1 / math.sqrt(column[0])
                matrix[k + 1 :, k + 1 :] -= np.outer(column[1:], column[1:])
            else:
                error = np.maximum(error, np.abs(column).max())
                column[:] = 0
    return [[zero.graph.node(x) for x in row[: k + 1]] for k, row in enumerate(matrix.tolist())], zero.graph.node(error)
