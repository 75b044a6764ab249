"""Census records: when each individual came under observation, when it left, and whether by death."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse
from fastdemog._mortality.dates import read_dates
from fastdemog._mortality.rows import Flags, find_column, individuals, leave_out, refuse_repeated_ids, refuse_rows
from fastdemog._readers.tables import Table, fold

_DAYS_IN_YEAR = 365.25
_DIED = frozenset(["1", "1.0", "1,0", "true", "t", "yes", "y", "d", "dead", "died", "death"])
_LIVED = frozenset(["0", "0.0", "0,0", "false", "f", "no", "n", "c", "alive", "censored"])
_OLDEST = 1e6


@dataclass(frozen=True)
class Lives:
    """Ages count from the minimum age, so `entry` can be negative. Both may be up to `older` more or `younger` less."""

    rows: NDArray[np.intp]
    entry: NDArray[np.float64]
    exit: NDArray[np.float64]
    died: Flags
    older: NDArray[np.float64]
    younger: NDArray[np.float64]
    notes: list[str]

    @property
    def may_have_died(self) -> Flags:
        return self.died

    @property
    def ages(self) -> tuple[float, float]:
        """The youngest and the oldest age observed."""
        return max(float(self.entry.min()), 0.0), float(self.exit.max())

    @property
    def exposure(self) -> NDArray[np.float64]:
        return self.exit - np.maximum(self.entry, 0)


def _require(table: Table, heading: str) -> str:
    return find_column(table, heading.replace(".", "").lower()) or table.require(heading)


def _deaths(table: Table, column: str) -> Flags:
    cells = np.array([fold(cell[:20]) for cell in table.text(column)])
    remedy = "Write D, 1 or TRUE for a death, and C, 0 or FALSE for an individual that was still alive."
    refuse_rows(table, ~np.isin(cells, [*_DIED, *_LIVED]), "it is not clear whether it died", remedy, show=[column])
    return np.isin(cells, list(_DIED))


def _from_minimum_age(table: Table, minimum_age: float, died: Flags, ages: NDArray[np.float64]) -> Lives:
    entry, leaving, older, younger = ages
    early = leaving <= minimum_age
    notes = leave_out(table, early, f"they end at or before the minimum age, {minimum_age:g}")
    entry, leaving = entry - minimum_age, leaving - minimum_age
    # A record is used on the understanding that the individual outlived the minimum age.
    younger = np.minimum(younger, leaving)
    rows = np.flatnonzero(~early)
    return Lives(rows, entry[rows], leaving[rows], died[rows], older[rows], younger[rows], notes)


def read_ages(table: Table, minimum_age: float) -> Lives:
    """The layout enter, exit, event. An individual may have several rows, for spells that do not overlap."""
    show = enter_column, exit_column, event_column = [_require(table, name) for name in ("enter", "exit", "event")]
    entry, leaving = table.numbers(enter_column, allow_missing=True), table.numbers(exit_column, allow_missing=True)
    died = _deaths(table, event_column)
    for bad, problem, remedy in [
        (np.isnan(entry + leaving), "an age is missing", "Fill it in, or remove the row."),
        (died & (leaving < 0), "death comes before birth", "Correct the age: it counts from birth."),
        (np.minimum(entry, leaving) < 0, "an age is negative, so before birth", "Count ages from birth."),
        (leaving < entry, "the exit comes before the entry", "Correct the ages."),
        (leaving > _OLDEST, f"an age is above the limit of {_OLDEST:,.0f}", "Give ages in years."),
        (
            died & (leaving == 0) & (minimum_age == 0),
            "a death is at the age of exactly 0, where some hazards are infinite",
            "Give it a small positive age, such as half the precision of the records.",
        ),
    ]:
        refuse_rows(table, bad, problem, remedy, show=show)
    _check_spells(table, entry, leaving, died)
    return _from_minimum_age(table, minimum_age, died, np.array([entry, leaving, 0 * entry, 0 * entry]))


def _check_spells(table: Table, entry: NDArray[np.float64], leaving: NDArray[np.float64], died: Flags) -> None:
    column, numbers = individuals(table)
    order = np.lexsort((died, leaving, entry, numbers))
    earlier, later = order[:-1], order[1:]
    for clash, problem in [
        (entry[later] < leaving[earlier] - 1e-9, "an id is repeated, with ages that overlap"),
        (died[earlier], "an id is repeated, and is observed after its death"),
    ]:
        clash = clash & (numbers[earlier] == numbers[later])
        bad = np.isin(np.arange(len(table)), [earlier[clash], later[clash]])
        remedy = "An individual may have several rows only for successive spells of its life."
        refuse_rows(table, bad, problem, remedy, show=[column or ""])


def read_census(table: Table, minimum_age: float, date_order: str | None) -> Lives:
    """BaSTA's census layout. Ages are in years."""
    refuse_repeated_ids(table)
    born, entered, left, fate = (_require(table, n) for n in ("Birth.Date", "Entry.Date", "Depart.Date", "Depart.Type"))
    first, last = find_column(table, "minbirthdate"), find_column(table, "maxbirthdate")
    if (first is None) != (last is None):
        raise refuse(table.source, "there is only one of Min.Birth.Date and Max.Birth.Date", "Give both or neither.")
    bounds = [first or born, born, last or born]
    earliest, birth, latest, entry, leaving = read_dates(table, [*bounds, entered, left], date_order)
    died = _deaths(table, fate)
    birth = np.where(np.isnan(birth), (earliest + np.minimum(latest, np.maximum(entry, earliest))) / 2, birth)
    correct = "Correct the dates."
    for bad, problem, remedy, show in [
        (np.isnan(entry + leaving), "a date is missing", "Fill it in, or remove the row.", [entered, left]),
        (np.isnan(birth), "the birth date is missing", "Give it, or the earliest and latest it can be.", [born]),
        (np.isnan(earliest) != np.isnan(latest), "the birth has only one bound", "Give both or neither.", bounds),
        ((earliest > birth) | (birth > latest), "the birth is outside its bounds", correct, bounds),
        (died & (leaving < birth), "death comes before birth", correct, [born, left]),
        (np.minimum(entry, leaving) < birth, "it is observed before birth", correct, [born, entered, left]),
        (died & (leaving < entry), "it enters the study after death", correct, [entered, left]),
        (leaving < entry, "the departure comes before the entry", correct, [entered, left]),
    ]:
        refuse_rows(table, bad, problem, remedy, show=show)
    # A death on the day of birth comes, on average, some hours after it.
    lived = np.where(died, np.maximum(leaving - birth, 0.5), leaving - birth)
    days = [entry - birth, lived, np.nan_to_num(birth - earliest), np.nan_to_num(np.minimum(latest, entry) - birth)]
    return _from_minimum_age(table, minimum_age, died, np.array(days) / _DAYS_IN_YEAR)
