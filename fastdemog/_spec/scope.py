"""Giving expressions their meaning: names become nodes of a graph."""

import dataclasses
import functools
import graphlib
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fastdemog._errors import listing, refuse, shorten, suggest
from fastdemog._spec.expressions import Call, Label, Name, parse
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import Checks, Explanation
from fastdemog._tape.graph import Graph, Node

_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": fn.power,
    "%": fn.modulo,
    "<": fn.less,
    "<=": fn.less_or_equal,
    ">": lambda a, b: fn.less(b, a),
    ">=": lambda a, b: fn.less_or_equal(b, a),
    "==": fn.equal,
    "!=": lambda a, b: 1 - fn.equal(a, b),
    "abs": fn.absolute,
    "min": lambda *values: functools.reduce(fn.minimum, values),
    "max": lambda *values: functools.reduce(fn.maximum, values),
    **{f.__name__: f for f in (fn.exp, fn.expm1, fn.log, fn.log1p, fn.sqrt, fn.logit, fn.logistic, fn.floor, fn.where)},
}


@dataclass(frozen=True)
class LabelAxis:
    """A grid axis whose values are labels."""

    name: str
    labels: tuple[str, ...]
    #: The scenario's position on it.
    index: Node
    #: The scenario's label. Calling this gives each label a tape of its own, so it is for changes of structure.
    label: Callable[[], str]


@dataclass(frozen=True)
class Scope:
    graph: Graph
    values: Mapping[str, Node] = field(default_factory=dict)
    axes: Mapping[str, LabelAxis] = field(default_factory=dict)
    #: Names that exist but cannot be used here, each with the reason and the remedy.
    barred: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    #: Every name that the study defines, to suggest in place of a misspelt one.
    defined: Sequence[str] = ()
    #: A broken check stops the run. A broken caution, which must hold per scenario, is a warning.
    checks: Checks | None = None
    cautions: Checks | None = None
    #: Within a step: its number, and a node that is positive where its values matter.
    time: Node | None = None
    living: Node | None = None

    def extended(self, values: Mapping[str, Node]) -> "Scope":
        return dataclasses.replace(self, values={**self.values, **values})

    def unchecked(self) -> "Scope":
        return dataclasses.replace(self, checks=None, cautions=None)

    def evaluate(self, expression: float | str, place: str) -> Node:
        if not isinstance(expression, str):
            return self.graph.node(expression)
        stack: list[Node | LabelAxis | Label] = []
        for term in parse(expression):
            if isinstance(term, Call):
                stack[-term.arguments :] = [self._call(term.function, stack[-term.arguments :], place)]
            elif isinstance(term, Name):
                stack.append(self.axes[term.text] if term.text in self.axes else self.value(term.text, place))
            else:
                stack.append(term if isinstance(term, Label) else self.graph.node(term))
        return _number(stack[0], place)

    def value(self, name: str, place: str) -> Node:
        if name in self.values:
            return self.values[name]
        if name in self.barred:
            raise refuse(place, f"{shorten(name)} {self.barred[name][0]}", self.barred[name][1])
        remedy = suggest(name, dict.fromkeys([*self.defined, *self.values, *self.axes, *self.barred]))
        raise refuse(place, f"{shorten(name)} is not defined under [parameters], [grid] or [rates]", remedy)

    def _call(self, function: str, arguments: Sequence[Node | LabelAxis | Label], place: str) -> Node:
        match function, arguments:
            case ("==" | "!=", [LabelAxis() as axis, Label(label)] | [Label(label), LabelAxis() as axis]):
                arguments = [axis.index, self.graph.node(self._position(axis, label, place))]
        return _FUNCTIONS[function](*(_number(argument, place) for argument in arguments))

    def _position(self, axis: LabelAxis, label: str, place: str) -> int:
        if label in axis.labels:
            return axis.labels.index(label)
        problem, remedy = f"the axis {axis.name} has no label {shorten(label)}", suggest(label, axis.labels)
        if len(axis.labels) > 1:
            raise refuse(place, problem, remedy)
        # The user may have cut the axis down, to look at one option.
        self.warn(place, f"{problem}, so the two are never equal", remedy)
        return -1

    def require(
        self, values: Sequence[Node], low: float, high: float, explain: Explanation, details: Sequence[Node] = ()
    ) -> None:
        """Refuse the study, before the run if possible, unless low <= value <= high."""
        if self.checks is not None:
            self.checks.within(values, low, high, explain, details=details, living=self.living, time=self.time)

    def caution(
        self, values: Sequence[Node], low: float, high: float, explain: Explanation, details: Sequence[Node] = ()
    ) -> None:
        """Warn before the run unless low <= value <= high. Values that vary within a scenario are passed over."""
        if self.cautions is not None:
            known = [value if value.block is self.graph.scenarios else self.graph.node(low) for value in values]
            self.cautions.within(known, low, high, explain, details=details)

    def warn(self, place: str, problem: str, remedy: str) -> None:
        """A caution that applies to every scenario."""
        self.caution([self.graph.node(1)], 0, 0, lambda *_: (place, problem, remedy))

    def bounded(self, expression: float | str, place: str, low: float, high: float, rule: str) -> Node:
        """An expression's value, which is required to be in a range that `rule` words: "from 0 to 1"."""
        node = self.evaluate(expression, place)
        subject = f"{shorten(expression)} is" if isinstance(expression, str) else "the value is"
        self.require(
            [node], low, high, lambda _, x, __: (place, f"{subject} {x:.6g}, not {rule}", "Keep it in that range.")
        )
        return node


def _number(value: Node | LabelAxis | Label, place: str) -> Node:
    if isinstance(value, Node):
        return value
    if isinstance(value, Label):
        problem = f"the label {shorten(value.text)} is used as a number"
        raise refuse(place, problem, "Compare it with a grid axis of labels, or put a name in `backticks`.")
    problem = f"the axis {value.name} has labels, not numbers"
    raise refuse(place, problem, f"Compare it with one, as in {value.name} == '{value.labels[0]}'.")


def in_order(needs: Mapping[str, Iterable[str]], section: str) -> list[str]:
    """The names, each after those that it needs."""
    sorter = graphlib.TopologicalSorter({name: [n for n in needed if n in needs] for name, needed in needs.items()})
    try:
        return list(sorter.static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        problem = f"the definitions go in a circle ({listing(cycle)})"
        raise refuse(f"{section}.{cycle[0]}", problem, "Define one of them without the others.") from None
