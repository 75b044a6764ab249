"""Sections as plain text."""

import math
import numbers
import textwrap
from collections.abc import Iterable

import click

from fastdemog._report.parts import Section, Table

_WIDTH = 100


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
    is_text = [all(isinstance(row[k], str) for row in table.rows) for k in columns]
    lines = [
        "  ".join(row[k].ljust(widths[k]) if is_text[k] else row[k].rjust(widths[k]) for k in columns).rstrip()
        for row in cells
    ]
    return [table.title, *lines] if table.title else lines
