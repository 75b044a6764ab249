"""Calendar dates as people write them. Whether the day or the month comes first is never guessed."""

import datetime
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse
from fastdemog._mortality.rows import is_blank, places, refuse_rows
from fastdemog._readers.tables import Table, fold

DATE_ORDERS = ("day-first", "month-first")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:length]: n for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, len(name))}
_TIME = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?$")
_PARTS = re.compile(r"(\d{1,4}|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d\d?|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)")


def _day_number(year: str, month: str, day: str) -> float:
    try:
        date = datetime.date(int(year), _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return np.nan
    return date.toordinal() if len(year) == 4 else np.nan


def _readings(cell: str) -> tuple[float, float]:
    """The day's number if the day comes first, and if the month does. NaN where the cell is no such date."""
    text = _TIME.sub("", fold(cell[:100]))
    match = _PARTS.fullmatch(text) or _COMPACT.fullmatch(text)
    if match is None:
        return np.nan, np.nan
    first, second, third = match.groups()
    if len(first) == 4 and first.isdigit():
        return (_day_number(first, second, third),) * 2
    day_first, month_first = _day_number(third, second, first), _day_number(third, first, second)
    if first.isdigit() and second.isdigit():
        return day_first, month_first
    return (day_first if first.isdigit() else month_first,) * 2


def read_dates(table: Table, columns: Sequence[str], order: str | None) -> NDArray[np.float64]:
    """Day numbers as (column, row), NaN for an empty cell. The columns settle the order together."""
    known: dict[str, tuple[float, float]] = {}
    readings = np.empty((len(columns), len(table), 2))
    for column, days in zip(columns, readings, strict=True):
        cells = table.text(column)
        known.update((cell, _readings(cell)) for cell in set(cells) - known.keys())
        days[:] = [known[cell] for cell in cells]
        unreadable = np.isnan(days).all(axis=1) & ~np.array([is_blank(cell) for cell in cells])
        remedy = "Write dates as 2004-07-31, with all four digits of the year, or give ages in enter, exit and event."
        refuse_rows(table, unreadable, "a cell is not a date", remedy, show=[column])
    # Where each order fails on a cell that the other can read.
    fails = np.isnan(readings) & ~np.isnan(readings[..., ::-1])
    if order is not None:
        chosen = DATE_ORDERS.index(order)
        for column, bad in zip(columns, fails[..., chosen], strict=True):
            refuse_rows(table, bad, f"a date is not {order}", "Correct it, or --date-order.", show=[column])
        return readings[..., chosen]
    not_day_first, not_month_first = np.asarray(fails.any(axis=0)).T
    if not_day_first.any() and not_month_first.any():
        problem = f"dates have the month first, but the day comes first in {places(table, not_month_first)}"
        raise refuse(places(table, not_day_first), problem, "Write all dates as 2004-07-31.")
    if not fails.any():
        differs = np.abs(readings[..., 0] - readings[..., 1]) > 0
        remedy = "Write dates as 2004-07-31, or give --date-order day-first or month-first (date_order=...)."
        column = columns[int(differs.T.argmax()) % len(columns)]
        rows = np.asarray(differs.any(axis=0))
        refuse_rows(table, rows, "a date could be day-first or month-first", remedy, show=[column])
    return readings[..., int(not_day_first.any())]
