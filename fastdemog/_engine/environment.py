"""The rates of a step, from their definitions."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastdemog._engine.constants import require_finite
from fastdemog._engine.copula import Copula
from fastdemog._engine.design import TIME, Design
from fastdemog._engine.distributions import draw, mean_of
from fastdemog._engine.streams import Stream
from fastdemog._engine.years import Picker
from fastdemog._errors import refuse, shorten, suggest
from fastdemog._spec.environment import Definition, Distribution, names_needed
from fastdemog._spec.expressions import names_in
from fastdemog._spec.scope import Scope, in_order
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._tape.tables import choose, look_up

#: All that the environment carries from step to step: its "stream", normal "scores", and Markov "rows".
Memory = dict[str, list[Node]]


@dataclass(frozen=True)
class _Piece:
    """A rate's definition from a step on."""

    start: int
    definition: Definition
    place: str
    #: Whether it is a regime's, and uses the rate's earlier value.
    builds_on_earlier: bool = False


class Environment:
    def __init__(self, design: Design, constants: Scope, steps: int) -> None:
        """`steps` includes the burn-in."""
        self._design, self._constants, self._steps = design, constants, steps
        self.pickers = [Picker(yearly, constants, steps) for yearly in design._yearly()]
        self._columns = {name: picker for picker in self.pickers for name in picker.yearly.columns}
        self._pieces = {name: [_Piece(0, definition, f"rates.{name}")] for name, definition in design.rates.items()}
        self._pieces |= {name: [] for name in self._columns}
        for name, event in design.catastrophes.items():
            happens = Distribution(distribution="bernoulli", mean=event.probability)
            self._pieces[name] = [_Piece(0, happens, f"catastrophes.{name}")]
            for target in event.rates:
                self._known(target, f"catastrophes.{name}.rates", design.catastrophes)
        for number, regime in sorted(enumerate(design.regimes, 1), key=lambda item: item[1].start):
            for name, definition in regime.rates.items():
                place = f"regimes, item {number}, rates"
                piece = _Piece(regime.start, definition, f"{place}.{name}", name in names_needed(definition))
                self._add_piece(self._known(name, place), piece)
        #: Everything that changes through time, apart from the step and abundance.
        self.names = list(self._pieces)
        self._random = [name for name in self.names if any(_is_random(piece) for piece in self._pieces[name])]
        self._order = in_order({name: self._needs(name) for name in self.names}, "rates")
        self._check_correlated_names()
        self._copula = Copula(
            constants, self._random, design.correlations, self._autocorrelations(constants.graph.node(0))
        )

    def _known(self, name: str, place: str, others: Iterable[str] = ()) -> str:
        if name in self._constants.values:
            raise refuse(place, f"{shorten(name)} is a constant", "Define it under [rates], so that it can change.")
        if name not in self._pieces and name not in others:
            raise refuse(place, f"{shorten(name)} is not defined under [rates]", suggest(name, self._pieces))
        return name

    def _add_piece(self, name: str, piece: _Piece) -> None:
        earlier = self._pieces[name]
        # A rate has one chance in each step, so the two draws would move as one.
        if piece.builds_on_earlier and _is_random(piece) and any(map(_is_random, earlier)):
            problem = f"{shorten(name)} is drawn around an earlier draw of itself"
            raise refuse(piece.place, problem, "Use its mean, or give the earlier draw a name of its own.")
        earlier.append(piece)

    def _needs(self, name: str) -> list[str]:
        needs = names_in(*self._columns[name].yearly.columns[name]) if name in self._columns else []
        for piece in self._pieces[name]:
            needs += [other for other in names_needed(piece.definition) if other != name or not piece.builds_on_earlier]
        for event, catastrophe in self._design.catastrophes.items():
            if name in catastrophe.rates:
                needs += [event, *names_in(catastrophe.rates[name])]
        return needs

    def _check_correlated_names(self) -> None:
        drawn = [name for name, value in self._design.parameters.items() if isinstance(value, Distribution)]
        for number, correlation in enumerate(self._design.correlations, 1):
            kind, peers = ("parameter", drawn) if correlation.between[0] in drawn else ("rate", self._random)
            for name in correlation.between:
                if name in peers:
                    continue
                known = name in self._pieces or name in self._constants.values
                remedy = "Correlate random rates with each other, or random parameters with each other."
                raise refuse(
                    f"correlations, item {number}, between",
                    f"{shorten(name)} is not a {kind} with a distribution",
                    remedy if known else suggest(name, peers),
                )

    def _autocorrelations(self, time: Node) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for name in self._random:
            pieces = [piece for piece in self._pieces[name] if _is_random(piece)]
            given = [getattr(piece.definition, "autocorrelation", None) for piece in pieces]
            if not any(given):
                continue
            for piece, value in zip(pieces, given, strict=True):
                phi = self._constants.bounded(value or 0, f"{piece.place}.autocorrelation", -1, 1, "from -1 to 1")
                found[name] = fn.where(fn.less(time, piece.start), found.get(name, phi), phi)
        return found

    def start(self, stream: Stream, once: Stream) -> Memory:
        """The memory of a process that is already stationary."""
        scores = self._copula.first_scores(once.take(len(self._copula.names))) if self._copula.has_memory else []
        chains = [picker for picker in self.pickers if picker.chain]
        rows = [picker.first(word) for picker, word in zip(chains, once.take(len(chains)), strict=True)]
        return {"stream": stream.state, "scores": scores, "rows": rows}

    def draw(self, memory: Memory, scope: Scope) -> tuple[Scope, Memory]:
        """A step's scope, which has the step and abundance, with its rates added; and the next step's memory."""
        stream, time = Stream(memory["stream"]), scope.values[TIME]
        words = stream.take(len(self._random) + len(self.pickers))
        chances = self._copula.chances(words[: len(self._random)], memory["scores"], self._autocorrelations(time))
        chains, rows, next_rows = iter(memory["rows"]), {}, []
        for picker, word in zip(self.pickers, words[len(self._random) :], strict=True):
            rows[picker] = next(chains) if picker.chain else picker.pick(word, time)
            if picker.chain:
                next_rows.append(picker.following(word, rows[picker]))
        drawn = self._evaluate(
            scope,
            lambda name, distribution, inner, place: draw(distribution, inner, place, chances[name]),
            lambda picker, table: look_up(rows[picker], table),
            lambda picker, column: choose(rows[picker], [column])[0],
        )
        scores = [chances[name].node for name in self._copula.names] if self._copula.has_memory else []
        return drawn, {"stream": stream.state, "scores": scores, "rows": next_rows}

    def at_means(self, scope: Scope) -> Scope:
        """As `draw`, with each draw at its mean. An expression is evaluated at the means of its terms."""
        return self._evaluate(
            scope.unchecked(),
            lambda name, distribution, inner, place: mean_of(distribution, inner, place),
            lambda picker, table: picker.means(table),
            lambda picker, column: fn.dot(picker.shares, column),
        )

    def _evaluate(
        self,
        scope: Scope,
        sample: Callable[[str, Distribution, Scope, str], Node],
        from_numbers: Callable[[Picker, np.ndarray], Sequence[Node]],
        from_nodes: Callable[[Picker, Sequence[Node]], Node],
    ) -> Scope:
        values = dict(scope.values)
        scope = dataclasses.replace(scope, values=values)
        for picker in self.pickers:
            numeric = _numeric(picker.yearly.columns)
            table = np.array(list(numeric.values()), dtype=float).reshape(len(numeric), picker.count).T
            values |= zip(numeric, from_numbers(picker, table), strict=True)
        for name in self._order:
            if name in self._columns and name not in values:
                picker = self._columns[name]
                column = zip(picker.yearly.labels, picker.yearly.columns[name], strict=True)
                values[name] = from_nodes(picker, [scope.evaluate(x, f"model.matrices.{label}") for label, x in column])
            self._apply_pieces(name, scope, values, sample)
            for event, catastrophe in self._design.catastrophes.items():
                if name in catastrophe.rates:
                    place = f"catastrophes.{event}.rates.{name}"
                    values[name] = values[name] * _factor(scope, values[event], catastrophe.rates[name], place)
        return scope

    def _apply_pieces(
        self, name: str, scope: Scope, values: dict[str, Node], sample: Callable[[str, Distribution, Scope, str], Node]
    ) -> None:
        time, pieces = values[TIME], self._pieces[name]
        for k, piece in enumerate(pieces):
            applies = fn.less_or_equal(piece.start, time) if piece.start else scope.graph.node(1)
            inner = scope if piece.start < self._steps else scope.unchecked()
            if inner.living is not None:
                # A value matters until a definition replaces it without using it.
                end = next((later.start for later in pieces[k + 1 :] if not later.builds_on_earlier), None)
                current = 1 if end is None else fn.less(time, end)
                inner = dataclasses.replace(inner, living=inner.living * (applies * current))
            if k == 0 and name in self._design.catastrophes:
                inner.bounded(
                    self._design.catastrophes[name].probability, f"{piece.place}.probability", 0, 1, "from 0 to 1"
                )
                inner = inner.unchecked()
            if isinstance(piece.definition, Distribution):
                value = sample(name, piece.definition, inner, piece.place)
            else:
                value = inner.evaluate(piece.definition, piece.place)
                require_finite(inner, value, piece.place, piece.definition)
            values[name] = fn.where(applies, value, values.get(name, value))


def _factor(scope: Scope, happens: Node, expression: float | str, place: str) -> Node:
    """What a catastrophe multiplies a rate by. At the mean rates, `happens` is its probability."""
    factor = scope.evaluate(expression, place)
    if factor.block is happens.block:
        # It need only make sense in the steps that are struck.
        factor = fn.where(happens, factor, 1.0)
    require_finite(scope, factor, place, expression)
    return (1 - happens) + happens * factor


def _is_random(piece: _Piece) -> bool:
    return isinstance(piece.definition, Distribution)


def _numeric(columns: Mapping[str, Sequence[float | str]]) -> dict[str, Sequence[float | str]]:
    return {name: column for name, column in columns.items() if str not in map(type, column)}
