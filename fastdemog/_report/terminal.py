"""Sections as plain text."""

import numbers
import re
import textwrap
from collections.abc import Iterable

import click

from fastdemog._report.parts import Section, Table
from fastdemog._report.wording import cell_text

_WIDTH = 100
#: A cell that starts with a number, such as "0.5 ± 0.1", or is empty.
_NUMBER = re.compile(r"[-+−<>≤≥]? ?[0-9.].*|–|")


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
    # As in R, columns that do not fit go on below, beside the first again.
    blocks = [[0]]
    for k in columns[1:]:
        if len(blocks[-1]) > 1 and sum(widths[j] + 2 for j in blocks[-1]) + widths[k] > _WIDTH:
            blocks.append([0])
        blocks[-1].append(k)
    lines = [
        "\n".join(
            "  ".join((str.rjust if is_number[k] else str.ljust)(row[k], widths[k]) for k in block).rstrip()
            for row in cells
        )
        for block in blocks
    ]
    return [*textwrap.wrap(table.title, _WIDTH), "\n\n".join(lines)]
