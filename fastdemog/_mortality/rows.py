"""Finding columns by BaSTA's names, and naming rows in messages."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten, warn
from fastdemog._readers.tables import Table, fold

Flags = NDArray[np.bool_]
# Fewer than for numbers: "none" and "-" can be the names of categories.
_BLANK = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan"])


def is_blank(cell: str) -> bool:
    return cell.casefold() in _BLANK


def find_column(table: Table, *names: str) -> str | None:
    """The first of `names` that the table has. Birth.Date, birth_date and 'Birth date' are all birthdate."""
    for name in names:
        matches = [column for column in table.names if re.sub(r"[\W_]", "", fold(column)) == name]
        if len(matches) > 1:
            problem = f"the columns {listing(map(shorten, matches))} have the same meaning"
            raise refuse(table.source, problem, "Rename or remove all but one.")
        if matches:
            return matches[0]
    return None


def places(table: Table, rows: Flags) -> str:
    """Such as 'records.csv, lines 4, 9 and 20 more'."""
    where, _, _ = table.place(0).rpartition(" ")
    return f"{where}{'s' if rows.sum() > 1 else ''} {listing(table.lines[rows], 10)}"


def refuse_rows(table: Table, bad: Flags, problem: str, remedy: str, *, show: Sequence[str] = ()) -> None:
    """Refuse the table if any row is `bad`, quoting the columns `show` of the first."""
    if bad.any():
        cells = ", ".join(f"{column} {shorten(table.text(column)[bad.argmax()], 30)}" for column in show)
        example = f" ({'the first has ' if bad.sum() > 1 else ''}{cells})" if show else ""
        raise refuse(places(table, bad), problem + example, remedy)


def leave_out(table: Table, rows: Flags, reason: str) -> list[str]:
    """Warn of rows that the fit cannot use. Returns the note for the result, if there are any."""
    if not rows.any():
        return []
    note = f"{places(table, rows)}: {rows.sum():,} of {len(table):,} records are left out because {reason}."
    if rows.all():
        raise refuse(table.source, f"no record can be used, because {reason}", "Check the ages and --minimum-age.")
    warn(note)
    return [note]


def individuals(table: Table) -> tuple[str | None, NDArray[np.intp]]:
    """The column of ids, and a number for each row's individual. A row without an id is an individual of its own."""
    column = find_column(table, "id", "idnames")
    if column is None:
        return None, np.arange(len(table))
    first_rows: dict[str, int] = {}
    cells = enumerate(table.text(column))
    return column, np.array([row if is_blank(cell) else first_rows.setdefault(cell, row) for row, cell in cells])


def refuse_repeated_ids(table: Table) -> None:
    column, numbers = individuals(table)
    if column is not None:
        repeated = np.bincount(numbers)[numbers] > 1
        refuse_rows(table, repeated, "an id is repeated", "Give each individual one row.", show=[column])
