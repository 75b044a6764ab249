"""Picking a row of a table, or a matrix of a set, in each step."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from fastdemog._engine.streams import uniform, uniform_index
from fastdemog._errors import refuse, shorten, suggest
from fastdemog._models.dynamics import dominant
from fastdemog._spec.environment import Yearly
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._tape.tables import choose, count_below, look_up

MOST_MARKOV_STATES = 200
#: Thirds written as 0.333 are accepted, and scaled to sum to 1.
_TOLERANCE = 0.0015


class Picker:
    def __init__(self, yearly: Yearly, constants: Scope, steps: int) -> None:
        self.yearly, self._graph = yearly, constants.graph
        choice, place, self.count = yearly.choice, yearly.place, len(yearly.labels)
        self._rows = {label: row for row, label in enumerate(yearly.labels)}
        #: The rows in their order, if they have one.
        self.sequence: list[int] | None = None
        #: For a Markov chain, the probabilities of the next row: `chain[this][next]`.
        self.chain: list[list[Node]] | None = None
        #: The long-run share of each row.
        self.shares = [self._graph.node(1 / self.count)] * self.count
        if choice.transition_probabilities is not None:
            self._set_chain(constants, choice.transition_probabilities)
        elif choice.probabilities is not None:
            self.shares = self._distribution(constants, choice.probabilities, f"{place}.probabilities", "they sum")
        elif choice.order not in (None, "resample"):
            self._set_sequence(steps)

    def _set_sequence(self, steps: int) -> None:
        order = self.yearly.choice.order
        self.sequence = [self._row(row, "order") for row in order] if isinstance(order, tuple) else [*range(self.count)]
        if order == "given" and steps > self.count:
            problem = (
                f"the run has {steps:,} steps with its burn-in, but there are only {self.count:,} to take in order"
            )
            raise refuse(f"{self.yearly.place}.order", problem, f'Use at most {self.count} steps, or order = "cycle".')
        taken = self.sequence[:steps]
        self.shares = [self._graph.node(times / len(taken)) for times in np.bincount(taken, minlength=self.count)]

    def _row(self, name: str | int, key: str) -> int:
        if str(name) in self._rows:
            return self._rows[str(name)]
        if isinstance(name, int) and 1 <= name <= self.count:
            return name - 1
        remedy = suggest(name, self._rows) if isinstance(name, str) else f"Give a number from 1 to {self.count}."
        raise refuse(f"{self.yearly.place}.{key}", f"there is no {shorten(name)} to choose", remedy)

    def _distribution(self, scope: Scope, given: Sequence[float | str], place: str, subject: str) -> list[Node]:
        if len(given) != self.count:
            raise refuse(place, f"there are {len(given)} probabilities for {self.count} choices", "Give one for each.")
        nodes = [scope.bounded(value, place, 0, 1, "from 0 to 1") for value in given]
        total = fn.total(nodes)
        remedy = "Make them sum to 1."
        if self.yearly.choice.transition_probabilities is not None:
            remedy += " A column is this step's state, and a row the next."
        scope.require(
            [total], 1 - _TOLERANCE, 1 + _TOLERANCE, lambda _, x, __: (place, f"{subject} to {x:.6g}", remedy)
        )
        return [node / total for node in nodes]

    def _set_chain(self, scope: Scope, rows: Sequence[Sequence[float | str]]) -> None:
        place = f"{self.yearly.place}.transition_probabilities"
        if self.count > MOST_MARKOV_STATES:
            raise refuse(place, f"{self.count} states are above the limit of {MOST_MARKOV_STATES}", "Group them.")
        if [len(row) for row in rows] != [self.count] * self.count:
            raise refuse(place, f"it is not {self.count} × {self.count}", "Give a row and a column for each state.")
        columns = enumerate(zip(*rows, strict=True), 1)
        self.chain = [self._distribution(scope, column, place, f"column {k} sums") for k, column in columns]
        entries = {(to, this): p for this, column in enumerate(self.chain) for to, p in enumerate(column)}
        self.shares = list(dominant(entries, self.count, self._graph.node(0)).right)

    def means(self, table: np.ndarray) -> list[Node]:
        """The long-run mean of each column of a table of numbers."""
        known = [share.value for share in self.shares]
        if None in known:
            return [fn.dot(self.shares, column) for column in table.T]
        return [self._graph.node(math.fsum(column)) for column in (table.T * known).tolist()]

    def first(self, word: Node) -> Node:
        """A Markov chain's row in the first step."""
        given = self.yearly.choice.first
        return _categorical(word, self.shares) if given is None else self._graph.node(self._row(given, "first"))

    def following(self, word: Node, row: Node) -> Node:
        assert self.chain is not None
        limits = [list(itertools.accumulate(column[:-1])) for column in self.chain]
        return count_below(uniform(word), choose(row, list(zip(*limits, strict=True))))

    def pick(self, word: Node, time: Node) -> Node:
        if self.sequence is not None:
            return look_up(fn.modulo(time, len(self.sequence)), np.array(self.sequence, dtype=float)[:, None])[0]
        if self.yearly.choice.probabilities is None:
            return uniform_index(word, self.count)
        return _categorical(word, self.shares)


def _categorical(word: Node, shares: Sequence[Node]) -> Node:
    return count_below(uniform(word), list(itertools.accumulate(shares[:-1])))
