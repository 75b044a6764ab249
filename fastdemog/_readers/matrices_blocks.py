"""Matrices laid out as blocks of cells, below or beside one another, with or without labels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby, pairwise

import numpy as np

from fastdemog._errors import refuse, shorten
from fastdemog._readers.matrices_found import (
    Found,
    Matrix,
    Order,
    check_order,
    check_size,
    is_square_number,
    label_key,
    labelled,
    unflatten,
)
from fastdemog._readers.numerals import is_missing, is_number
from fastdemog._readers.tables import Grid, fold

# Columns such as site and year may stand to the left of the row labels.
_MOST_LEADING_COLUMNS = 4

_is_number = lru_cache(maxsize=4096)(is_number)


@dataclass(frozen=True)
class _Line:
    """The filled cells of one row of the grid, by column."""

    row: int
    cells: dict[int, str]

    @property
    def first(self) -> int:
        return next(iter(self.cells))

    @property
    def last(self) -> int:
        return next(reversed(self.cells))

    def texts(self, columns: range) -> list[str]:
        return [self.cells.get(column, "") for column in columns]


def matrices_in_blocks(grid: Grid) -> list[Found]:
    return [found for panel in _panels(grid) for found in _matrices_in_panel(grid, panel)]


def _panels(grid: Grid) -> list[list[_Line]]:
    """The parts of the grid that empty columns separate."""
    filled = sorted({column for cells in grid.rows for column, cell in enumerate(cells) if cell})
    empty_before = {column: column - position for position, column in enumerate(filled)}
    panels: dict[int, list[_Line]] = {count: [] for count in empty_before.values()}
    for row, cells in enumerate(grid.rows):
        columns = (column for column, cell in enumerate(cells) if cell)
        for panel, members in groupby(columns, empty_before.__getitem__):
            panels[panel].append(_Line(row, {column: cells[column] for column in members}))
    return list(panels.values())


def _matrices_in_panel(grid: Grid, lines: list[_Line]) -> Iterator[Found]:
    position = 0
    above: list[_Line] = []
    while position < len(lines):
        line = lines[position]
        if columns := _stage_columns(lines, position):
            position += 1
            while _repeats_labels(line, columns, lines[position : position + len(columns)]):
                yield _headed_block(grid, line, columns, lines[position : position + len(columns)], above)
                position += len(columns)
            above = []
        elif _holds_values(line):
            end = position + 1
            while end < len(lines) and _holds_values(lines[end]) and not _stage_columns(lines, end):
                end += 1
            yield from _plain_blocks(grid, lines[position:end], above)
            position, above = end, []
        else:
            above.append(line)
            position += 1


def _stage_columns(lines: list[_Line], position: int) -> range | None:
    """The columns that this line heads, if the labels of the rows below repeat its own."""
    header = lines[position]
    for start in range(max(header.first, 1), min(header.first + _MOST_LEADING_COLUMNS, header.last) + 1):
        columns = range(start, header.last + 1)
        if _could_be_labels(header, columns) and _repeats_labels(
            header, columns, lines[position + 1 : position + 1 + len(columns)]
        ):
            return columns
    return None


def _could_be_labels(header: _Line, columns: range) -> bool:
    """The first row of a symmetric matrix repeats its first column too, but is no series of ages or sizes."""
    labels = header.texts(columns)
    if not all(labels) or all(map(is_missing, labels)):
        return False
    if not all(_is_number(label) or is_missing(label) for label in labels):
        return True
    return len(labels) > 1 and (_counts_up(labels) or not _is_number(header.cells.get(columns.start - 1, "")))


def _counts_up(labels: list[str]) -> bool:
    return any(labels == [str(start + step) for step in range(len(labels))] for start in (0, 1))


def _repeats_labels(header: _Line, columns: range, body: list[_Line]) -> bool:
    labels = [line.cells.get(columns.start - 1, "") for line in body]
    return len(body) == len(columns) and sorted(map(label_key, labels)) == sorted(map(label_key, header.texts(columns)))


def _headed_block(grid: Grid, header: _Line, columns: range, body: list[_Line], above: list[_Line]) -> Found:
    corner = header.cells.get(columns.start - 1, "")
    if re.match(r"from\b", fold(corner)):
        raise refuse(
            grid.place(header.row, columns.start - 1),
            f"the corner {shorten(corner)} suggests that rows are the stages moved from",
            "If they are, transpose the matrix. If rows are the stages moved to, empty the corner.",
        )
    for line in body:
        beyond = line.cells.get(columns.stop, "")
        if _is_number(beyond):
            problem = f"the value {shorten(beyond)} is beyond the last stage"
            raise refuse(grid.place(line.row, columns.stop), problem, "Give each row one value for each stage.")
    beside = " ".join(cell for column, cell in body[0].cells.items() if column < columns.start - 1)
    name = beside or _title(above) or (corner if any(map(str.isdigit, corner)) else "")
    labels = [line.cells[columns.start - 1] for line in body]
    return Found(name, partial(_read_block, grid, body, columns, labels, header.texts(columns)))


def _holds_values(line: _Line) -> bool:
    """False for headings, for a year that stands alone, and for remarks such as 'lambda', 1.02."""
    cells = list(line.cells.values())
    values = sum(_is_number(cell) or is_missing(cell) for cell in cells)
    if values == len(cells):
        return len(cells) > 1 or not re.fullmatch(r"[12][0-9]{3}|\D+", cells[0])
    return values > 1 and 2 * values >= len(cells)


def _plain_blocks(grid: Grid, body: list[_Line], above: list[_Line]) -> list[Found]:
    """Rows of values whose labels, if they have any, are on one axis or differ between the two."""
    left, right = min(line.first for line in body), max(line.last for line in body) + 1
    header = above[-1] if above and len(above[-1].cells) > 1 else None
    if header is None and len(body) == right - left + 1 and _counts_up(body[0].texts(range(left, right))):
        header, body = body[0], body[1:]
    start = left
    while start < right - 1 and not any(_is_number(line.cells.get(start, "")) for line in body):
        start += 1
    if not any(not is_missing(cell) for line in body for cell in line.texts(range(left, start))):
        start = left
    if header and start == left and len(body) == right - left - 1 and _are_row_names(header, body, left):
        start += 1
    columns = range(start, right)
    size = len(columns)
    # R's write.table leaves out the corner, so its headings stand one column to the left.
    if header and not (size <= len(header.cells) <= right - left and header.last in (right - 1, right - 2)):
        header = None
    headings = list(header.cells.values())[-size:] if header else None
    title = _title([line for line in above if line is not header])
    gaps = [index for index, (one, other) in enumerate(pairwise(body), 1) if other.row > one.row + 1]
    if len(body) == size or (len(body) % size == 0 and gaps == list(range(size, len(body), size))):
        blocks = [body[index : index + size] for index in range(0, len(body), size)]
        return [
            Found(title, partial(_read_block, grid, block, columns, _row_labels(block, left, start), headings))
            for block in blocks
        ]
    if is_square_number(size) and header is None:
        return [
            Found(" ".join(line.texts(range(left, start))), partial(_read_row, grid, line, columns)) for line in body
        ]
    raise refuse(
        grid.place(body[0].row, start),
        f"the block of values that starts here has {len(body)} rows and {size} columns, but a matrix is square",
        "Give every entry, zeros included; put an empty row between matrices; and move other numbers to another file.",
    )


def _are_row_names(header: _Line, body: list[_Line], column: int) -> bool:
    """Whether a column of numbers beside a square of values only names its rows."""
    return column not in header.cells or _counts_up([line.cells.get(column, "") for line in body])


def _row_labels(block: list[_Line], left: int, start: int) -> list[str] | None:
    labels = [line.cells.get(start - 1, "") for line in block]
    return labels if start > left and all(labels) else None


def _title(above: list[_Line]) -> str:
    """The nearest line above, unless it only says which axis is which."""
    titles = (" ".join(line.cells.values()) for line in reversed(above))
    return next((title for title in titles if not re.fullmatch(r"(from|to)( stage)?:?", fold(title))), "")


def _read_block(
    grid: Grid,
    body: list[_Line],
    columns: range,
    labels: list[str] | None,
    headings: list[str] | None,
    order: Order | None,
) -> Matrix:
    place = grid.place(body[0].row, columns.start)
    check_size(len(columns), place)
    check_order(order, "row", place)
    return labelled(np.array([_values(grid, line, columns) for line in body]), labels, headings, place)


def _read_row(grid: Grid, line: _Line, columns: range, order: Order | None) -> Matrix:
    return unflatten(_values(grid, line, columns), grid.place(line.row, columns.start), order)


def _values(grid: Grid, line: _Line, columns: range) -> np.ndarray:
    values = []
    for column in columns:
        value = grid.parse(line.row, column)
        if value is None:
            problem = f"{shorten(line.cells[column])} is not a number"
            raise refuse(grid.place(line.row, column), problem, "Write a number, or NA for a missing value.")
        values.append(value)
    return np.array(values)
