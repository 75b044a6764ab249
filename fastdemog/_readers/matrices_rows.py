"""Tables with one matrix a row: a column for each entry, or a column of bracketed strings."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fastdemog._errors import refuse, shorten
from fastdemog._readers.compadre import assemble, parse_matrix_string, parts_among
from fastdemog._readers.matrices_found import (
    Found,
    Matrix,
    Order,
    check_order,
    check_size,
    is_square_number,
    row_names,
    unflatten,
)
from fastdemog._readers.numerals import is_missing
from fastdemog._readers.tables import Table, fold

ReadRow = Callable[[int, Order | None], Matrix]

_TWO_INDICES = re.compile(r"([^\W\d_]+)[\[(._ ]?([0-9]{1,4})[,._ ]{1,2}([0-9]{1,4})[\]).]?")
_ONE_INDEX = re.compile(r"([^\W\d_]+)[\[(._ ]?([0-9]{1,7})[\]).]?")


def has_matrix_rows(names: Sequence[str], count: int) -> bool:
    """Whether these headings, above `count` rows, stand for one matrix a row."""
    numbered = _numbered_columns(names)
    # R heads the columns of a plain matrix V1, V2, ..., with at most a column of row names that has no heading.
    is_plain_block = len(numbered) == count and len(numbered) == sum(map(bool, names))
    return bool(_entry_columns(names)) or (bool(numbered) and not is_plain_block)


def is_matrix_string(cell: str) -> bool:
    return re.match(r"\[\s*(NA|[-+.0-9]+([eE][-+]?[0-9]+)?)(\s|[,;].*[,;])", cell) is not None


def matrices_in_rows(table: Table) -> list[Found]:
    if entries := _entry_columns(table.names):
        used, read = list(entries.values()), _by_entry(table, entries)
    elif used := _numbered_columns(table.names):
        read = _by_number(table, used)
    else:
        parts = _string_columns(table)
        used, read = list(parts.values()), _by_string(table, parts)
    others = sorted(set(table.names) - set(used), key=table.names.index)
    facts = {name: table.text(name) for name in others if table.names.count(name) == 1}
    return [
        Found(name, partial(read, row), {column: cells[row] for column, cells in facts.items()})
        for row, name in enumerate(row_names(facts, len(table)))
    ]


def _entry_columns(names: Sequence[str]) -> dict[tuple[int, int], str]:
    """The columns a11, a12, ... or a[1,2], a_1_2, a0102, by row and column."""
    families: dict[str, dict[tuple[int, int], str]] = defaultdict(dict)
    # In V1 ... V36, V11 is the eleventh column.
    numbered = {(match[1], int(match[2])) for name in names if (match := _ONE_INDEX.fullmatch(fold(name)))}
    counters = {prefix for prefix, number in numbered if number == 1 and (prefix, 0) not in numbered}
    for name in names:
        if match := _TWO_INDICES.fullmatch(fold(name)):
            families[match[1]][int(match[2]), int(match[3])] = name
        elif (match := _ONE_INDEX.fullmatch(fold(name))) and match[1] not in counters and len(match[2]) % 2 == 0:
            half = len(match[2]) // 2
            families[match[1]][int(match[2][:half]), int(match[2][half:])] = name
    # Sizes or ages such as s11, s12, s13 do not fill two rows and two columns.
    matrices = {
        prefix: family for prefix, family in families.items() if len({(1, 1), (1, 2), (2, 1), (2, 2)} & set(family)) > 2
    }
    if len(matrices) > 1 and "a" not in matrices:
        problem = f"the columns of several matrices ({', '.join(matrices)}) stand side by side"
        raise refuse("the header", problem, "Head the entries of the whole matrix a11, a12, ...")
    return matrices.get("a") or next(iter(matrices.values()), {})


def _numbered_columns(names: Sequence[str]) -> list[str]:
    """The columns V1, V2, ... if there are enough for a square matrix, in the order of their numbers."""
    families: dict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        if match := _ONE_INDEX.fullmatch(fold(name)):
            families[match[1]][int(match[2])] = name
    family = max(families.values(), key=len, default={})
    numbers = range(1, len(family) + 1)
    return (
        [family[number] for number in numbers] if is_square_number(len(family)) and set(numbers) == set(family) else []
    )


def _by_entry(table: Table, entries: dict[tuple[int, int], str]) -> ReadRow:
    if unnumbered := [name for position, name in entries.items() if 0 in position]:
        raise refuse(table.source, f"the column {shorten(unnumbered[0])} counts from 0", "Number the stages from 1.")
    size = max(map(max, entries))
    check_size(size, table.source)
    positions = [(row, column) for row in range(1, size + 1) for column in range(1, size + 1)]
    for row, column in positions:
        if (row, column) not in entries:
            raise refuse(
                table.source,
                f"no column holds the entry in row {row}, column {column} of a {size} × {size} matrix",
                "Give every entry a column, zeros included. From 10 stages on, head them a1_1, a1_2, ...",
            )
    family = _ONE_INDEX.fullmatch(fold(entries[1, 1]))
    headings = [name for name in table.names if family and re.fullmatch(rf"{family[1]}[0-9]+", fold(name))]
    if len(headings) > len(entries):
        problem = f"{len(headings)} headings do not name the entries of a matrix once each"
        raise refuse(table.source, problem, "Head them a1_1, a1_2, ..., one for each entry.")
    values = table.block([entries[position] for position in positions]).reshape(-1, size, size)
    stated: Order = "row" if table.names.index(entries[1, 2]) < table.names.index(entries[2, 1]) else "column"

    def read(row: int, order: Order | None) -> Matrix:
        check_order(order, stated, table.source)
        return Matrix(values[row])

    return read


def _by_number(table: Table, columns: list[str]) -> ReadRow:
    values = table.block(columns)
    return lambda row, order: unflatten(values[row], table.place(row), order)


def _string_columns(table: Table) -> dict[str, str]:
    holding = [name for name in table.names if name and any(map(is_matrix_string, table.text(name)))]
    named = parts_among((name, name) for name in table.names if name in holding or fold(name) != "matrix")
    if named:
        return named
    if len(holding) != 1:
        raise refuse(
            table.source,
            f"{len(holding)} columns hold bracketed matrices, and none is called matA",
            "Head the whole matrix matA, and any parts of it matU, matF and matC.",
        )
    return {"A": holding[0]}


def _by_string(table: Table, parts: dict[str, str]) -> ReadRow:
    texts = {letter: table.text(column) for letter, column in parts.items()}
    classes = table.find("MatrixClassAuthor")
    labels = table.text(classes) if classes else None

    def read(row: int, order: Order | None) -> Matrix:
        needed = "A" if "A" in parts else "UF"
        matrices = {
            letter: parse_matrix_string(cells[row], table.place(row, parts[letter]), order)
            for letter, cells in texts.items()
            if letter in needed or not is_missing(cells[row])
        }
        unknown = np.full_like(matrices[needed[0]], np.nan)
        stages = [label.strip() for label in labels[row].strip("[]").split("||")] if labels else None
        return assemble(dict.fromkeys(parts, unknown) | matrices, stages, table.place(row))

    return read
