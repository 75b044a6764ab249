"""The grid of scenarios. They are numbered in C order: the last axis changes fastest."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, model_validator

from fastdemog._spec.base import Expression, Identifier, Identifiers, Number, Spec, distinct, either
from fastdemog._spec.expressions import Objection

MOST_AXES = 16
MOST_SCENARIOS = 10_000_000


class _Steps(Spec):
    first: Number
    last: Number
    by: Number

    @model_validator(mode="after")
    def _reaches(self) -> Self:
        first, last, by = self._decimals()
        if by == 0 or not 0 <= (last - first) / by < MOST_SCENARIOS:
            problem = f"steps of {self.by} from {self.first} to {self.last} do not make 1 to {MOST_SCENARIOS:,} values"
            raise Objection(problem, "Change `by`.")
        return self

    def _decimals(self) -> list[Fraction]:
        """As written, so that 0.05 by 0.05 reaches the very number that a user writes as 0.15."""
        return [Fraction(repr(number)) for number in (self.first, self.last, self.by)]

    def __len__(self) -> int:
        first, last, by = self._decimals()
        return (last - first) // by + 1

    def _values(self) -> Sequence[float]:
        first, _, by = self._decimals()
        unit = math.lcm(first.denominator, by.denominator)
        multiples = range(int(first * unit), int((first + len(self) * by) * unit), int(by * unit))
        if all(isinstance(number, int) for number in (self.first, self.by)) and abs(self.last) < 2**63:
            return tuple(multiples)
        return distinct(tuple(multiple / unit for multiple in multiples))


def _not_empty(options: Mapping[str, Any]) -> Mapping[str, Any]:
    distinct(list(options))
    return options


_NUMBERS = Annotated[Sequence[Number], AfterValidator(distinct)]
_OPTIONS = Annotated[Mapping[Identifier, Mapping[Identifier, Expression]], AfterValidator(_not_empty)]


def _form(value: Any) -> Any:
    if isinstance(value, Mapping):
        return _OPTIONS if all(isinstance(item, Mapping) for item in value.values()) else _Steps
    return Identifiers if isinstance(value, tuple) and value and isinstance(value[0], str) else _NUMBERS


#: Numbers, labels, or for each label the parameters that it sets.
Axis: TypeAlias = Annotated[Sequence[float] | Sequence[str] | Mapping[str, Any], either(_form)]


def _within_limits(grid: Mapping[str, Any]) -> Mapping[str, Axis]:
    """Steps become their values only now, so that too large a grid is refused at once."""
    if len(grid) > MOST_AXES:
        raise Objection(f"there are {len(grid)} axes, above the limit of {MOST_AXES}", "Use fewer.")
    if (count := scenario_count(grid)) > MOST_SCENARIOS:
        problem = f"its axes make {count:,} scenarios, above the limit of {MOST_SCENARIOS:,}"
        raise Objection(problem, "Use fewer values, or draw parameters from distributions.")
    for name in grid:
        if "/" in name or not (name[0].isalnum() or name[0] == "_") or name != name.strip():
            problem = f"the axis {name!r} cannot name a dimension of a netCDF file"
            raise Objection(problem, "Start it with a letter, and leave out slashes.")
    return {name: axis._values() if isinstance(axis, _Steps) else axis for name, axis in grid.items()}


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
