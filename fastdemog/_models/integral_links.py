"""The items of an integral model's transitions at given rates: linear maps that can also run backwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdemog._errors import shorten
from fastdemog._models.dynamics import LARGEST_ENTRY
from fastdemog._models.integral import IntegralModel, Kernel
from fastdemog._models.integral_cells import Formulas, products
from fastdemog._models.integral_kernels import Mesh, NormalKernel, mesh_of
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Graph, Node

#: Of a kernel's sd, in cells; or of a lognormal's log_sd.
_NARROWEST = 1e-6
#: Of a column that is to be scaled up. What its band leaves out stays below 1e-7 of it.
_LEAST_MASS = 1e-9
#: Shares of those who pass through a kernel, above which there is a warning.
MOST_EVICTED, MOST_UNRESOLVED = 0.001, 0.01


class Layout:
    """A model's mesh in a graph."""

    def __init__(self, model: IntegralModel, graph: Graph) -> None:
        self.model, trait = model, model.trait
        self.width = (trait.high - trait.low) / trait.cells
        edges = np.linspace(trait.low, trait.high, trait.cells + 1)
        self.points = (edges[:-1] + edges[1:]) / 2
        self.formulas = Formulas(graph, self.points)
        sides = np.array([-1e300, trait.low, trait.high, 1e300])
        #: By distribution: the cells; and the three stretches below the mesh, on it and above it.
        self.meshes: dict[str, tuple[Mesh, Mesh]] = {
            name: (
                mesh_of(graph, edges, logarithmic=logarithmic, integrated=model.rule == "integrated"),
                mesh_of(graph, sides, logarithmic=logarithmic, integrated=True),
            )
            for name, logarithmic in (("normal", False), ("lognormal", True))
        }

    def with_trait(self, values: Scope) -> Scope:
        """A scope whose expressions are formulas."""
        self.formulas.know(values.values.values())
        return values.extended({self.model.trait.name: self.formulas.trait})

    def where(self, cell: int, count: int) -> str:
        """For a message about one of `count` values."""
        return f" at {self.model.trait.name} = {self.points[cell]:.6g}" if count > 1 else ""

    def require(self, step: Scope, values: Sequence[Node], low: float, high: float, place: str, subject: str) -> None:
        def explain(cell: int, value: float, _: list[float]) -> tuple[str, str, str]:
            found = f"{subject} is {value:.6g}{self.where(cell, len(values))}"
            remedy = "Keep it in range over the whole mesh, with logistic(), exp() or max()."
            return place, f"{found}, but must be a number from {low:.3g} to {high:.3g}", remedy

        step.require(values, low, high, explain)


@dataclass(frozen=True)
class Factor:
    """Multiplies each cell."""

    layout: Layout
    place: str
    expression: float | str
    #: One for each cell, or one for all.
    values: list[Node]
    largest: float

    def forward(self, vector: Sequence[Node]) -> list[Node]:
        return products(self.values * (len(vector) // len(self.values)), vector)

    backward = forward

    def check(self, step: Scope) -> None:
        subject = shorten(self.expression) if isinstance(self.expression, str) else "the value"
        self.layout.require(step, self.values, 0, self.largest, self.place, subject)


class Movement:
    """Moves the trait by a kernel, with the model's correction for eviction."""

    def __init__(self, layout: Layout, place: str, kernel: Kernel, scope: Scope, arriving: int) -> None:
        """`arriving` is the number of cells before the move."""
        self._layout, self._place, self._arriving, self._graph = layout, place, arriving, scope.graph
        self._logarithmic, self._eviction = kernel.distribution == "lognormal", layout.model.eviction
        self._given = {key: scope.evaluate(text, f"{place}, {key}") for key, text in kernel._given().items()}
        mean, sd = self._given.values()
        if self._logarithmic and kernel.mean is not None:
            variance = fn.log1p(fn.power(sd / mean, 2))
            mean, sd = fn.log(mean) - variance * 0.5, fn.sqrt(variance)
        self._mean, self._sd = mean, sd
        meshes = layout.meshes[kernel.distribution]
        self._onto_cells, self._onto_sides = (NormalKernel(mesh, layout.formulas, mean, sd) for mesh in meshes)

    def _on_sides(self, *values: Node | float) -> list[Node]:
        """For each source, the mean of values that hold below the mesh, on it and above it."""
        return self._onto_sides.apply([self._graph.node(value) for value in values], transposed=True)

    @cached_property
    def _masses(self) -> list[Node]:
        return self._onto_cells.apply([self._graph.node(1)] * len(self._layout.points), transposed=True)

    @cached_property
    def _scales(self) -> list[Node]:
        """What makes each column sum to 1, with any share that goes to the ends."""
        if self._eviction == "truncate":
            return [1 / mass for mass in self._masses]
        if self._eviction == "ceiling" and self._layout.model.rule == "midpoint":
            pairs = zip(self._on_sides(0, 1, 0), self._masses, strict=True)
            return [fn.where(mass, inside / mass, 0.0) for inside, mass in pairs]
        return [self._graph.node(1)] * self._onto_cells.sources

    def _pooled(self, vector: Sequence[Node]) -> Sequence[Node]:
        """Where the next value does not depend on the present one, all cells move as one."""
        return vector if len(vector) == self._onto_cells.sources else [fn.total(vector)]

    def forward(self, vector: Sequence[Node]) -> list[Node]:
        vector = self._pooled(vector)
        moved = self._onto_cells.apply(products(self._scales, vector))
        if self._eviction == "ceiling":
            below, _, above = self._onto_sides.apply(vector)
            moved[0], moved[-1] = moved[0] + below, moved[-1] + above
        return moved

    def backward(self, vector: Sequence[Node]) -> list[Node]:
        values = products(self._scales, self._onto_cells.apply(vector, transposed=True))
        if self._eviction == "ceiling":
            values = [a + b for a, b in zip(values, self._on_sides(vector[0], 0, vector[-1]), strict=True)]
        return values * (self._arriving // len(values))

    def check(self, step: Scope) -> None:
        layout, place, cells = self._layout, self._place, self._layout.formulas.cells
        (mean_key, mean), (sd_key, sd) = self._given.items()
        narrowest = _NARROWEST * (layout.width if sd_key == "sd" else 1)
        layout.require(step, cells(sd), narrowest, LARGEST_ENTRY, place, f"`{sd_key}`")
        if self._logarithmic and mean_key == "mean":
            layout.require(step, cells(mean), 1 / LARGEST_ENTRY, LARGEST_ENTRY, place, "the lognormal's `mean`")
        else:
            for term in self._onto_cells.split or [mean]:
                layout.require(step, cells(term), -LARGEST_ENTRY, LARGEST_ENTRY, place, f"`{mean_key}`")
        if self._eviction == "truncate":
            self._require_mass(
                step, self._masses, 'Widen the mesh, or use eviction = "ceiling" or rule = "integrated".'
            )
        elif self._eviction == "ceiling" and layout.model.rule == "midpoint":
            kept = [a + b for a, b in zip(self._masses, self._on_sides(1, 0, 1), strict=True)]
            self._require_mass(step, kept, 'Use more cells, or rule = "integrated".')

    def _require_mass(self, step: Scope, masses: Sequence[Node], remedy: str) -> None:
        def explain(cell: int, mass: float, _: list[float]) -> tuple[str, str, str]:
            found = f"the kernel{self._layout.where(cell, len(masses))} puts {mass:.3g} of its probability on the cells"
            return self._place, f"{found}, too little to scale up to 1", remedy

        step.require(masses, _LEAST_MASS, np.inf, explain)

    def caution(self, scope: Scope, arriving: Sequence[Node]) -> None:
        """Warn if the mesh fails too many of those who arrive at this kernel."""
        model, width, vector = self._layout.model, self._layout.width, self._pooled(arriving)
        total = fn.total(vector)
        shares = products(vector, [1 / total] * len(vector))
        who = "of those who pass through this kernel, at the mean rates and the stable structure"

        def evicted(_: int, share: float, sides: list[float]) -> tuple[str, str, str]:
            side = f"below {model.trait.low:g}" if sides[0] > sides[1] else f"above {model.trait.high:g}"
            problem = f"eviction from the mesh, mostly {side}, loses {100 * share:.3g}% {who}"
            remedy = 'Widen model.trait, or set model.eviction to "truncate" or "ceiling" ("ignore" accepts the loss).'
            return self._place, problem, remedy

        def unresolved(_: int, share: float, __: list[float]) -> tuple[str, str, str]:
            problem = (
                f"the mesh is too coarse: the sd is below a cell's width, {width:.3g}, for {100 * share:.3g}% {who}"
            )
            return f"{self._place}, sd", problem, 'Raise model.trait.cells, or set model.rule = "integrated".'

        # No one may arrive at all; and a value that is no number is for the checks to refuse.
        def known(share: Node) -> list[Node]:
            return [fn.where(fn.finite(share), share, 0.0)]

        if model.eviction == "warn":
            below, _, above = self._onto_sides.apply(shares)
            scope.caution(known(below + above), -np.inf, MOST_EVICTED, evicted, [below, above])
        if model.rule == "midpoint":
            sd = self._sd * fn.exp(self._mean) if self._logarithmic else self._sd
            narrow = fn.dot(shares, self._onto_cells.by_source(fn.less(sd, width * (1 - 1e-9))))
            scope.caution(known(narrow), -np.inf, MOST_UNRESOLVED, unresolved)
