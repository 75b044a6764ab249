"""What every format of posterior draws is reduced to: variables with indexed elements, and selections from them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.draw_names import Free, Index, Label, Reference, match_name, parse_column, spell
from fastdemog._readers.tables import fold


@dataclass(frozen=True)
class Axis:
    """`is_labelled` says that the labels are an array's own coordinate, not a count of its positions."""

    labels: tuple[Label, ...]
    name: str = ""
    is_labelled: bool = False


@dataclass(frozen=True)
class Variable:
    name: str
    axes: tuple[Axis, ...]
    indices: Collection[Index]


@dataclass(frozen=True)
class Element:
    variable: str
    index: Index

    def __str__(self) -> str:
        return spell(self.variable, self.index)


@dataclass(frozen=True)
class Selection:
    """The elements that a reference picks, by their index along the axes that it leaves open."""

    text: str
    axes: tuple[Axis, ...]
    elements: dict[Index, Element]


class Draws(ABC):
    def __init__(self, source: str, names: Collection[str], count: int | None) -> None:
        """`count` is None for arrays that have no axis of draws."""
        self.source = source
        self.names = names
        self.has_draws = count is not None
        self.count = 1 if count is None else count
        self.notes: list[str] = []

    @abstractmethod
    def variable(self, name: str) -> Variable: ...

    @abstractmethod
    def place(self, draw: int, element: Element) -> str: ...

    @abstractmethod
    def _values(self, elements: Sequence[Element]) -> NDArray[np.float64]: ...

    def values(self, elements: Sequence[Element]) -> NDArray[np.float64]:
        """(draws, elements), NaN where a value is missing."""
        self._check_size(len(elements))
        return self._values(elements)

    def blocks(self, groups: Sequence[Sequence[Element]]) -> list[NDArray[np.float64]]:
        """The values of each group of elements, all of one variable. They are not to be written to."""
        # One request, so that a large file is read once.
        values = self.values([element for group in groups for element in group])
        return np.split(values, np.cumsum([len(group) for group in groups])[:-1], axis=1)

    def _check_size(self, elements: int) -> None:
        if self.count * elements > limits.VALUES:
            raise refuse(
                self.source,
                f"{self.count:,} draws of {elements:,} values exceed the limit of {limits.VALUES:,} numbers",
                "Thin the draws.",
            )

    def select(self, reference: Reference, wanted: Collection[str]) -> Selection | None:
        """None if there is no such variable. `wanted` is every name that the model asks for."""
        slots = reference.slots
        leading: Index = ()
        name = match_name(reference.name, self.names, wanted)
        if name is None:
            # After R's read.csv, a variable phi.1[year] cannot be told from the row phi[1, year].
            stem, leading = parse_column(reference.name)
            if not leading or stem not in self.names:
                return None
            name = stem
        elif name != reference.name:
            self.notes.append(f"'{reference.name}' is read from '{name}'.")
        variable = self.variable(name)
        if slots is None:
            slots = (Free(),) * (len(variable.axes) - len(leading))
        return self._slice(variable, reference.text, (*leading, *slots))

    def _slice(self, variable: Variable, text: str, slots: tuple[Label | Free, ...]) -> Selection:
        if len(slots) != len(variable.axes):
            raise refuse(
                self.source,
                f"{shorten(text)} has {len(slots)} indices, but {variable.name} has {len(variable.axes)}",
                f"Write it like {spell(variable.name, next(iter(variable.indices)))}, leaving the year's place blank.",
            )
        kept = [self._labels(variable.name, axis, slot) for axis, slot in zip(variable.axes, slots, strict=True)]
        allowed = [set(labels) for labels in kept]
        free = {position: slot for position, slot in enumerate(slots) if isinstance(slot, Free)}
        elements = {
            tuple(index[position] for position in free): Element(variable.name, index)
            for index in variable.indices
            if all(label in labels for label, labels in zip(index, allowed, strict=True))
        }
        if not elements:
            raise refuse(self.source, f"the draws hold nothing for {shorten(text)}", "Check its indices.")
        axes = tuple(
            replace(variable.axes[position], labels=kept[position], name=slot.word or variable.axes[position].name)
            for position, slot in free.items()
        )
        return Selection(text, axes, elements)

    def _labels(self, name: str, axis: Axis, slot: Label | Free) -> tuple[Label, ...]:
        if isinstance(slot, Free):
            span = slot.span
            if span is None:
                return axis.labels
            if span and span[0] in axis.labels and span[-1] in axis.labels:
                return tuple(label for label in axis.labels if isinstance(label, int) and label in span)
            asked = f"{span.start}:{span.stop - 1}"
        else:
            asked = str(slot)
            alike = tuple(label for label in axis.labels if fold(str(label)) == fold(asked))
            if slot in axis.labels or len(alike) == 1:
                return (slot,) if slot in axis.labels else alike
        raise refuse(self.source, f"{name} has no index {shorten(asked)}", f"Use one of: {listing(axis.labels)}.")
