"""What the designs of transient LTRE share."""

import fnmatch
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._analyses.paths import between, integrate, scaled
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.trajectory import Trajectory
from fastdemog._errors import refuse, shorten, suggest, warn
from fastdemog._models.dynamics import Dynamics
from fastdemog._spec.base import Identifier, Identifiers
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import gradient
from fastdemog._tape.graph import Block, Node
from fastdemog._variables import Variable, declare

#: How near exact contributions come to their target, relative to it.
EXACTNESS = 1e-9
#: What rounding alone can leave, relative to the growth rates whose difference is the target.
_ROUNDING = 1e-13
#: One piece is then exact for entries that are products of up to nine rates.
_POINTS = 5

StageSensitivity = Literal["relative", "column-sum"]
declare_sampled = functools.partial(declare, per_sample=True)


class Ltre(Analysis):
    #: "first-order" is as published. "exact" integrates the sensitivities, so that the contributions leave no residual.
    method: Literal["first-order", "exact"] = "first-order"
    #: Names for sums of contributions, each with its members. `*` in a member stands for any text.
    groups: Mapping[Identifier, Identifiers] = {}

    def _group_sums(self, results: Results, labels: Sequence[str], parts: Sequence[Node]) -> list[Node]:
        """A sum for each label of the dimension `group`, which analyses share: NaN for those of another."""
        names = list(dict.fromkeys([*map(str, results.coordinates.get("group", ())), *self.groups]))
        results.label(group=names)
        by_label = dict(zip(labels, parts, strict=True))
        return [
            fn.total(by_label[label] for label in _members(name, self.groups[name], labels))
            if name in self.groups
            else results.graph.node(math.nan)
            for name in names
        ]


def _members(group: str, patterns: Sequence[str], labels: Sequence[str]) -> list[str]:
    members = []
    for pattern in patterns:
        found = [pattern] if pattern in labels else [label for label in labels if fnmatch.fnmatchcase(label, pattern)]
        if not found:
            problem = f"{shorten(pattern)} is not among the parameters of this design"
            raise refuse(f"groups.{group}", problem, suggest(pattern, labels))
        members += found
    return list(dict.fromkeys(members))


class Recorder:
    """Stores results of one or two trajectories, as NaN where a population died out."""

    def __init__(self, results: Results, *trajectories: Trajectory) -> None:
        self._results, self._trajectories = results, list({id(each): each for each in trajectories}.values())
        #: Whether anything but the projection moves a population.
        self.has_remainder = any(each.growth is not each.projected_growth for each in trajectories)

    def masked(self, nodes: Any) -> Any:
        for trajectory in self._trajectories:
            nodes = if_persisted(trajectory, nodes)
        return nodes

    def __call__(self, variable: Variable, nodes: Any) -> None:
        self._results.per_replicate(variable, self.masked(nodes))

    def count_inexact(self, variable: Variable, misses: Node) -> None:
        """Store how many replicates have any `misses`, and warn of the first."""
        name, unsaid = variable.name, [True]
        self._results.reduced(name, self.masked(fn.less(0, misses)))

        def count(summary: Summary) -> dict[str, np.ndarray]:
            counts = np.nan_to_num(summary.mean(name) * summary.count(name)).round()
            if counts.any() and unsaid and unsaid.pop():
                warn(
                    f"Some exact contributions miss their target by more than {EXACTNESS:g} of it; `{name}` counts "
                    "them. The usual cause is a jump in the matrix, from where, floor or a comparison. The residual "
                    "holds what is left; to attribute it, make the entry that jumps a rate of its own. An infinite "
                    "slope, as of a root at 0, does the same."
                )
            return {name: counts}

        self._results.derive([variable], count)


def is_inexact(residual: Node, target: Node, size: Node | float) -> Node:
    """`size` is that of the numbers whose rounding the target inherits."""
    return fn.less(fn.absolute(target) * EXACTNESS + size * _ROUNDING, fn.absolute(residual))


def growth_at(dynamics: Dynamics, parameters: Sequence[Node]) -> Node:
    count = len(dynamics.rates)
    return dynamics.growth(parameters[:count], parameters[count:])


def sensitivities(dynamics: Dynamics, parameters: Sequence[Node], convention: StageSensitivity) -> list[Node]:
    """Of realised growth, to the rates and then to each cell's share."""
    count = len(dynamics.rates)
    growth, slopes = gradient(lambda moved: growth_at(dynamics, moved), parameters)
    return [*slopes[:count], *(slope - growth if convention == "relative" else slope for slope in slopes[count:])]


def by_parameter(dynamics: Dynamics, parts: Sequence[Node]) -> list[Node]:
    """Values of the rates and the cells, with those of a stage's cells summed."""
    count = len(dynamics.rates)
    return [*parts[:count], *dynamics.by_stage(parts[count:])]


def first_order_parts(
    dynamics: Dynamics, start: Sequence[Node], end: Sequence[Node], convention: StageSensitivity
) -> list[Node]:
    """Each parameter's part in the change of growth, from the sensitivities half-way."""
    slopes = sensitivities(dynamics, between(start, end, 0.5), convention)
    return by_parameter(dynamics, [scaled(b - a, slope) for a, b, slope in zip(start, end, slopes, strict=True)])


def exact_parts(
    dynamics: Dynamics, start: Sequence[Node], end: Sequence[Node], convention: StageSensitivity, block: Block
) -> list[Node]:
    parts = integrate(
        block,
        (growth_at(dynamics, start), growth_at(dynamics, end)),
        lambda position, _: growth_at(dynamics, between(start, end, position)),
        lambda position, _: sensitivities(dynamics, between(start, end, position), convention),
        [b - a for a, b in zip(start, end, strict=True)],
        points=_POINTS,
    )
    return by_parameter(dynamics, parts)
