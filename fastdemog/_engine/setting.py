"""One graph of a study, and what all its simulations share."""

import dataclasses
from collections.abc import Sequence

from fastdemog._engine.constants import grid_scope
from fastdemog._engine.design import TIME, TOTAL, Design
from fastdemog._errors import refuse
from fastdemog._models.base import Model
from fastdemog._models.dynamics import Dynamics
from fastdemog._spec import grid
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import Checks
from fastdemog._tape.graph import Graph, Node
from fastdemog._tape.loops import Loop


class Setting:
    """The graph serves every scenario that has the same labels as `scenario` on the axes in `structural`."""

    def __init__(self, design: Design, scenario: int = 0, *, closed_form: bool = True) -> None:
        self.design, self._scenario, self._closed_form = design, scenario, closed_form
        self.graph = Graph()
        self.checks, self.cautions = Checks(self.graph), Checks(self.graph)
        self.structural: set[str] = set()
        #: By its first step, each loop over the replicates' steps, with the carries of its environment.
        self.loops: dict[int, tuple[Loop, dict[str, list[Node]]]] = {}
        self.grid = grid_scope(design, Scope(self.graph, checks=self.checks, cautions=self.cautions), self._label)

    def _label(self, axis: str) -> str:
        self.structural.add(axis)
        labels = list(self.design.grid[axis])
        return str(labels[self._scenario // grid.strides(self.design.grid)[axis] % len(labels)])

    def bind(self, constants: Scope, model: Model | None = None) -> Dynamics:
        """The study's model, or another with the same rates, under the study's catastrophes."""
        dynamics = (model or self.design.model)._bind(constants, self.design._rate_names())
        dynamics.closed_form = self._closed_form
        for name, event in self.design.catastrophes.items():
            place, given = f"catastrophes.{name}.abundance", event.abundance
            if given is not None:
                shares = [given] * len(dynamics.stages) if isinstance(given, str | float | int) else given
                dynamics.thin_by(
                    name, [constants.bounded(x, place, 0, 1, "from 0 to 1") for x in per_stage(shares, dynamics, place)]
                )
        return dynamics


def per_stage(values: Sequence[float | str], dynamics: Dynamics, place: str) -> Sequence[float | str]:
    if len(values) != len(dynamics.stages):
        raise refuse(place, f"there are {len(values)} values for {len(dynamics.stages)} stages", "Give one for each.")
    return values


def step_scope(
    constants: Scope, dynamics: Dynamics, time: Node, counts: Sequence[Node], scale: Node, total: Node | None = None
) -> Scope:
    """The constants, with what a step's rates can depend on. A name that the study defines hides a stage."""
    stages = {name: count * scale for name, count in zip(dynamics.stages, dynamics.by_stage(counts), strict=True)}
    state = {TIME: time, TOTAL: (fn.total(counts) if total is None else total) * scale}
    return dataclasses.replace(constants, values={**stages, **constants.values, **state}, barred={})
