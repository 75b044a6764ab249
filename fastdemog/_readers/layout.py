"""Where the header and the body of a table are among a file's rows."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import median_high

from fastdemog._errors import refuse, shorten
from fastdemog._readers.cells import trimmed
from fastdemog._readers.delimited import WHITESPACE, DelimitedFile, Row, split_line
from fastdemog._readers.numerals import is_missing, is_number

_STARTS_AS_NUMBER = re.compile(r"\s*[-+−]?[.,]?[0-9]")
_NOTE = re.compile(r"\s*[^\s\d].*[ :]\S")


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]


def _filled(cells: list[str]) -> int:
    return sum(1 for cell in cells if cell.strip())


def _is_wordy(cells: list[str]) -> bool:
    return not any(map(_STARTS_AS_NUMBER.match, cells))


def _is_numeric(cells: list[str]) -> bool:
    return all(is_number(cell) or is_missing(cell) for cell in cells)


def _header_position(sample: list[Row]) -> int:
    """Titles are sparser than the body. The header is the first full row, or a nearly full one before it."""
    counts = [_filled(cells) for _, cells in sample]
    usual = median_high(counts[len(counts) // 2 :])
    first_full = next(position for position, count in enumerate(counts) if count >= usual)
    # A title with commas or spaces can split into as many cells as the header, but it stands apart from it.
    for position in range(first_full, len(sample) - 2):
        (line, cells), (next_line, next_cells) = sample[position : position + 2]
        next_has_names = _is_wordy(next_cells) and not _is_numeric(next_cells) and not _is_wordy(sample[-1][1])
        stands_apart = len(cells) != len(next_cells) or counts[position] < usual - 1 or next_line > line + 1
        if _is_numeric(cells) or not (next_has_names and stands_apart):
            break
        if counts[position + 1] >= usual - 1:
            first_full = position + 1
    if _is_wordy(sample[first_full][1]) and not _is_numeric(sample[first_full][1]):
        return first_full
    earlier = [position for position in range(first_full) if 2 * counts[position] >= usual + (usual > 2)]
    return max(earlier, key=lambda at: (_is_wordy(sample[at][1]), counts[at]), default=first_full)


def _commented_header(file: DelimitedFile, first: Row) -> Header | None:
    """NumPy's savetxt writes its header as a comment."""
    line, cells = first
    names = split_line(file.comments.get(line - 1, "").lstrip("# "), file.separator) or []
    return Header(line - 1, trimmed(names)) if len(names) == len(cells) and not _is_numeric(names) else None


def _has_row_names(file: DelimitedFile, header: list[str], body: list[Row]) -> bool:
    """R's write.table gives no heading to its row names."""
    if not body or any(len(cells) != len(header) + 1 for _, cells in body):
        return False
    labels = [cells[0].strip() for _, cells in body]
    if len(set(labels)) < len(labels) or not any(cells[-1].strip() for _, cells in body):
        return False
    # Otherwise it may be the last heading that is missing, and every column would take its neighbour's name.
    return file.quotes_first_cell or labels[0] == "1" or not any(map(is_number, labels))


def find_header(source: str, sample: list[Row], file: DelimitedFile | None) -> Header:
    """`sample` is the first rows that are not empty; `file` is None for a workbook."""
    if not sample:
        raise refuse(source, "the file holds no data", "Check that it is the right file and was saved in full.")
    position = _header_position(sample)
    line, cells = sample[position]
    if file and not _is_wordy(cells) and (commented := _commented_header(file, sample[position])):
        return commented
    if _is_numeric(cells):
        raise refuse(
            f"{source}, {'line' if file else 'row'} {line}",
            f"the table starts with values ({shorten(cells[0])}), not with the names of its columns",
            "Add a header row.",
        )
    body = sample[position + 1 :]
    if file and _has_row_names(file, cells, body):
        return Header(line, trimmed(["", *cells]))
    # Remarks beside a table have no heading; a spreadsheet pads the header to reach them.
    widest = max((len(trimmed(row)) for _, row in body), default=0)
    names = trimmed(cells)
    return Header(line, names + [""] * ((min(widest, len(cells)) if file else widest) - len(names)))


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if any(map(str.strip, row[1])))


class Body:
    """The rows below a header, each as wide as the header."""

    def __init__(self, source: str, header: Header, separator: str | None) -> None:
        self._source, self._header, self._separator = source, header, separator
        self.footnote_lines: list[int] = []
        self.short_last_line: int | None = None

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = len(self._header.names)
        named_width = len(trimmed(self._header.names))
        notes: list[Row] = []
        short: Row | None = None
        for line, cells in filled_rows(rows):
            if line <= self._header.line:
                continue
            if width > 2 and _NOTE.match(cells[0]) and not any(map(str.strip, cells[1:])):
                notes.append((line, cells))
                continue
            # With more rows below them, these were no footnote and no last row.
            if notes or short:
                raise self._wrong_width(*(short or (notes[0][0], notes[0][1][:1])))
            if len(cells) != width:
                if any(map(str.strip, cells[width:])):
                    raise self._wrong_width(line, cells)
                if self._separator and len(cells) < named_width:
                    # Without separators, nothing shows which cells are the absent ones.
                    if self._separator == WHITESPACE:
                        raise self._wrong_width(line, cells)
                    short = line, cells
                cells = cells[:width] + [""] * (width - len(cells))
            yield line, cells
        self.footnote_lines = [line for line, _ in notes]
        self.short_last_line = short[0] if short else None

    def _wrong_width(self, line: int, cells: list[str]) -> Exception:
        width = len(self._header.names)
        if len(cells) < width:
            remedy = "Give every row a cell for each column, with NA for a missing value."
        elif self._separator == ",":
            remedy = "Give every column a heading. If the numbers hold commas, separate the cells with semicolons."
        else:
            remedy = "Give every column a heading, and put quotes around text that holds the separator."
        unit = "line" if self._separator else "row"
        return refuse(
            f"{self._source}, {unit} {line}",
            f"the row that starts with {shorten(cells[0], 30)} has {len(cells)} cell{'s' * (len(cells) > 1)}, "
            f"but the header on {unit} {self._header.line} has {width}",
            remedy,
        )
