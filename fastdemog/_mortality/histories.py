"""Capture–recapture histories in BaSTA's layout, reduced to what the likelihood needs."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, warn
from fastdemog._mortality.rows import Flags, find_column, leave_out, refuse_repeated_ids, refuse_rows
from fastdemog._readers.tables import Table, fold

BIRTH_NAMES = ("birth", "birthyear", "yearofbirth", "born")
DEATH_NAMES = ("death", "deathyear", "yearofdeath", "died")
#: The most years between any two events of a table.
LONGEST_SPAN = 1000
_YEAR = re.compile(r"([^\W\d]*[. -]?)([0-9]{1,6})(?:\.0)?")
Counts = NDArray[np.int64]


@dataclass(frozen=True)
class Histories:
    """Each record from its entry: its birth if it was marked then, or else its first sighting. Ages count from the
    minimum age. The fields from `unaged` to `occasions` are as in the kernel's records.
    """

    rows: NDArray[np.intp]
    unaged: Flags
    start: Counts
    lived: Counts
    died: Flags
    window: Counts
    lag: Counts
    occasions: Counts
    sightings: Counts
    misses: Counts
    #: The least age that an individual of unknown birth is sure to reach, given that it was seen.
    youngest: int
    #: How often a birth during the study is unknown, relative to one before it.
    recruits: float
    notes: list[str]

    @property
    def may_have_died(self) -> Flags:
        return self.died | (self.occasions > 0)

    @property
    def ages(self) -> tuple[float, float]:
        """The youngest and the oldest age observed, taking unknown ages to be the least they can be."""
        start = np.where(self.unaged, self.youngest, self.start)
        return float(start.min()), float((start + self.lived).max() + 1)

    @property
    def exposure(self) -> NDArray[np.float64]:
        return self.lived.astype(np.float64) + 1


def year_columns(table: Table) -> dict[int, str]:
    """The largest set of columns that are named by a number after one prefix, such as 1998, X1998 or Y.98."""
    families: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name in table.names:
        if match := _YEAR.fullmatch(fold(name)):
            families[match[1]].append((int(match[2]), name))
    largest = max([[], *families.values()], key=len)
    found = sorted(largest)
    years = [year for year, _ in found]
    if len(found) < 2:
        raise refuse(table.source, "there are not two columns of years", "Name them as 1998, X1998 or Y.1998.")
    if years[-1] - years[0] >= LONGEST_SPAN or years != list(range(years[0], years[-1] + 1)):
        problem = f"the columns of years ({listing((name for _, name in found), 40)}) are not consecutive"
        raise refuse(table.source, problem, f"Give one column for every year of the study, up to {LONGEST_SPAN:,}.")
    return dict(found)


def _event_years(table: Table, column: str, years: Counts) -> NDArray[np.float64]:
    """NaN where unknown, which BaSTA writes as 0."""
    values = table.numbers(column, allow_missing=True)
    values[values == 0] = np.nan
    far = np.maximum(values - years[0], years[-1] - values) > LONGEST_SPAN
    remedy = f"Number years as the columns do, here {years[0]} to {years[-1]}, and write 0 for an unknown one."
    refuse_rows(table, values % 1 > 0, "a year is not a whole number", remedy, show=[column])
    refuse_rows(table, far, f"a year is more than {LONGEST_SPAN:,} years from the study", remedy, show=[column])
    return values


def _read(table: Table) -> tuple[Counts, Flags, NDArray[np.float64], NDArray[np.float64]]:
    refuse_repeated_ids(table)
    columns = year_columns(table)
    years = np.array(list(columns))
    cells = table.block(list(columns.values()))
    unclear = (cells != 0) & (cells != 1)
    first_unclear = list(columns.values())[unclear.argmax() % len(years)]
    remedy = "Write 1 for a year with any sighting and 0 for a year without."
    refuse_rows(table, unclear.any(axis=1), "a sighting is neither 0 nor 1", remedy, show=[first_unclear])
    seen = cells == 1
    born = find_column(table, *BIRTH_NAMES) or table.require("birth")
    dead = find_column(table, *DEATH_NAMES) or table.require("death")
    birth, death = _event_years(table, born, years), _event_years(table, dead, years)
    remedy = "Correct the year or the sighting. An unknown year is 0."
    refuse_rows(table, death < birth, "death comes before birth", "Correct the years.", show=[born, dead])
    refuse_rows(
        table, (seen & (years < birth[:, None])).any(axis=1), "a sighting comes before birth", remedy, show=[born]
    )
    refuse_rows(
        table, (seen & (years > death[:, None])).any(axis=1), "a sighting comes after death", remedy, show=[dead]
    )
    if not seen.any():
        raise refuse(table.source, "nobody is ever seen", "Write 1 in the years of each individual's sightings.")
    return years, seen, birth, death


def _is_seen_in_year_of_death(
    years: Counts, seen: Flags, birth: NDArray[np.float64], death: NDArray[np.float64]
) -> bool:
    """Whether the year of death is an occasion like any other. A few such sightings do not make it one."""
    unlike_birth = years != birth[:, None]
    in_year, year_before = ((seen & unlike_birth & (years == death[:, None] - back)).sum() for back in (0, 1))
    return bool(in_year > year_before / 2)


def _recruit_weight(first: Counts, unaged: Flags, years: Counts) -> float:
    """Those first seen in the first year were born before the study, and nearly all of its second half during it."""
    late, early = (unaged[chosen] for chosen in (first > (years[0] + years[-1]) / 2, first == years[0]))
    return float((late.sum() + 0.5) / (len(late) + 0.5) / ((early.sum() + 0.5) / (len(early) + 0.5)))


def read_histories(table: Table, minimum_age: float, marked_at_birth: bool | None) -> Histories:
    if minimum_age % 1:
        problem = f"{minimum_age:g} is not a whole number, as capture–recapture ages are"
        raise refuse("minimum_age", problem, "Round it.")
    years, seen, birth, death = _read(table)
    notes = _doubts(table, years, seen, death)
    unaged, died, end = np.isnan(birth), ~np.isnan(death), years[-1]
    native = (birth >= years[0]) & (birth <= end)
    at_birth = (seen & (years == birth[:, None])).any(axis=1)
    # A sighting in year t shows that the year of death is at least t + outlives.
    outlives = 0 if _is_seen_in_year_of_death(years, seen, birth, death) else 1
    if not outlives:
        notes.append("Sightings in the year of death are common, so that year counts as an occasion to be seen.")
    elif (last_year := (seen & (years == death[:, None]) & (years != birth[:, None])).sum()) > 0:
        notes.append(f"The year of death is not an occasion to be seen, so {last_year} such sightings are not counted.")
    if marked_at_birth is None:
        marked_at_birth = bool((native & ~seen.any(axis=1)).any())
    if minimum_age == 0 and native.any():
        notes.append(
            "Individuals of known birth during the study are taken as marked at birth: the table must list them "
            "whether or not they were seen again. If it does not, use --no-marked-at-birth."
            if marked_at_birth
            else "Individuals of known birth count from their first sighting. If the table lists all that were marked "
            "at birth, seen again or not, use --marked-at-birth."
        )
    if minimum_age > 1 and unaged.any():
        notes.append(
            f"Individuals of unknown birth are taken to be at least {minimum_age:g} years old when first seen."
        )
    # Comparisons with an unknown year are false, so these remove nothing from its row.
    too_young = (years <= birth[:, None]) | (years + outlives < birth[:, None] + minimum_age)
    seen = seen & ~too_young & ~(years + outlives > death[:, None])
    ever = seen.any(axis=1)
    from_birth = native & (at_birth | marked_at_birth) & (minimum_age == 0)
    reason = f"they have no sighting {f'from age {minimum_age:g} on' if minimum_age else 'or marking'} to start from"
    notes += leave_out(table, ~ever & ~from_birth, reason)

    first, last = years[seen.argmax(axis=1)], years[::-1][seen[:, ::-1].argmax(axis=1)]
    entry = np.where(from_birth, birth, first)
    last = np.where(ever, last, entry)
    # The earliest year in which it can have died, as known at entry and as known in the end.
    safe_at_entry = np.where(from_birth, birth, first + outlives)
    safe = np.where(died, death, np.where(ever, last + outlives, safe_at_entry))
    last_alive = np.where(died, np.clip(death - outlives, entry, end), last)
    sightings = seen.sum(axis=1) - ~from_birth
    last_recorded = max(end, death[died & (ever | from_birth)].max(initial=end))
    fields = {
        "start": np.where(unaged, first - years[0], safe_at_entry - birth - minimum_age),
        "lived": safe - safe_at_entry,
        "window": np.where(died, 1, last_recorded - safe + 1),
        "lag": np.where(ever | died, 0, outlives),
        "occasions": np.where(died, 0, end - last),
        "sightings": sightings,
        "misses": last_alive - entry - sightings,
    }
    rows = np.flatnonzero(ever | from_birth)
    # Where only some are seen in their year of birth, that year is an occasion like any other.
    first_age = 0 if 0 < (at_birth & native).sum() < native.sum() else 1
    return Histories(
        rows=rows,
        unaged=unaged[rows],
        died=died[rows],
        youngest=max(first_age - int(minimum_age), 0) + outlives,
        recruits=_recruit_weight(first[ever], unaged[ever], years),
        notes=notes,
        **{name: values[rows].astype(np.int64) for name, values in fields.items()},
    )


def _doubts(table: Table, years: Counts, seen: Flags, death: NDArray[np.float64]) -> list[str]:
    notes = []
    if np.isnan(death).all():
        notes.append(
            f"{table.source} records no deaths at all, so mortality is inferred from disappearance and includes "
            "leaving the study area for good."
        )
    if (empty := ~seen.any(axis=0) & (years > years[seen.any(axis=0)][0])).any():
        notes.append(
            f"{table.source}: nobody was seen in {listing(years[empty])}. The fit takes detection to be the same every "
            "year, so years without a search bias it."
        )
    for note in notes:
        warn(note)
    return notes
