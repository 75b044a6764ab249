"""Numbers as people write them: decimal points or commas, thousands marks, percentages and words for 'missing'."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from fastdemog._errors import refuse, shorten

_MISSING = frozenset(["", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "+nan", "null", "none", ".", "-", "—"])
# Not Unicode's own normalisation, which would turn 0.5 with the footnote mark ² into 0.52.
_TYPOGRAPHY = str.maketrans("−–‐’\u00a0\u2007\u2009\u202f", "---'    ", "\u200b\u200e\u200f\ufeff") | {
    wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)
}
_NUMBER = re.compile(r"([+-]?)([0-9.,][0-9.,' ]{0,400}?)(?:(e[+-]?[0-9]{1,4})| ?(%))?")
_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[0-9]+(\{mark}[0-9]*)?|\{mark}[0-9]+") for mark in _OTHER}
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(\1[0-9]{{3}})*(\{mark}[0-9]*)?")
    for mark, other in _OTHER.items()
}
_CELLS_SURVEYED = 50_000


class StoredNumber(str):
    """The text of a cell that its file stores as a number, so that its point is certainly a decimal point."""

    __slots__ = ()


def _tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip().lower()


def is_missing(cell: str) -> bool:
    return _tidy(cell) in _MISSING


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number."""
    text = _tidy(cell)
    if text.lstrip("+-") in ("inf", "infinity"):
        return dict.fromkeys(_OTHER, -math.inf if text[0] == "-" else math.inf)
    match = _NUMBER.fullmatch(text)
    if match is None:
        return {}
    sign, digits, exponent, percent = match.groups("")
    return {
        mark: float(sign + re.sub(rf"[^0-9{mark}]", "", digits).replace(mark, ".") + ("e-2" if percent else exponent))
        for mark in _OTHER
        if _PLAIN[mark].fullmatch(digits) or (not exponent and _GROUPED[mark].fullmatch(digits))
    }


def is_number(cell: str) -> bool:
    return bool(_readings(cell))


class Numerals:
    """How one table writes its numbers.

    Only a cell such as 1.234 or 1,234 has two readings. The cells that have one reading settle which is meant.
    """

    def __init__(self, rows: Iterable[Sequence[str]], *, point_is_usual: bool) -> None:
        self._point_is_usual = point_is_usual
        self._column_marks: dict[int, set[str]] = defaultdict(set)
        self._grouping_columns: set[int] = set()
        surveyed = 0
        for row in rows:
            for column, cell in enumerate(row):
                if ("." in cell or "," in cell) and not isinstance(cell, StoredNumber):
                    self._survey(column, cell)
            surveyed += len(row)
            if surveyed > _CELLS_SURVEYED:
                break
        self._marks = set().union(*self._column_marks.values())

    def _survey(self, column: int, cell: str) -> None:
        readings = _readings(cell)
        if len(readings) == 1:
            (mark,) = readings
            self._column_marks[column].add(mark)
            if _OTHER[mark] in cell:
                self._grouping_columns.add(column)

    def is_decimal(self, mark: str, column: int) -> bool:
        """Whether `mark`, between 1 and 234 in this column, is known to be a decimal mark."""
        if self._column_marks[column]:
            return self._column_marks[column] == {mark}
        if len(self._marks) == 1:
            return mark in self._marks
        return mark == "." and self._point_is_usual

    def _is_thousands(self, mark: str, column: int) -> bool:
        if column in self._grouping_columns:
            return mark not in self._column_marks[column]
        # Among 0.95 and 1.2, the cell 1,168 is as likely a slip of the finger as a thousand.
        is_whole = not self._column_marks[column]
        return is_whole and self._marks == {_OTHER[mark]} and not (mark == "." and self._point_is_usual)

    def parse(self, cell: str, column: int, place: str) -> float | None:
        """The exactly rounded value; NaN for a missing one; None for other text. An ambiguous cell is refused."""
        if isinstance(cell, StoredNumber):
            return float(cell)
        readings = _readings(cell)
        if not readings:
            return math.nan if is_missing(cell) else None
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        mark = "." if "." in _tidy(cell) else ","
        if self.is_decimal(mark, column):
            return readings[mark]
        if self._is_thousands(mark, column):
            return readings[_OTHER[mark]]
        raise refuse(
            place,
            f"{shorten(cell)} could be {readings[mark]:g} or {readings[_OTHER[mark]]:g}, and the other cells do not "
            "settle which",
            "Save the table with one decimal mark and no thousands marks, as comma-separated text or .xlsx.",
        )
