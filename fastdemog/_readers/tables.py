"""The one reader of tables with a header: delimited text, workbooks and data frames."""

from __future__ import annotations

import contextlib
import os
import unicodedata
from abc import ABC, abstractmethod
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten, suggest, warn
from fastdemog._readers.cells import Grid, is_workbook, numerals_of, read_cells
from fastdemog._readers.delimited import DelimitedFile, Row, split_line
from fastdemog._readers.files import FilePath
from fastdemog._readers.layout import Body, filled_rows, find_header
from fastdemog._readers.numerals import Numerals, is_number
from fastdemog._readers.workbooks import cell_text

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Grid", "Table", "fold", "read_cells", "read_table"]

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 500_000
# A larger table is read again for each request, which costs time instead of 60 bytes a cell.
_CELLS_KEPT = 2_000_000


def fold(name: str) -> str:
    """A name without the differences that users do not see or mean: case, Unicode form and surrounding space."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


class Table(ABC):
    """Named columns. A column with no heading has the name ''.

    `lines` gives each row's line in its file (its row in a sheet; its position from 1 in a data frame), and `comments`
    the lines that start with #. `is_cut_short` says that the last line had too few cells and was padded.
    """

    def __init__(self, source: str, names: Iterable[str], lines: NDArray[np.int64], unit: str) -> None:
        self.source = source
        self.names = tuple(names)
        self.lines = lines
        self.comments: dict[int, str] = {}
        self.is_cut_short = False
        self._unit = unit
        self._positions: dict[str, list[int]] = defaultdict(list)
        for position, name in enumerate(self.names):
            self._positions[name].append(position)
        if not len(lines):
            raise refuse(source, f"there are no rows below the header ({listing(self.names, 5)})", "Add the data.")

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column of exactly this name, else the only one that differs in case or surrounding space."""
        if name in self._positions:
            return name
        matches = [column for column in self._positions if fold(column) == fold(name)]
        return matches[0] if len(matches) == 1 else None

    def require(self, name: str) -> str:
        column = self.find(name)
        if column is None:
            raise refuse(self.source, f"there is no column {shorten(name)}", suggest(name, filter(None, self.names)))
        return column

    def place(self, row: int, column: str | None = None) -> str:
        """Where a row, counted from 0, or one of its cells is, for a message."""
        place = f"{self.source}, {self._unit} {self.lines[row]}"
        return place if column is None else f"{place}, column {shorten(column)}"

    def text(self, column: str) -> list[str]:
        """The cells without surrounding space. Dates that a workbook or data frame stores as such are ISO 8601."""
        return [cell.strip() for cell in self._cells(self._position(column))]

    def numbers(self, column: str, *, allow_missing: bool = False) -> NDArray[np.float64]:
        """Finite numbers. An empty or NA cell is refused, or NaN if `allow_missing`."""
        values = self.block([column])[:, 0]
        bad = np.isinf(values) if allow_missing else ~np.isfinite(values)
        if bad.any():
            row = int(bad.argmax())
            if np.isinf(values[row]):
                raise refuse(self.place(row, column), "the value is infinite", "Write a finite number.")
            raise refuse(self.place(row, column), "the value is missing", "Fill it in; it is never read as 0.")
        return values

    def block(self, columns: Sequence[str]) -> NDArray[np.float64]:
        """Several columns in one pass, as (rows, columns). Missing cells are NaN and infinities are kept."""
        return self._block([self._position(column) for column in columns])

    def _position(self, column: str) -> int:
        first, *others = self._positions[self.require(column)]
        if others:
            raise refuse(
                self.source,
                f"columns {first + 1} and {others[0] + 1} are both named {shorten(column)}",
                "Rename or remove one.",
            )
        return first

    def _parse(self, numerals: Numerals, cell: str, row: int, position: int) -> float:
        place = self.place(row, self.names[position])
        value = numerals.parse(cell, position, place)
        if value is None:
            raise refuse(place, f"{shorten(cell)} is not a number", "Write a number, or NA for a missing value.")
        return value

    @abstractmethod
    def _cells(self, position: int) -> list[str]: ...

    @abstractmethod
    def _block(self, positions: list[int]) -> NDArray[np.float64]: ...


class _FileTable(Table):
    def __init__(
        self, source: str, read: Callable[[], Iterable[Row]], comments: dict[int, str], file: DelimitedFile | None
    ) -> None:
        sample, count = [], 0
        for row in islice(filled_rows(read()), _SAMPLE_ROWS):
            sample.append(row)
            count += len(row[1])
            if count > _SAMPLE_CELLS and len(sample) > 5:
                break
        header = find_header(source, sample, file)
        self._separator = file.separator if file else None
        self._sample = [cells for line, cells in sample if line > header.line]
        self._read, self._body = read, Body(source, header, self._separator)
        lines, kept = array("q"), []
        rows_kept = _CELLS_KEPT // len(header.names)
        for line, cells in self._body.rows(read()):
            lines.append(line)
            if len(lines) <= rows_kept:
                kept.append(cells)
        self._kept = kept if len(kept) == len(lines) else None
        super().__init__(source, header.names, np.array(lines, dtype=np.int64), "line" if file else "row")
        self.comments = comments
        self.is_cut_short = self._body.short_last_line is not None
        self._warn_of_doubtful_lines(header.line)

    def _warn_of_doubtful_lines(self, header_line: int) -> None:
        left_out = list(self._body.footnote_lines)
        for line, comment in self.comments.items():
            cells = split_line(comment, self._separator or " ") or []
            if line > header_line and len(cells) == len(self.names) and any(map(is_number, cells[1:])):
                left_out.append(line)
        if left_out:
            warn(f"{self.source}: left out as a comment or footnote: {self._unit} {listing(sorted(left_out))}.")
        if self.is_cut_short:
            warn(f"{self.place(len(self) - 1)}: the row is short, so its last columns are taken as missing.")

    @cached_property
    def _numerals(self) -> Numerals:
        return numerals_of(self._kept or self._sample, self._separator)

    def _rows(self) -> Iterable[list[str]]:
        if self._kept is not None:
            yield from self._kept
            return
        # A sampler may still be adding rows, so those that were counted are all that is read.
        count = 0
        for line, cells in islice(self._body.rows(self._read()), len(self)):
            if line != self.lines[count]:
                break
            count += 1
            yield cells
        if count != len(self):
            raise refuse(self.source, "the file changed while it was being read", "Try again once it is complete.")

    def _cells(self, position: int) -> list[str]:
        return [cells[position] for cells in self._rows()]

    def _block(self, positions: list[int]) -> NDArray[np.float64]:
        numerals = self._numerals
        # float() rounds exactly, and is right for a whole row wherever the decimal mark is beyond doubt.
        points = all(numerals.is_decimal(".", position) for position in positions)
        commas = self._separator and all(numerals.is_decimal(",", position) for position in positions)
        values = np.empty((len(self), len(positions)))
        for row, cells in enumerate(self._rows()):
            picked = [cells[position] for position in positions]
            joined = "\0".join(picked)
            if "_" not in joined and (points or "." not in joined):
                with contextlib.suppress(ValueError):
                    values[row] = list(map(float, joined.replace(",", ".").split("\0") if commas else picked))
                    continue
            values[row] = [self._number(cells[position], row, position, points) for position in positions]
        return values

    def _number(self, cell: str, row: int, position: int, points: bool) -> float:
        # One NA in each row of a large file must not slow down all its other cells.
        if cell == "NA":
            return np.nan
        if points and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        return self._parse(self._numerals, cell, row, position)


class _FrameTable(Table):
    def __init__(self, frame: pd.DataFrame, source: str) -> None:
        if frame.index.names == [None] and frame.index.inferred_type == "string":
            # Row names, as they would be in a file.
            frame = frame.rename_axis("")
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        self._frame = frame
        super().__init__(source, (str(name).strip() for name in frame.columns), np.arange(1, len(frame) + 1), "row")

    def _cells(self, position: int) -> list[str]:
        column = self._frame.iloc[:, position]
        return ["" if absent else cell_text(value) for value, absent in zip(column, column.isna(), strict=True)]

    def _block(self, positions: list[int]) -> NDArray[np.float64]:
        values = np.empty((len(self), len(positions)))
        for target, position in zip(values.T, positions, strict=True):
            column = self._frame.iloc[:, position]
            if column.dtype.kind in "iuf":
                target[:] = column.to_numpy(dtype=np.float64, na_value=np.nan)
            else:
                cells = self._cells(position)
                numerals = Numerals(([""] * position + [cell] for cell in cells), point_is_usual=True)
                target[:] = [self._parse(numerals, cell, row, position) for row, cell in enumerate(cells)]
        return values


def _choose_sheet(path: FilePath, sheet: str | None) -> Grid:
    grids = read_cells(path)
    if sheet is not None:
        matches = [name for name in grids if fold(name) == fold(sheet)]
        if not matches:
            raise refuse(str(path), f"there is no sheet {shorten(sheet)} with data", suggest(sheet, grids))
        return grids[matches[0]]
    # A sheet of notes has no rows of numbers.
    tables = [
        name
        for name, grid in grids.items()
        if any(len(cells) > 1 and any(map(is_number, cells)) for cells in grid.rows[:_SAMPLE_ROWS])
    ]
    first, *others = tables or grids
    if others:
        warn(f"{path}: read the sheet '{first}' and not {listing(map(repr, others))}. To read another, move it first.")
    return grids[first]


def read_table(source: FilePath | pd.DataFrame, *, sheet: str | None = None, label: str = "the data frame") -> Table:
    """Read a table with a header row. `label` names a data frame in messages."""
    if not isinstance(source, str | os.PathLike):
        import pandas as pd

        if not isinstance(source, pd.DataFrame):
            raise refuse("data", f"a {type(source).__name__} is not a table", "Give a path or a pandas DataFrame.")
        return _FrameTable(source, label)
    if is_workbook(source):
        grid = _choose_sheet(source, sheet)
        return _FileTable(grid.source, lambda: zip(grid.lines, grid.rows, strict=True), grid.comments, None)
    if sheet is not None:
        raise refuse(str(source), f"this is a text file, so it has no sheet {shorten(sheet)}", "Name no sheet.")
    file = DelimitedFile(source)
    return _FileTable(str(source), file.rows, file.comments, file)
