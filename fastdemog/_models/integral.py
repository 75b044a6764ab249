"""Integral projection models, as a study describes them."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import model_validator

from fastdemog._errors import shorten, suggest
from fastdemog._models.base import Model
from fastdemog._models.dynamics import Dynamics
from fastdemog._spec.base import Expression, Identifier, Identifiers, Number, Spec, either, whole
from fastdemog._spec.expressions import Objection, names_in, parse
from fastdemog._spec.scope import Scope, in_order

MOST_CELLS = 1000
MOST_CELLS_IN_ALL = 10_000
MOST_LINKS = 16
#: Of kernels × cells², and so of the memory that their tables take.
MOST_KERNEL_ENTRIES = 50_000_000
#: Of cells × the numbers, names and operators in all expressions, and so of the time that a graph takes to build.
MOST_TERMS = 500_000
MOST_FUNCTIONS = 1000
_LARGEST_TRAIT = 1e15


class Trait(Spec):
    """A continuous trait, on `cells` equal cells from `low` to `high`. Expressions know it by its `name`."""

    name: Identifier = "z"
    low: Number
    high: Number
    cells: Annotated[int, whole(2, MOST_CELLS)] = 100

    @model_validator(mode="after")
    def _has_width(self) -> Self:
        largest = max(abs(self.low), abs(self.high), 1 / _LARGEST_TRAIT)
        if self.low >= self.high:
            raise Objection(f"`low` is {self.low:g} and `high` is {self.high:g}", "Give a `low` below `high`.")
        if largest > _LARGEST_TRAIT or self.high - self.low < 1e-6 * largest:
            raise Objection("the range is too far from 0 or too narrow to compute with", "Centre and scale the trait.")
        return self


class Kernel(Spec):
    """The distribution of the trait's next value. Its expressions may use the present value.

    `mean` and `sd` describe the trait itself. A lognormal may take `log_mean` and `log_sd`, of its logarithm, instead.
    """

    distribution: Literal["normal", "lognormal"] = "normal"
    mean: Expression | None = None
    sd: Expression | None = None
    log_mean: Expression | None = None
    log_sd: Expression | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [("mean", "sd")] + [("log_mean", "log_sd")] * (self.distribution == "lognormal")
        if tuple(self._given()) not in forms:
            problem = f"a {self.distribution} kernel is not described by {', '.join(self._given()) or 'its name alone'}"
            raise Objection(problem, f"Give {', or '.join(' and '.join(form) for form in forms)}.")
        return self

    def _given(self) -> dict[str, float | str]:
        return {key: value for key, value in self if key != "distribution" and value is not None}


Link: TypeAlias = Annotated[
    float | str | Kernel, either(lambda value: Kernel if isinstance(value, Mapping | Kernel) else Expression)
]


def expressions_of(link: Link) -> list[float | str]:
    return list(link._given().values()) if isinstance(link, Kernel) else [link]


class Transition(Spec):
    """One way from a stage to a stage in a step, `through` a list of items in order.

    An expression multiplies the numbers, and a kernel moves the trait. Without a kernel the trait stays as it is.
    """

    from_stage: Identifier
    to_stage: Identifier
    through: Sequence[Link]

    @model_validator(mode="after")
    def _has_links(self) -> Self:
        if not 1 <= len(self.through) <= MOST_LINKS:
            raise Objection(f"`through` has {len(self.through):,} items", f"Give 1 to {MOST_LINKS}.")
        return self


class IntegralModel(Model):
    """Stages whose members differ in a continuous trait, and the transitions between them, which add up."""

    kind: Literal["integral"] = "integral"
    trait: Trait
    stages: Identifiers
    #: Stages that are one number each, such as a seed bank.
    without_trait: Sequence[Identifier] = ()
    #: Named expressions of the trait, the rates and each other.
    functions: Mapping[Identifier, Expression] = {}
    transitions: Sequence[Transition]
    #: Those whom a kernel takes off the mesh are lost, with a warning or without; or the kernel is cut to the mesh and
    #: scaled to sum to 1 ("truncate"); or they go to the nearest cell ("ceiling").
    eviction: Literal["warn", "ignore", "truncate", "ceiling"] = "warn"
    #: A cell gets a kernel's density at its midpoint times its width, or the probability between its edges.
    rule: Literal["midpoint", "integrated"] = "midpoint"
    #: By stage, an expression of the trait in proportion to which a stage's given abundance is shared among its cells.
    initial_shape: Mapping[Identifier, Expression] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("without_trait", "initial_shape"):
            for stage in getattr(self, key):
                self._require_stage(stage, f"`{key}`")
        if shapeless := [stage for stage in self.initial_shape if stage in self.without_trait]:
            raise Objection(f"`initial_shape` has {shorten(shapeless[0])}, a stage without the trait", "Remove it.")
        if self.trait.name in self.functions:
            raise Objection(f"{shorten(self.trait.name)} is both the trait and a function", "Rename one of them.")
        if not self.transitions:
            raise Objection("there are no transitions", "Give at least one.")
        self._check_size()
        of_trait = self._functions_of_trait()
        for number, transition in enumerate(self.transitions, 1):
            self._check_transition(transition, f"transition {number}", of_trait)
        return self

    def _require_stage(self, stage: str, subject: str) -> None:
        if stage not in self.stages:
            raise Objection(f"{subject} names {shorten(stage)}, which is not in `stages`", suggest(stage, self.stages))

    def _check_size(self) -> None:
        kernels = sum(isinstance(link, Kernel) for transition in self.transitions for link in transition.through)
        terms = sum(len(parse(text)) if isinstance(text, str) else 1 for text in self._expressions())
        sizes = {
            "cells in all stages": (sum(map(self._cells_of, self.stages)), MOST_CELLS_IN_ALL),
            "entries in all kernels": (kernels * self.trait.cells**2, MOST_KERNEL_ENTRIES),
            "terms of expressions over all cells": (terms * self.trait.cells, MOST_TERMS),
            "functions": (len(self.functions), MOST_FUNCTIONS),
        }
        for what, (size, most) in sizes.items():
            if size > most:
                problem = f"there are {size:,} {what}, above the limit of {most:,}"
                raise Objection(problem, "Use fewer cells, or a smaller model.")

    def _check_transition(self, transition: Transition, subject: str, of_trait: set[str]) -> None:
        source, target = transition.from_stage, transition.to_stage
        self._require_stage(source, subject)
        self._require_stage(target, subject)
        has_trait = source not in self.without_trait
        for link in transition.through:
            if not has_trait and (used := of_trait.intersection(names_in(*expressions_of(link)))):
                problem = f"{subject} uses {shorten(min(used))}, but {shorten(source)} has no trait"
                raise Objection(problem, "Use the trait only after a kernel has given it a value.")
            if isinstance(link, Kernel) and link.distribution == "lognormal" and self.trait.low < 0:
                problem = f"{subject} has a lognormal kernel, but the trait starts at {self.trait.low:g}"
                raise Objection(
                    problem, "Start it at 0 or above. For a trait that is a logarithm, use a normal kernel."
                )
            has_trait |= isinstance(link, Kernel)
        if not has_trait and target not in self.without_trait:
            problem = f"{subject} does not say what trait those from {shorten(source)} have in {shorten(target)}"
            raise Objection(problem, "Add a kernel, such as { mean = 1, sd = 0.5 }.")

    def _function_order(self) -> list[str]:
        return in_order({name: names_in(text) for name, text in self.functions.items()}, "model.functions")

    def _functions_of_trait(self) -> set[str]:
        """The trait's name, and those of the functions that depend on it."""
        found = {self.trait.name}
        for name in self._function_order():
            found |= {name} if found.intersection(names_in(self.functions[name])) else set()
        return found

    def _cells_of(self, stage: str) -> int:
        return 1 if stage in self.without_trait else self.trait.cells

    def _stage_names(self) -> tuple[str, ...]:
        return tuple(self.stages)

    def _expressions(self) -> list[float | str]:
        links = [text for item in self.transitions for link in item.through for text in expressions_of(link)]
        return [*self.functions.values(), *links]

    def _names(self) -> list[str]:
        names = names_in(*self._expressions())
        return [name for name in names if name != self.trait.name and name not in self.functions]

    def _bind(self, constants: Scope, rates: Sequence[str]) -> Dynamics:
        from fastdemog._models.integral_dynamics import IntegralDynamics

        return IntegralDynamics(self, constants, rates)
