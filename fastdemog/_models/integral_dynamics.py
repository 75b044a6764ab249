"""An integral model bound to a graph."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from fastdemog._errors import refuse, shorten
from fastdemog._models.dynamics import LARGEST_ENTRY, Dynamics, Eigen
from fastdemog._models.integral import IntegralModel, Kernel
from fastdemog._models.integral_cells import products
from fastdemog._models.integral_links import Factor, Layout, Movement
from fastdemog._models.power_iteration import MOST_ITERATIONS, dominant_vector
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._tape.loops import Loop

#: Of the product of a transition's factors. It keeps a step from overflowing.
_LARGEST_PRODUCT = 1e90
#: Added to each cell's stable share, so that a kernel is judged even if its own faults empty its sources.
_TRACE = 1e-12


@dataclasses.dataclass(frozen=True)
class _Route:
    """A transition at given rates, between stretches of the population's cells."""

    sources: range
    targets: range
    links: Sequence[Factor | Movement]
    #: The cells that come out of the last link. A stage without the trait takes their sum.
    width: int

    def forward(self, vector: Sequence[Node]) -> Sequence[Node]:
        part = vector[self.sources.start : self.sources.stop]
        for link in self.links:
            part = link.forward(part)
        return part if len(part) == len(self.targets) else [fn.total(part)]

    def backward(self, vector: Sequence[Node]) -> Sequence[Node]:
        part = [vector[cell] for cell in self.targets] * (self.width // len(self.targets))
        for link in reversed(self.links):
            part = link.backward(part)
        return part


class _Deferred(Sequence[Node]):
    """Nodes that are built only if they are read."""

    def __init__(self, build: Callable[[], list[Node]]) -> None:
        self._build = build

    @cached_property
    def _nodes(self) -> list[Node]:
        return self._build()

    def __len__(self) -> int:
        return len(self._nodes)

    def __getitem__(self, index: Any) -> Any:
        return self._nodes[index]


class IntegralDynamics(Dynamics):
    has_matrix = False

    def __init__(self, model: IntegralModel, constants: Scope, rates: Sequence[str]) -> None:
        sizes = [model._cells_of(stage) for stage in model.stages]
        super().__init__(constants, rates, model.stages, [k for k, size in enumerate(sizes) for _ in range(size)])
        self.model, self.layout = model, Layout(model, self.graph)
        bounds = itertools.pairwise([0, *itertools.accumulate(sizes)])
        self._spans = {stage: range(*pair) for stage, pair in zip(model.stages, bounds, strict=True)}
        self._known_routes: dict[tuple[Node, ...], list[_Route]] = {}
        self._eigens: dict[tuple[Node, ...], Eigen] = {}

    def _routes(self, values: Scope) -> list[_Route]:
        key = tuple(values.values[name] for name in self.rates)
        if key not in self._known_routes:
            scope = self.layout.with_trait(values)
            for name in self.model._function_order():
                scope = scope.extended({name: scope.evaluate(self.model.functions[name], f"model.functions.{name}")})
            self._known_routes[key] = [self._route(k, scope) for k in range(len(self.model.transitions))]
        return self._known_routes[key]

    def _route(self, index: int, scope: Scope) -> _Route:
        transition = self.model.transitions[index]
        sources, targets = self._spans[transition.from_stage], self._spans[transition.to_stage]
        largest = min(LARGEST_ENTRY, _LARGEST_PRODUCT ** (1 / len(transition.through)))
        formulas, width = self.layout.formulas, len(sources)
        links: list[Factor | Movement] = []
        for number, link in enumerate(transition.through, 1):
            place = (
                f"model.transitions, item {index + 1} (from '{transition.from_stage}' to '{transition.to_stage}'), "
                f"through, item {number}"
            )
            if isinstance(link, Kernel):
                links.append(Movement(self.layout, place, link, scope, width))
                width = formulas.count
            else:
                links.append(Factor(self.layout, place, link, formulas.cells(scope.evaluate(link, place)), largest))
        return _Route(sources, targets, links, width)

    def _summed(self, parts: Sequence[tuple[range, Sequence[Node]]]) -> list[Node]:
        terms: list[list[Node]] = [[] for _ in self.cells]
        for cells, nodes in parts:
            for cell, node in zip(cells, nodes, strict=True):
                terms[cell].append(node)
        return [fn.total(nodes or [self.zero]) for nodes in terms]

    def _project(self, values: Scope, vector: Sequence[Node]) -> list[Node]:
        return self._summed([(route.targets, route.forward(vector)) for route in self._routes(values)])

    def _project_back(self, rates: Sequence[Node], vector: Sequence[Node]) -> list[Node]:
        """Aᵀ v, for any vector v."""
        spared = products(vector, self.spared(rates))
        return self._summed([(route.sources, route.backward(spared)) for route in self._routes(self.scope(rates))])

    def growth(self, rates: Sequence[Node], structure: Sequence[Node]) -> Node:
        """From the column sums, so that derivatives by the cells need no kernel of their own."""
        return fn.dot(self._project_back(rates, [self.graph.node(1)] * self.size), structure)

    def _settle(self, rates: Sequence[Node]) -> tuple[list[Node], Node]:
        return dominant_vector(self.graph, self.size, lambda vector: self.project(rates, vector))

    def eigen(self, rates: Sequence[Node]) -> Eigen:
        """NaN where the iteration does not settle."""
        if tuple(rates) not in self._eigens:
            shares, unsettled = self._settle(rates)
            right = products(shares, [fn.where(unsettled, math.nan, 1 / fn.total(shares))] * self.size)
            if not isinstance(unsettled.block, Loop):
                problem = f"its structure is not yet stable after {MOST_ITERATIONS:,} steps"
                remedy = "Look for stages or sizes that hardly mix, or give run.initial by stage."
                self.constants.require([unsettled], 0, 0, lambda *_: ("model", problem, remedy))

            def left() -> list[Node]:
                values, moving = dominant_vector(
                    self.graph, self.size, lambda vector: self._project_back(rates, vector)
                )
                return products(values, [fn.where(moving, math.nan, 1 / fn.dot(values, right))] * self.size)

            self._eigens[tuple(rates)] = Eigen(fn.total(self.project(rates, right)), right, _Deferred(left))
        return self._eigens[tuple(rates)]

    def on_mesh(self, vector: Sequence[Node]) -> list[list[Node]]:
        """A row of cells for each stage. That of a stage without the trait is NaN."""
        missing = [self.graph.node(math.nan)] * self.model.trait.cells
        return [[vector[cell] for cell in span] if len(span) > 1 else missing for span in self._spans.values()]

    def spread(self, abundance: Sequence[Node]) -> list[Node]:
        """Cells from abundance by stage, shared as `initial_shape` says, or else evenly."""
        pairs = zip(self.stages, abundance, strict=True)
        return [count * share for stage, count in pairs for share in self._shape(stage)]

    def _shape(self, stage: str) -> list[Node]:
        if stage not in self.model.initial_shape:
            return [self.graph.node(1 / len(self._spans[stage]))] * len(self._spans[stage])
        place, expression = f"model.initial_shape.{stage}", self.model.initial_shape[stage]
        weights = self.layout.formulas.cells(self.layout.with_trait(self.constants).evaluate(expression, place))
        weights = weights * (len(self._spans[stage]) // len(weights))
        total = fn.total(weights)
        self.layout.require(self.constants, weights, 0, LARGEST_ENTRY, place, "the value")
        self.layout.require(self.constants, [total], 1e-300, math.inf, place, "the sum over the cells")
        return [weight / total for weight in weights]

    def check(self, step: Scope, rates: Sequence[Node]) -> None:
        for name in (self.model.trait.name, *self.model.functions):
            if name in step.values or name in step.axes:
                place = f"model.functions.{name}" if name in self.model.functions else "model.trait.name"
                problem = f"{shorten(name)} is also a parameter, an axis, a rate, a stage, the step or total abundance"
                raise refuse(place, problem, "Give each name one meaning.")
        for route in self._routes(self.scope(rates)):
            for link in route.links:
                link.check(step)

    def check_survival(self, scope: Scope, rates: Sequence[Node], *, strictly: bool) -> None:
        """Here it is the mesh that can lose individuals, or make them."""
        if self.model.eviction != "warn" and self.model.rule != "midpoint":
            return
        stable = [share + _TRACE for share in self._settle(rates)[0]]
        for route in self._routes(self.scope(rates)):
            part = stable[route.sources.start : route.sources.stop]
            for link in route.links:
                if isinstance(link, Movement):
                    link.caution(scope, part)
                part = link.forward(part)
