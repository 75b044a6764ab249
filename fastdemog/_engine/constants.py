"""What stays the same through a replicate: the scenario's place in the grid, parameters and posterior draws."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fastdemog._engine.copula import Copula
from fastdemog._engine.design import TIME, TOTAL, Design
from fastdemog._engine.distributions import draw, mean_of
from fastdemog._engine.streams import Stream, uniform_index
from fastdemog._errors import refuse, shorten
from fastdemog._spec import grid
from fastdemog._spec.environment import Distribution, names_needed
from fastdemog._spec.expressions import names_in
from fastdemog._spec.scope import LabelAxis, Scope, in_order
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import LARGEST
from fastdemog._tape.graph import Node
from fastdemog._tape.tables import choose, look_up


def grid_scope(design: Design, empty: Scope, label_of: Callable[[str], str]) -> Scope:
    """The grid's axes. `label_of` gives the label of an axis in the scenarios that this graph is for."""
    graph, values, axes = empty.graph, {}, {}
    for name, stride in grid.strides(design.grid).items():
        axis = list(design.grid[name])
        index = fn.modulo(fn.floor(graph.scenario / stride), len(axis)) if len(axis) > 1 else graph.node(0)
        if isinstance(axis[0], str):
            axes[name] = LabelAxis(name, tuple(map(str, axis)), index, functools.partial(label_of, name))
        else:
            (values[name],) = look_up(index, np.array(axis, dtype=float)[:, None])
    constants, defined = dict(design._constant_definitions()), list(design._definitions())
    changing = [TIME, TOTAL, *design.model._stage_names(), *(name for name in defined if name not in constants)]
    why = "changes through time, and this place needs a constant", "Move the definition to [rates], or use a parameter."
    return dataclasses.replace(empty, values=values, axes=axes, defined=defined, barred=dict.fromkeys(changing, why))


def uncertain_names(design: Design) -> list[str]:
    """The parameters that differ between replicates, other than the model's own."""
    drawn = [name for name, definition in design.parameters.items() if isinstance(definition, Distribution)]
    return [*drawn, *((design.posterior and design.posterior.draws) or {})]


def constant_scope(design: Design, scope: Scope, stream: Stream | None, replicate: Node) -> Scope:
    """The grid's scope with every parameter. Without a stream, those that are uncertain are at their means."""
    if (posterior := design.posterior) and posterior.draws:
        scope = scope.extended(_posterior_draw(posterior.draws, stream, replicate, cycle=posterior.order == "cycle"))
    if own_draws := design.model._draws():
        scope = scope.extended(_posterior_draw(own_draws, stream, replicate, cycle=False))
    options = _options(design)
    drawn = [name for name, definition in design.parameters.items() if isinstance(definition, Distribution)]
    needs = {name: names_needed(definition) for name, definition in design.parameters.items()}
    needs |= {name: names_in(*by_label) for name, (_, by_label) in options.items()}
    among = names_in(*(r for c in design.correlations if set(c.between) <= set(drawn) for r in c._pairs().values()))
    needs |= {name: needs[name] + among for name in drawn}
    values = dict(scope.values)
    scope = dataclasses.replace(scope, values=values)
    chances = None
    for name in in_order(needs, "parameters"):
        place, definition = f"parameters.{name}", design.parameters.get(name, 0)
        if name in options:
            axis, by_label = options[name]
            place, labels = f"grid.{axis}.{name}", scope.axes[axis].labels
            column = [
                scope.evaluate(value, f"grid.{axis}.{label}.{name}")
                for label, value in zip(labels, by_label, strict=True)
            ]
            (values[name],) = choose(scope.axes[axis].index, [column])
        elif not isinstance(definition, Distribution):
            values[name] = scope.evaluate(definition, place)
        elif definition.autocorrelation is not None:
            raise refuse(place, "a parameter is drawn once, so it has no autocorrelation", "Move it to [rates].")
        elif stream is None:
            values[name] = mean_of(definition, scope, place)
        else:
            chances = chances or Copula(scope, drawn, design.correlations, {}).chances(stream.take(len(drawn)))
            values[name] = draw(definition, scope, place, chances[name])
        require_finite(scope, values[name], place, definition)
    return scope


def require_finite(scope: Scope, value: Node, place: str, definition: object) -> None:
    subject = shorten(definition) if isinstance(definition, str) else "the value"
    remedy = "Look for a division by 0, an overflow, or the logarithm or root of a negative number."
    scope.require(
        [value], -LARGEST, LARGEST, lambda _, x, __: (place, f"{subject} is {x}, not a finite number", remedy)
    )


def _posterior_draw(
    draws: Mapping[str, Sequence[float]], stream: Stream | None, replicate: Node, *, cycle: bool
) -> dict[str, Node]:
    table = np.array(list(draws.values()), dtype=float).T
    if stream is None:
        return dict(zip(draws, map(replicate.graph.node, table.mean(axis=0)), strict=True))
    index = fn.modulo(replicate, len(table)) if cycle else uniform_index(stream.take(1)[0], len(table))
    return dict(zip(draws, look_up(index, table), strict=True))


def _options(design: Design) -> dict[str, tuple[str, list[float | str]]]:
    """For each parameter that the labels of an axis set: that axis, and the value for each label."""
    found: dict[str, tuple[str, list[float | str]]] = {}
    for axis, options in design.grid.items():
        if not isinstance(options, Mapping):
            continue
        for name in dict.fromkeys(name for option in options.values() for name in option):
            default = design.parameters.get(name)
            if name in found or isinstance(default, Distribution):
                other = f"set by the axis {found[name][0]} too" if name in found else "drawn under [parameters]"
                raise refuse(f"grid.{axis}", f"{shorten(name)} is {other}", "Set it in one place.")
            for label, option in options.items():
                if name not in option and default is None:
                    problem = f"{shorten(name)} is set by other labels but not by this one"
                    remedy = "Set it there, or give it a default under [parameters]."
                    raise refuse(f"grid.{axis}.{label}", problem, remedy)
            found[name] = axis, [option.get(name, default) for option in options.values()]
    return found
