"""Sections as plain text."""

import math
import numbers
import re
import textwrap
from collections.abc import Iterable

import click

from fastdemog._report.parts import Section, Table

_WIDTH = 100
#: A cell that starts with a number, such as "0.5 ± 0.1", or is empty.
_NUMBER = re.compile(r"[-+−<>≤≥]? ?[0-9.].*|–|")


def cell_text(value: object) -> str:
    """A table's cell: whole numbers in full, others to four significant digits."""
    if not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    if abs(number) < 1e15 and (number.is_integer() or abs(number) >= 1e4):
        return f"{number + 0.0:,.0f}" if abs(number) >= 1e4 else f"{number + 0.0:.0f}"
    return f"{number:.4g}"


def number_columns(table: Table) -> list[bool]:
    """Which columns to align on the right."""
    return [
        all(isinstance(row[column], numbers.Real) or _NUMBER.fullmatch(str(row[column])) for row in table.rows)
        for column in range(len(table.header))
    ]


def print_sections(sections: Iterable[Section]) -> None:
    paragraphs = []
    for section in (section for section in sections if section.answer or section.tables or section.notes):
        lines = [section.title, "-" * min(len(section.title), _WIDTH)]
        lines += [textwrap.fill(sentence, _WIDTH) for sentence in section.answer]
        for table in section.tables:
            lines += ["", *_table_lines(table)]
        if section.notes:
            lines += ["", *(textwrap.fill(f"Note: {note}", _WIDTH) for note in section.notes)]
        paragraphs.append("\n".join(lines))
    # Names come from users' files, and a control character would be an order to the terminal.
    click.echo("".join(c if c.isprintable() or c == "\n" else "?" for c in "\n\n".join(paragraphs)))


def _table_lines(table: Table) -> list[str]:
    cells = [[str(name) for name in table.header], *([cell_text(value) for value in row] for row in table.rows)]
    columns = range(len(table.header))
    widths = [max(len(row[k]) for row in cells) for k in columns]
    is_number = number_columns(table)
    lines = [
        "  ".join(row[k].rjust(widths[k]) if is_number[k] else row[k].ljust(widths[k]) for k in columns).rstrip()
        for row in cells
    ]
    return [table.title, *lines] if table.title else lines
