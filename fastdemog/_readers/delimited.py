"""Text files as rows of cells: finding the separator, and splitting lines."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from fastdemog._errors import refuse
from fastdemog._readers import limits
from fastdemog._readers.files import FilePath, text_lines

Row = tuple[int, list[str]]
WHITESPACE = " "

_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=([\t;|,: ])"?[\t;,]*', re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?)')
_QUOTED = re.compile(r' *"((?:[^"]++|"")*+)("?) *')
_WORD = re.compile(r'"((?:[^"]++|"")*+)"(?!\S)|(\S+)')
_SEPARATING_COMMA = re.compile(r"(?<![0-9]),|,(?![0-9])")
_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 2**20
_LINES_IN_A_CELL = 100


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None


def split_line(text: str, separator: str) -> list[str] | None:
    """The cells of a line, or None if it ends inside quotes."""
    if separator == WHITESPACE:
        if '"' not in text:
            return text.split()
        return [word or quoted.replace('""', '"') for quoted, word in _WORD.findall(text)]
    # Files of draws quote at most a row name. Splitting the rest in one call is ten times faster than the csv module.
    cells: list[str] = []
    position, last_quote = 0, text.rfind('"')
    while position <= last_quote:
        cell = ""
        if quoted := _QUOTED.match(text, position):
            if not quoted[2]:
                return None
            cell, position = quoted[1].replace('""', '"'), quoted.end()
        end = text.find(separator, position)
        if end < 0:
            return [*cells, cell + text[position:]]
        cells.append(cell + text[position:end])
        position = end + 1
    return cells + text[position:].split(separator)


def _regular_lines(sample: list[str], separator: str) -> list[str]:
    """The lines that this separator splits into the commonest number of cells above one."""
    widths = [len(split_line(line, separator) or ()) for line in sample]
    counts = Counter(width for width in widths if width > 1)
    usual = max(counts, key=lambda width: (counts[width], width), default=None)
    return [line for line, width in zip(sample, widths, strict=True) if width == usual]


def _find_separator(sample: list[str]) -> str:
    regular = {separator: _regular_lines(sample, separator) for separator in _SEPARATORS + WHITESPACE}
    commas = regular[","]
    could_be_decimal = not any(map(_SEPARATING_COMMA.search, commas))
    if could_be_decimal and all(re.search(r"[;|]|\S\s+\S", line) for line in commas):
        regular[","] = []
    best = max(_SEPARATORS, key=lambda separator: len(regular[separator]))
    if not regular[WHITESPACE] or 2 * len(regular[best]) > len(regular[WHITESPACE]):
        return best if regular[best] else ","
    return WHITESPACE


class DelimitedFile:
    """Rows are read afresh at each pass, so that a large file is never in memory."""

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.comments: dict[int, str] = {}
        sample: list[str] = []
        declared = None
        for number, line in text_lines(path):
            if number == 1 and (declared := _DECLARATION.fullmatch(line)):
                continue
            if line.strip() and not is_comment(line):
                sample.append(line[:_SAMPLE_CHARACTERS])
                if len(sample) == _SAMPLE_LINES or (len(sample) > 5 and sum(map(len, sample)) > _SAMPLE_CHARACTERS):
                    break
        self._lines_skipped = 1 if declared else 0
        self.separator = declared[1] if declared else _find_separator(sample)
        self.quotes_first_cell = bool(sample) and sample[-1].startswith('"')

    def rows(self) -> Iterator[Row]:
        """Every row with the line on which it starts. Comment lines go to `comments` instead."""
        lines = islice(text_lines(self.path), self._lines_skipped, None)
        for number, text in lines:
            if "#" in text and is_comment(text):
                self.comments[number] = text.strip()
                continue
            if len(text) > limits.COLUMNS and text.count(self.separator) >= limits.COLUMNS:
                raise refuse(
                    f"{self.path}, line {number}",
                    f"there are more than {limits.COLUMNS:,} columns, which is the limit",
                    "Save only the variables that the model needs.",
                )
            cells = split_line(text, self.separator)
            yield number, self._continued(number, text, lines) if cells is None else cells

    def _continued(self, number: int, text: str, lines: Iterator[tuple[int, str]]) -> list[str]:
        """A row with line breaks inside quotes."""
        for _, line in islice(lines, _LINES_IN_A_CELL):
            # A whole row inside one cell means two stray quotes, which would swallow the rows between them.
            if '"' not in line and line.count(self.separator) >= max(2, text.count(self.separator)):
                break
            text += "\n" + line
            if len(text) > limits.LINE_CHARACTERS:
                break
            if '"' in line and (cells := split_line(text, self.separator)) is not None:
                return cells
        raise refuse(f"{self.path}, line {number}", 'a quotation mark (") is never closed', "Close it or remove it.")
