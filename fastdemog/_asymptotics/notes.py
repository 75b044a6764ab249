"""What a reader must know about each matrix's results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fastdemog._errors import listing

Text = str | Callable[[int], str]


@dataclass(frozen=True)
class Notes:
    """Writes to the notes of a batch, for a stack that holds the matrices at `positions` in it."""

    positions: np.ndarray
    labels: Sequence[tuple[str, ...] | None]
    sentences: dict[int, list[str]]
    warnings: dict[str, list[tuple[int, str]]]
    """By kind of problem, the position and the note of each matrix that has it."""

    def of(self, chosen: np.ndarray) -> "Notes":
        return replace(self, positions=self.positions[chosen])

    def add(self, where: ArrayLike, text: Text, *, warning: str | None = None) -> None:
        """Add a note to the matrices where `where` is true. A function gets the matrix's index in the stack."""
        for index in np.flatnonzero(where).tolist():
            position, sentence = int(self.positions[index]), text if isinstance(text, str) else text(index)
            self.sentences.setdefault(position, []).append(sentence)
            if warning:
                self.warnings.setdefault(warning, []).append((position, sentence))

    def stage_names(self, index: int) -> tuple[str, ...] | None:
        return self.labels[self.positions[index]]

    def stages(self, index: int, chosen: np.ndarray) -> str:
        """The chosen stages of one matrix, in words."""
        names = self.stage_names(index)
        items = [f"'{names[stage]}'" if names else stage + 1 for stage in np.flatnonzero(chosen).tolist()]
        return f"{'stage' if len(items) == 1 else 'stages'} {listing(items, 6)}"
