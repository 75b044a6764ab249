"""Filling a study's tables from their files."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fastdemog._errors import listing, refuse, shorten, warn
from fastdemog._spec.base import located
from fastdemog._spec.environment import Table

if TYPE_CHECKING:
    from fastdemog._readers.tables import Table as File


def load_tables(
    tables: Mapping[str, Table], folder: Path, used: Sequence[str], defined: Mapping[str, str]
) -> dict[str, Table]:
    """Each table with the columns in its `names`, and those that the study has `used` but not `defined`."""
    from fastdemog._readers.tables import read_table

    files = {
        key: read_table(located(table.file, folder), sheet=table.sheet)
        for key, table in tables.items()
        if table.file is not None
    }
    chosen = {
        key: {name: file.require(column) for name, column in tables[key].names.items()} for key, file in files.items()
    }
    mapped = {name for columns in chosen.values() for name in columns}
    for name in used:
        if name not in defined and name not in mapped and (found := _column(name, files, {*used, *defined})):
            chosen[found[0]][name] = found[1]
    loaded = dict(tables)
    for key, file in files.items():
        table = tables[key]
        if not chosen[key]:
            problem = f"the study uses no column of {table.file}, other than names that it defines itself"
            raise refuse(f"tables.{key}", problem, "Name the columns as the rates, or map them with `names`.")
        hidden = [name for name in used if name in file.names and defined.get(name) in ("parameters", "rates", "grid")]
        if hidden and not table.names:
            warn(
                f"tables.{key}: the study defines {listing(hidden)} itself, so passes over that in {table.file}. "
                "Remove the definition to use the column, or list the columns to use under `names`."
            )
        columns = {name: file.numbers(column) for name, column in chosen[key].items()}
        loaded[key] = table._with(file=None, sheet=None, names={}, columns=columns)
    return loaded


def _column(name: str, files: Mapping[str, "File"], names: Collection[str]) -> tuple[str, str] | None:
    """The table and column for a name. Letter case is ignored only where that cannot confuse two of the `names`."""
    near = {key: column for key, file in files.items() if (column := file.find(name)) is not None}
    found = [(key, column) for key, column in near.items() if column.strip() == name]
    found = found or [(key, column) for key, column in near.items() if column.strip() not in names]
    if len(found) > 1:
        problem = f"{shorten(name)} could be a column of {' or of '.join(key for key, _ in found)}"
        raise refuse("tables", problem, "Map it with `names` in the table that is meant.")
    return found[0] if found else None
