"""Reading a life table into the schedules of an age model."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastdemog._errors import listing, refuse, warn
from fastdemog._readers.tables import Table, read_table

_HEADINGS = {
    "age": ("age", "x"),
    "survival": ("survival", "px"),
    "survivorship": ("survivorship", "lx"),
    "death": ("qx",),
    "fecundity": ("fecundity", "fx"),
    "maternity": ("maternity", "mx"),
}


def read_life_table(source: Path | Mapping[str, Any], *, with_reproduction: bool) -> dict[str, np.ndarray]:
    """`survival`, and if asked for, `fecundity` or `maternity`. Ages with a survivorship of 0 are left out."""
    table = read_table(source) if isinstance(source, Path) else _from_columns(source)
    _check_ages(table, _column(table, ["age"])[1])
    kind, column = _column(table, ["survivorship", "survival", "death"])
    values = table.numbers(column)
    if kind == "survivorship":
        survival = _from_survivorship(table, column, values)
    else:
        _require(table, column, values, (values >= 0) & (values <= 1), "is not a probability", "Give one from 0 to 1.")
        survival = values if kind == "survival" else 1 - values
    if len(survival) < 2:
        raise refuse(table.source, "nobody in it lives to age 1", "Give at least the ages 0 and 1.")
    if not with_reproduction:
        return {"survival": survival}
    key, column = _column(table, ["maternity", "fecundity"])
    # Births for each survivor are 0/0 at an age that nobody reaches, so they may be missing there.
    values = table.numbers(column, allow_missing=True)[: len(survival)]
    if (missing := np.isnan(values)).any():
        raise refuse(table.place(int(missing.argmax()), column), "the value is missing", "Give 0 or more.")
    _require(table, column, values, values >= 0, "is negative", "Give 0 or more.")
    if key == "maternity":
        remedy = "Newborns cannot breed: put births at the age that the mother has reached."
        _require(table, column, values, (values == 0) | (np.arange(len(values)) > 0), "is at age 0", remedy)
    elif kind == "survivorship":
        warn(
            f"{table.source}: the column {column} is read as the first row of the Leslie matrix. If it holds births to "
            "the females who reach each age, name it mx."
        )
    if not values.any():
        problem = f"there is no reproduction: the column {column} is 0 at every age that anyone reaches"
        raise refuse(table.source, problem, "Give the offspring of at least one age.")
    return {"survival": survival, key: values}


def _from_columns(columns: Mapping[str, Any]) -> Table:
    import pandas as pd

    if len({len(column) if isinstance(column, tuple) else -1 for column in columns.values()} - {-1}) != 1:
        raise refuse("model.life_table", "its columns are not lists of one length", "Give a value for every age.")
    return read_table(pd.DataFrame(dict(columns)))


def _column(table: Table, kinds: Sequence[str]) -> tuple[str, str]:
    """The first of these kinds of column that the table has, and its heading."""
    for kind in kinds:
        for heading in _HEADINGS[kind]:
            if (column := table.find(heading)) is not None:
                return kind, column
    wanted = [heading for kind in kinds for heading in _HEADINGS[kind]]
    problem = f"none of its columns ({listing(table.names)}) is named {' or '.join(wanted)}"
    raise refuse(table.source, problem, "Rename or add one.")


def _require(table: Table, column: str, values: np.ndarray, fine: np.ndarray, problem: str, remedy: str) -> None:
    if not fine.all():
        row = int(fine.argmin())
        raise refuse(table.place(row, column), f"{values[row]:.10g} {problem}", remedy)


def _check_ages(table: Table, column: str) -> None:
    ages = table.numbers(column)
    fine = ages == np.arange(len(ages))
    remedy = "List the ages 0, 1, 2, … in order and without gaps, in steps of the projection."
    _require(table, column, ages, fine, f"stands where age {fine.argmin()} should", remedy)


def _from_survivorship(table: Table, column: str, alive: np.ndarray) -> np.ndarray:
    _require(table, column, alive, alive >= 0, "is negative", "Give the share or number still alive.")
    remedy = "Survivorship cannot rise. If these are chances of surviving one step, name the column px."
    _require(table, column, alive, np.diff(alive, prepend=alive[0]) <= 0, "is above the age before", remedy)
    reached = alive[alive > 0]
    return np.append(reached[1:], 0)[: len(reached)] / reached
