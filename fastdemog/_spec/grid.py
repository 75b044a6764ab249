"""The grid of scenarios. They are numbered in C order: the last axis changes fastest."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import AfterValidator

from fastdemog._spec.base import Expression, Identifier, Identifiers, Number, Spec, distinct, either
from fastdemog._spec.expressions import Objection

MOST_AXES = 16
MOST_SCENARIOS = 10_000_000


class _Steps(Spec):
    first: Number
    last: Number
    by: Number


def _expand(steps: _Steps) -> tuple[float, ...]:
    """In decimal arithmetic, so that 0.05 by 0.05 reaches the very number that a user writes as 0.15."""
    first, last, by = (Decimal(repr(number)) for number in (steps.first, steps.last, steps.by))
    if by == 0 or not 0 <= (last - first) / by < MOST_SCENARIOS:
        problem = f"steps of {steps.by} from {steps.first} to {steps.last} do not make 1 to {MOST_SCENARIOS:,} values"
        raise Objection(problem, "Change `by`.")
    kind = int if isinstance(steps.first + steps.by, int) else float
    return tuple(kind(first + k * by) for k in range(int((last - first) / by) + 1))


def _not_empty(options: Mapping[str, Any]) -> Mapping[str, Any]:
    distinct(list(options))
    return options


_NUMBERS = Annotated[Sequence[Number], AfterValidator(distinct)]
_STEPS = Annotated[_Steps, AfterValidator(_expand)]
_OPTIONS = Annotated[Mapping[Identifier, Mapping[Identifier, Expression]], AfterValidator(_not_empty)]


def _form(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _OPTIONS if all(isinstance(item, Mapping) for item in value.values()) else _STEPS
    return Identifiers if isinstance(value, tuple) and value and isinstance(value[0], str) else _NUMBERS


#: Numbers, labels, or for each label the parameters that it sets.
Axis: TypeAlias = Annotated[Sequence[float] | Sequence[str] | Mapping[str, Any], either(_form)]


def _within_limits(grid: Mapping[str, Axis]) -> Mapping[str, Axis]:
    if len(grid) > MOST_AXES:
        raise Objection(f"there are {len(grid)} axes, above the limit of {MOST_AXES}", "Use fewer.")
    if (count := scenario_count(grid)) > MOST_SCENARIOS:
        problem = f"its axes make {count:,} scenarios, above the limit of {MOST_SCENARIOS:,}"
        raise Objection(problem, "Use fewer values, or draw parameters from distributions.")
    for name in grid:
        if "/" in name or not (name[0].isalnum() or name[0] == "_") or name != name.strip():
            problem = f"the axis {name!r} cannot name a dimension of a netCDF file"
            raise Objection(problem, "Start it with a letter, and leave out slashes.")
    return grid


Grid: TypeAlias = Annotated[Mapping[Identifier, Axis], AfterValidator(_within_limits)]


def scenario_count(grid: Grid) -> int:
    return math.prod(len(axis) for axis in grid.values())


def coordinates(grid: Grid) -> dict[str, np.ndarray]:
    return {name: np.array(list(axis)) for name, axis in grid.items()}


def strides(grid: Grid) -> dict[str, int]:
    """How many scenarios pass before each axis moves on."""
    sizes = [len(axis) for axis in grid.values()]
    return {name: math.prod(sizes[k + 1 :]) for k, name in enumerate(grid)}


def describe_scenario(grid: Grid, scenario: int) -> str:
    steps = strides(grid)
    return ", ".join(f"{name} = {list(axis)[scenario // steps[name] % len(axis)]}" for name, axis in grid.items())
