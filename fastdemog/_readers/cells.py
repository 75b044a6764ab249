"""A text file or workbook as grids of cells, with no header assumed."""

from dataclasses import dataclass
from functools import cached_property

from fastdemog._errors import refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.delimited import WHITESPACE, DelimitedFile, Row, is_comment
from fastdemog._readers.files import FilePath, file_kind
from fastdemog._readers.numerals import Numerals
from fastdemog._readers.workbooks import read_workbook


@dataclass(frozen=True)
class Grid:
    """One sheet. Rows and columns count from 0.

    Cells are stripped text. A row ends at its last filled cell, so an empty row is an empty list. Lines that start
    with # are in `comments`, by line number, and not in `rows`. `separator` is None for a workbook.
    """

    source: str
    rows: list[list[str]]
    lines: list[int]
    comments: dict[int, str]
    separator: str | None

    @cached_property
    def _numerals(self) -> Numerals:
        return numerals_of(self.rows, self.separator)

    def cell(self, row: int, column: int) -> str:
        cells = self.rows[row]
        return cells[column] if column < len(cells) else ""

    def place(self, row: int, column: int) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {self.lines[row]}, column {column + 1}"

    def parse(self, row: int, column: int) -> float | None:
        """The cell's value; NaN if it is empty or NA; None if it is other text."""
        return self._numerals.parse(self.cell(row, column), column, self.place(row, column))

    def number(self, row: int, column: int) -> float:
        """The cell's value, refused unless it is a finite number."""
        value = self.parse(row, column)
        if value is None or not abs(value) < float("inf"):
            cell = self.cell(row, column)
            problem = f"{shorten(cell)} is not a finite number" if cell else "the cell is empty"
            raise refuse(self.place(row, column), problem, "Write a number; a missing value is never read as 0.")
        return value


def numerals_of(rows: list[list[str]], separator: str | None) -> Numerals:
    # Spreadsheets that write decimal commas save with semicolons or tabs, or as workbooks.
    return Numerals(rows, point_is_usual=separator in (",", WHITESPACE))


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    # strip() would turn a stored number into plain text.
    return [cell if cell == cell.strip() else cell.strip() for cell in cells[:end]]


def _sheet_grid(source: str, rows: list[Row]) -> Grid:
    comments = {line: " ".join(cells).strip() for line, cells in rows if cells and is_comment(cells[0])}
    kept = [(line, trimmed(cells)) for line, cells in rows if line not in comments]
    return Grid(source, [cells for _, cells in kept], [line for line, _ in kept], comments, None)


def _text_grid(path: FilePath) -> Grid:
    file = DelimitedFile(path)
    rows, lines, count = [], [], 0
    for line, cells in file.rows():
        count += len(cells) + 1
        if count > limits.GRID_CELLS:
            raise refuse(str(path), f"the file exceeds the limit of {limits.GRID_CELLS:,} cells", "Split it.")
        rows.append(trimmed(cells))
        lines.append(line)
    return Grid(str(path), rows, lines, file.comments, file.separator)


def is_workbook(path: FilePath) -> bool:
    """True for a workbook and False for text. Other kinds of file are refused."""
    kind = file_kind(path)
    if kind in ("r", "netcdf"):
        name = "an R" if kind == "r" else "a netCDF or HDF5"
        raise refuse(str(path), f"this is {name} file, not a table", "Save the table as CSV or .xlsx.")
    return kind == "workbook"


def read_cells(path: FilePath) -> dict[str, Grid]:
    """The sheets that hold anything, by name. A text file is one sheet, named ''."""
    if is_workbook(path):
        grids = {name: _sheet_grid(f"{path}, sheet '{name}'", rows) for name, rows in read_workbook(path).items()}
    else:
        grids = {"": _text_grid(path)}
    filled = {name: grid for name, grid in grids.items() if any(grid.rows)}
    if not filled:
        raise refuse(str(path), "the file holds no data", "Check that it is the right file and was saved in full.")
    return filled
