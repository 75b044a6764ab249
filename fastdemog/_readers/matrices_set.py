"""A set of named projection matrices, and which of their entries are reproduction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastdemog._errors import refuse, shorten, suggest

MOST_STAGES = 1000

FecundityEntries = str | Sequence[Sequence[str | int]]


@dataclass(frozen=True, eq=False)
class MatrixSet:
    """Named projection matrices. Row = stage moved to, column = stage moved from; a missing entry is NaN.

    `stages` holds each matrix's labels, where the file gives them. `fecundity` holds the part of each matrix that is
    reproduction, where that is known.
    """

    names: tuple[str, ...]
    matrices: tuple[np.ndarray, ...]
    stages: tuple[tuple[str, ...] | None, ...]
    fecundity: tuple[np.ndarray, ...] | None = None

    def stacked(self) -> np.ndarray:
        """The matrices as one array (matrix, to stage, from stage), fit to project a population."""
        size = len(self.matrices[0])
        labelled = next((stages for stages in self.stages if stages), ())
        for name, matrix, stages in zip(self.names, self.matrices, self.stages, strict=True):
            place = f"matrix '{name}'"
            if len(matrix) != size:
                raise refuse(
                    place,
                    f"it has {len(matrix)} stages, but '{self.names[0]}' has {size}",
                    "Use `select` to keep matrices of one life cycle.",
                )
            if stages and stages != labelled and sorted(stages) == sorted(labelled):
                raise refuse(
                    place,
                    f"its stages are in the order {shorten(stages)}, but an earlier matrix has {shorten(labelled)}",
                    "Put the stages of every matrix in one order.",
                )
            if fault := first_fault(matrix, stages):
                raise refuse(place, fault, "Give a number of 0 or more there, or use `select` to leave the matrix out.")
        return np.stack(self.matrices)


def first_fault(matrix: np.ndarray, stages: Sequence[str] | None) -> str | None:
    """The first entry that a projection matrix cannot have, with its position."""
    faults = np.argwhere(~np.isfinite(matrix) | (matrix < 0))
    if not len(faults):
        return None
    row, column = faults[0]
    value = matrix[row, column]
    what = "missing (NA)" if np.isnan(value) else f"negative ({value:g})" if value < 0 else "infinite"
    move = f" (from '{stages[column]}' to '{stages[row]}')" if stages else ""
    return f"the entry in row {row + 1}, column {column + 1}{move} is {what}"


def fecundity_mask(entries: FecundityEntries, stages: Sequence[str] | int) -> np.ndarray:
    """True where an entry is reproduction.

    `entries` is "first-row", or [to, from] pairs of stage names or of numbers from 1. `stages` is the stages' names,
    or their number where they have none.
    """
    size, names = (stages, []) if isinstance(stages, int) else (len(stages), list(stages))
    mask = np.zeros((size, size), dtype=bool)
    if isinstance(entries, str) and entries == "first-row":
        mask[0] = True
        return mask
    if not _is_list(entries) or not len(entries) or not all(_is_list(pair) and len(pair) == 2 for pair in entries):
        raise refuse(
            "fecundity_entries",
            f'{shorten(entries)} is neither "first-row" nor a list of [to, from] pairs',
            'Write, for example, [["seed", "adult"], [2, 3]].',
        )
    for pair in entries:
        mask[_position(pair[0], names, size), _position(pair[1], names, size)] = True
    return mask


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _position(stage: object, names: list[str], size: int) -> int:
    by_number = f"Give its number, from 1 to {size}."
    if isinstance(stage, str):
        if names.count(stage) > 1:
            raise refuse("fecundity_entries", f"several stages are called {shorten(stage)}", by_number)
        if stage not in names:
            remedy = suggest(stage, names) if names else f"The stages have no names. {by_number}"
            raise refuse("fecundity_entries", f"there is no stage {shorten(stage)}", remedy)
        return names.index(stage)
    if isinstance(stage, bool) or not isinstance(stage, int | np.integer) or not 1 <= stage <= size:
        raise refuse("fecundity_entries", f"there is no stage {shorten(stage)}", by_number)
    return int(stage) - 1
