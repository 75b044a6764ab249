"""A matrix on its way out of a file: what each form of file yields, and the checks that they share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fastdemog._errors import listing, refuse
from fastdemog._readers.matrices_set import MOST_STAGES
from fastdemog._readers.tables import fold

Order = Literal["row", "column"]


@dataclass(frozen=True)
class Matrix:
    values: np.ndarray
    stages: tuple[str, ...] | None = None
    fecundity: np.ndarray | None = None


@dataclass(frozen=True)
class Found:
    """A matrix that is read only once it is selected, so that a fault in another does not stand in its way."""

    name: str
    read: Callable[[Order | None], Matrix]
    facts: Mapping[str, str] = field(default_factory=dict)
    """What `select` can ask about."""


def check_size(size: int, place: str) -> None:
    if size > MOST_STAGES:
        problem = f"the matrix has {size:,} stages, and the limit is {MOST_STAGES:,}"
        raise refuse(place, problem, "Merge stages, or use a coarser mesh.")


def check_order(order: Order | None, stated: Order, place: str) -> None:
    if order not in (None, stated):
        raise refuse(
            place,
            f'flattened is "{order}", but the file itself shows the row and the column of each entry',
            "Leave out `flattened`. Rows must be the stages moved to; if they are not, transpose the file's matrix.",
        )


def is_square_number(count: int) -> bool:
    return count >= 4 and math.isqrt(count) ** 2 == count


def unflatten(values: np.ndarray, place: str, order: Order | None) -> Matrix:
    size = math.isqrt(len(values))
    if size == 0 or size * size != len(values):
        raise refuse(place, f"{len(values)} values cannot fill a square matrix", "Give every entry, zeros included.")
    check_size(size, place)
    if order is None and size > 1:
        raise refuse(
            place,
            f"these {len(values)} values could fill a {size} × {size} matrix by rows or by columns",
            'If they are one matrix, give flattened = "row" or "column"; R\'s c() and as.vector() go by column.',
        )
    return Matrix(values.reshape(size, size, order="F" if order == "column" else "C"))


def labelled(values: np.ndarray, rows: Sequence[str] | None, columns: Sequence[str] | None, place: str) -> Matrix:
    """A matrix whose rows are in the order of its columns. Labels that only count the stages are dropped."""
    if rows and all(fold(label).startswith("from ") for label in rows):
        raise refuse(place, "the rows are the stages moved from", "Transpose it: rows are the stages moved to.")
    if rows and columns:
        row_keys, column_keys = [label_key(label) for label in rows], [label_key(label) for label in columns]
        row_of = {key: position for position, key in enumerate(row_keys)}
        if len(row_of) == len(rows) and set(row_keys) == set(column_keys):
            positions = [row_of[key] for key in column_keys]
            values, rows = values[positions], [rows[position] for position in positions]
        elif any(key in row_of and key != own for key, own in zip(column_keys, row_keys, strict=True)):
            problem = f"the rows are {listing(rows)}, but the columns are {listing(columns)}"
            raise refuse(place, problem, "Give both the same stages in the same order.")
    stages = next((tuple(labels) for labels in (rows, columns) if labels and not _only_count(labels)), None)
    if any(labels and fold(labels[-1]) in ("total", "sum") for labels in (rows, columns)):
        raise refuse(place, "the last row or column holds totals", "Remove the totals.")
    return Matrix(values, stages)


def label_key(label: str) -> str:
    """A label without what R's read.csv changes in headings: it turns '2 yr' into 'X2.yr'."""
    key = "".join(character if character.isalnum() else "." for character in fold(label))
    return key[1:] if key[:1] == "x" and not key[1:2].isalpha() else key


def _only_count(labels: Sequence[str]) -> bool:
    return any(
        all(label == pattern.format(number) for number, label in enumerate(labels, 1))
        for pattern in ("{}", "V{}", "X{}")
    )


def row_names(columns: Mapping[str, Sequence[str]], count: int) -> list[str]:
    """A name for each row of a table, from the columns that describe its matrices."""
    by_key = {fold(column): cells for column, cells in columns.items()}
    for key in ("name", "matrixid"):
        if key in by_key and len(set(by_key[key])) == count:
            return list(by_key[key])
    numbers = [str(number) for number in range(1, count + 1)]
    if "speciesaccepted" in by_key:
        return [f"{species} #{number}" for species, number in zip(by_key["speciesaccepted"], numbers, strict=True)]
    telling = [cells for key, cells in by_key.items() if key and (count == 1 or len(set(cells)) > 1)]
    telling = telling or [cells for key, cells in by_key.items() if not key]
    for used in range(1, min(len(telling), 4) + 1):
        names = [" ".join(filter(None, cells)) for cells in zip(*telling[:used], strict=True)]
        if len(set(names)) == count:
            return names
    return numbers
