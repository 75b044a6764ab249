"""Reading projection matrices from a file of any supported form, and choosing among them."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fastdemog._errors import listing, refuse, shorten, suggest, warn
from fastdemog._readers.files import FilePath, file_kind
from fastdemog._readers.matrices_blocks import matrices_in_blocks
from fastdemog._readers.matrices_found import Found, Matrix, Order
from fastdemog._readers.matrices_rows import has_matrix_rows, is_matrix_string, matrices_in_rows
from fastdemog._readers.matrices_set import FecundityEntries, MatrixSet, fecundity_mask
from fastdemog._readers.matrices_text import bracketed_text, looks_like_json, matrices_in_strings, parse_json
from fastdemog._readers.r_files import read_r_objects
from fastdemog._readers.tables import Grid, fold, read_cells, read_table

__all__ = ["MatrixSet", "fecundity_mask", "read_matrices"]

Item = TypeVar("Item")
Wanted = dict[str, list[str]]

_ROWS_SEARCHED_FOR_A_HEADER = 30


def read_matrices(
    path: FilePath,
    *,
    select: Mapping[str, str | float | Sequence[str | float]] | None = None,
    flattened: Order | None = None,
    fecundity_entries: FecundityEntries | None = None,
) -> MatrixSet:
    """Read projection matrices from delimited text, a workbook, JSON, or an R file, in the file's order.

    `select` keeps the matrices that have one of the given values for every key. A key is a column that describes the
    matrices (such as species or year), or "name", "sheet" or "object".

    `flattened` says whether flattened values go by "row" or by "column", where the file does not.

    `fecundity_entries` marks the entries that are reproduction: "first-row", or [to, from] pairs of stage names or of
    numbers from 1. It replaces any split that the file gives.
    """
    if flattened not in (None, "row", "column"):
        raise refuse("flattened", f"{shorten(flattened)} is not an order", 'Give "row" or "column".')
    wanted = _wanted(select)
    found = _r_matrices(path, wanted) if file_kind(path) == "r" else _other_matrices(path, wanted)
    if not found:
        raise refuse(
            str(path),
            "no square matrix of numbers was found",
            "Give a square block of numbers, one matrix a row under the headings a11, a12, ..., or a list of matrices.",
        )
    found = _uniquely_named(found, Path(path).stem)
    for key, values in wanted.items():
        found = _matching([(_fact(one, key, str(path)), one) for one in found], key, values, str(path))
    _check_for_summaries(found, str(path))
    matrices = [one.read(flattened) for one in found]
    return MatrixSet(
        names=tuple(one.name for one in found),
        matrices=tuple(matrix.values for matrix in matrices),
        stages=tuple(matrix.stages for matrix in matrices),
        fecundity=_fecundity(matrices, fecundity_entries),
    )


def _r_matrices(path: FilePath, wanted: Wanted) -> list[Found]:
    # This brings in pandas and xarray, which are slow to import.
    from fastdemog._readers.matrices_objects import matrices_in_object

    is_chosen = "object" in wanted
    objects = _chosen(read_r_objects(path), "object", wanted, str(path))
    for flat in (False, True):
        found = {name: matrices_in_object(value, f"{path}, '{name}'", flat=flat) for name, value in objects.items()}
        found = {name: inside for name, inside in found.items() if inside}
        if found:
            break
    if len(found) > 1 and not is_chosen and any(len(inside) > 1 for inside in found.values()):
        problem = f"several objects hold matrices: {listing(found)}"
        raise refuse(str(path), problem, f'Choose with select, as in object = "{next(iter(found))}".')
    return _joined(found)


def _other_matrices(path: FilePath, wanted: Wanted) -> list[Found]:
    text = bracketed_text(path) if file_kind(path) == "text" else None
    if text and looks_like_json(text):
        from fastdemog._readers.matrices_objects import matrices_in_object

        value = parse_json(text, str(path))
        return matrices_in_object(value, str(path)) or matrices_in_object(value, str(path), flat=True)
    if text and (found := matrices_in_strings(text, str(path))):
        return found
    grids = read_cells(path)
    if "" not in grids:
        grids = _chosen(grids, "sheet", wanted, str(path))
    return _joined({sheet: _sheet_matrices(path, sheet, grid) for sheet, grid in grids.items()})


def _sheet_matrices(path: FilePath, sheet: str, grid: Grid) -> list[Found]:
    rows = [cells for cells in grid.rows if cells]
    for position, cells in enumerate(rows[:_ROWS_SEARCHED_FOR_A_HEADER]):
        # Stages may be called s1 to s4, but then the rows are called so too.
        below = rows[position + 1 :]
        labels_recur = any(cells[-1] in other for other in below[: len(cells)])
        if any(map(is_matrix_string, cells)) or (not labels_recur and has_matrix_rows(cells, _run_length(below))):
            return matrices_in_rows(read_table(path, sheet=sheet or None))
    return matrices_in_blocks(grid)


def _run_length(rows: list[list[str]]) -> int:
    """How many rows come before a title or a footnote."""
    return next((count for count, cells in enumerate(rows) if len(cells) == 1), len(rows))


def _joined(groups: dict[str, list[Found]]) -> list[Found]:
    """The matrices of several sheets or objects, named after them where that tells them apart."""
    groups = {name: found for name, found in groups.items() if found}
    joined = []
    for group, found in groups.items():
        for number, one in enumerate(found, 1):
            if len(groups) == 1:
                name = one.name or (group if len(found) == 1 else "")
            else:
                name = group if len(found) == 1 else f"{group} {one.name or number}"
            joined.append(replace(one, name=name))
    return joined


def _uniquely_named(found: list[Found], stem: str) -> list[Found]:
    names = [one.name or (stem if len(found) == 1 else str(number)) for number, one in enumerate(found, 1)]
    while len(counts := Counter(names)) < len(names):
        names = [f"{name} #{number}" if counts[name] > 1 else name for number, name in enumerate(names, 1)]
    return [replace(one, name=name) for one, name in zip(found, names, strict=True)]


def _check_for_summaries(found: list[Found], source: str) -> None:
    """A total or a mean that is kept beside yearly matrices would be drawn as one more year."""
    remedy = "Remove it, or use `select` to leave it out."
    for one in found if len(found) > 1 else ():
        if fold(one.name) in ("total", "sum"):
            raise refuse(source, f"the matrix '{one.name}' looks like the sum of the others", remedy)
        if fold(one.name) in ("mean", "average"):
            warn(f"{source}: the matrix '{one.name}' is read as one of the set, but looks like their mean. {remedy}")


def _wanted(select: Any) -> Wanted:
    if not isinstance(select, Mapping | None):
        raise refuse("select", f"{shorten(select)} is not a mapping", 'Write, for example, {"name": "2001"}.')
    wanted = {}
    for key, given in (select or {}).items():
        values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not values:
            raise refuse("select", f"the list for {shorten(key)} is empty", "Give a value, or remove the key.")
        wanted[fold(str(key))] = [str(value) for value in values]
    return wanted


def _chosen(items: dict[str, Item], key: str, wanted: Wanted, source: str) -> dict[str, Item]:
    """The sheets or objects that are selected. This uses up their key."""
    if key not in wanted:
        return items
    return {name: items[name] for name in _matching([(name, name) for name in items], key, wanted.pop(key), source)}


def _fact(found: Found, key: str, source: str) -> str:
    facts = {"name": found.name} | {column: value for column, value in found.facts.items() if column}
    matches = [value for column, value in facts.items() if fold(column) == key]
    if not matches:
        raise refuse(source, f"there is no {shorten(key)} to select by", suggest(key, facts))
    return matches[-1]


def _matching(candidates: list[tuple[str, Item]], key: str, values: list[str], source: str) -> list[Item]:
    """Every value must match something, so that a slip cannot quietly shorten a set of matrices."""
    present = {_comparable(text): text for text, _ in candidates}
    for value in values:
        if _comparable(value) not in present:
            known = list(present.values())
            remedy = suggest(value, known) if isinstance(_comparable(value), str) else f"Use one of: {listing(known)}."
            raise refuse(source, f"no matrix that is selected so far has the {key} {shorten(value)}", remedy)
    keys = set(map(_comparable, values))
    return [item for text, item in candidates if _comparable(text) in keys]


def _comparable(text: str) -> str | float:
    """2001 and '2001.0' are the same year, but '2001_02' is no number."""
    try:
        number = float(text.replace("_", " "))
    except ValueError:
        return fold(text)
    return number if np.isfinite(number) else fold(text)


def _fecundity(matrices: list[Matrix], entries: FecundityEntries | None) -> tuple[np.ndarray, ...] | None:
    if entries is not None:
        return tuple(
            np.where(fecundity_mask(entries, one.stages or len(one.values)), one.values, 0.0) for one in matrices
        )
    if all(one.fecundity is None for one in matrices):
        return None
    return tuple(np.full_like(one.values, np.nan) if one.fecundity is None else one.fecundity for one in matrices)
