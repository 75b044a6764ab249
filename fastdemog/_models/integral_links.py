"""The items of an integral model's transitions at given rates: linear maps that can also run backwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastdemog._errors import shorten
from fastdemog._models.dynamics import LARGEST_ENTRY
from fastdemog._models.integral import IntegralModel, Kernel
from fastdemog._models.integral_kernels import Mesh, NormalKernel, Sharing, mesh_of, products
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
        self.model, self.sharing, trait = model, Sharing(), model.trait
        self.width = (trait.high - trait.low) / trait.cells
        edges = np.linspace(trait.low, trait.high, trait.cells + 1)
        self.points = (edges[:-1] + edges[1:]) / 2
        sides = np.array([-1e300, trait.low, trait.high, 1e300])
        #: By distribution: the cells; and the three stretches below the mesh, on it and above it.
        self.meshes: dict[str, tuple[Mesh, Mesh]] = {
            name: (
                mesh_of(graph, edges, logarithmic=logarithmic, integrated=model.rule == "integrated"),
                mesh_of(graph, sides, logarithmic=logarithmic, integrated=True),
            )
            for name, logarithmic in (("normal", False), ("lognormal", True))
        }

    def where(self, cell: int, count: int) -> str:
        """For a message about one of `count` values."""
        return f" at {self.model.trait.name} = {self.points[cell]:.6g}" if count > 1 else ""

    def require(self, step: Scope, values: Sequence[Node], low: float, high: float, place: str, subject: str) -> None:
        distinct = values[:1] if len(set(values)) == 1 else values

        def explain(cell: int, value: float, _: list[float]) -> tuple[str, str, str]:
            found = f"{subject} is {value:.6g}{self.where(cell, len(distinct))}"
            remedy = "Keep it in range over the whole mesh, with logistic(), exp() or max()."
            return place, f"{found}, but must be a number from {low:.3g} to {high:.3g}", remedy

        step.require(distinct, low, high, explain)


@dataclass(frozen=True)
class Factor:
    """Multiplies each cell."""

    layout: Layout
    place: str
    expression: float | str
    values: Sequence[Node]
    largest: float

    def forward(self, vector: Sequence[Node]) -> list[Node]:
        return products(self.values, vector)

    backward = forward

    def check(self, step: Scope) -> None:
        subject = shorten(self.expression) if isinstance(self.expression, str) else "the value"
        self.layout.require(step, self.values, 0, self.largest, self.place, subject)


class Movement:
    """Moves the trait by a kernel, with the model's correction for eviction."""

    def __init__(self, layout: Layout, place: str, kernel: Kernel, scopes: Sequence[Scope]) -> None:
        """`scopes` has one for each source."""
        self._layout, self._place, self._sources = layout, place, len(scopes)
        self._logarithmic, self._eviction = kernel.distribution == "lognormal", layout.model.eviction
        given = {key: [scope.evaluate(x, f"{place}, {key}") for scope in scopes] for key, x in kernel._given().items()}
        # Where the next value does not depend on the present one, all sources move as one.
        is_pooled = all(len(set(nodes)) == 1 for nodes in given.values())
        self._given = {key: nodes[:1] if is_pooled else nodes for key, nodes in given.items()}
        means, sds = self._given.values()
        if self._logarithmic and kernel.mean is not None:
            variances = [fn.log1p(fn.power(sd / mean, 2)) for mean, sd in zip(means, sds, strict=True)]
            means = [fn.log(mean) - variance * 0.5 for mean, variance in zip(means, variances, strict=True)]
            sds = [fn.sqrt(variance) for variance in variances]
        self._means, self._sds, self._graph = means, sds, scopes[0].graph
        cells, sides = layout.meshes[kernel.distribution]
        named = set(scopes[0].values.values()).intersection(scopes[-1].values.values())
        self._onto_cells = NormalKernel(cells, means, sds, layout.sharing, named)
        self._onto_sides = NormalKernel(sides, means, sds, layout.sharing)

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
        return [self._graph.node(1)] * len(self._means)

    def _pooled(self, vector: Sequence[Node]) -> Sequence[Node]:
        return vector if len(vector) == len(self._means) else [fn.total(vector)]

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
        return values * (self._sources // len(values))

    def check(self, step: Scope) -> None:
        layout, place = self._layout, self._place
        (mean_key, means), (sd_key, sds) = self._given.items()
        narrowest = _NARROWEST * (layout.width if sd_key == "sd" else 1)
        layout.require(step, sds, narrowest, LARGEST_ENTRY, place, f"`{sd_key}`")
        if self._logarithmic and mean_key == "mean":
            layout.require(step, means, 1 / LARGEST_ENTRY, LARGEST_ENTRY, place, "the lognormal's `mean`")
        else:
            shared, shift = self._onto_cells.split or (means, self._graph.node(0))
            for terms in (shared, [shift]):
                layout.require(step, terms, -LARGEST_ENTRY, LARGEST_ENTRY, place, f"`{mean_key}`")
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
        shares = [fn.where(total, cell / total, 0.0) for cell in vector]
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

        # A value that is no number is for the checks to refuse.
        def known(share: Node) -> list[Node]:
            return [fn.where(fn.finite(share), share, 0.0)]

        if model.eviction == "warn":
            below, _, above = self._onto_sides.apply(shares)
            scope.caution(known(below + above), -np.inf, MOST_EVICTED, evicted, [below, above])
        if model.rule == "midpoint":
            sds = products(self._sds, list(map(fn.exp, self._means))) if self._logarithmic else self._sds
            narrow = fn.dot(shares, [fn.less(sd, width * (1 - 1e-9)) for sd in sds])
            scope.caution(known(narrow), -np.inf, MOST_UNRESOLVED, unresolved)
