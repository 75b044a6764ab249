"""A table of individual records in any of the three layouts, with its groups and covariates."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import listing, refuse, shorten, suggest
from fastdemog._mortality.histories import BIRTH_NAMES, DEATH_NAMES, Histories, read_histories
from fastdemog._mortality.labels import EVERYONE, Covariate
from fastdemog._mortality.lives import Lives, read_ages, read_census
from fastdemog._mortality.rows import Flags, find_column, is_blank, places, refuse_rows
from fastdemog._readers.numerals import is_number
from fastdemog._readers.tables import Table, fold

MOST_GROUPS = 30
MOST_EFFECTS = 30


@dataclass(frozen=True)
class Records:
    """`group` and the rows of `design` (record, effect) follow the observations."""

    observations: Lives | Histories
    groups: list[str]
    group: NDArray[np.intp]
    covariates: list[Covariate]
    design: NDArray[np.float64]


def read_records(
    table: Table,
    *,
    by: str | None = None,
    covariates: Sequence[str] = (),
    reference: Mapping[str, str] | None = None,
    minimum_age: float = 0.0,
    date_order: str | None = None,
    marked_at_birth: bool | None = None,
) -> Records:
    observations = _observations(table, minimum_age, date_order, marked_at_birth)
    used = np.zeros(len(table), bool)
    used[observations.rows] = True
    groups, group = [EVERYONE], np.zeros(used.sum(), np.intp)
    if by is not None:
        groups, group = _categories(table, table.require(by), used, MOST_GROUPS)
    for index, name in enumerate(groups):
        if not observations.may_have_died[group == index].any():
            rows = _spread(used, group == index)
            problem = "there are no deaths at all" + (f" in the group {shorten(name)}" if by else "")
            remedy = "Mortality cannot be estimated without them: check how deaths are marked"
            raise refuse(places(table, rows), problem, remedy + (", or join the group to another." if by else "."))
    columns = [table.require(name) for name in covariates]
    references = {table.require(name): str(level) for name, level in (reference or {}).items()}
    for name in references.keys() - columns:
        raise refuse("reference", f"{shorten(name)} is not among the covariates", "Add it to them.")
    described, design = [], np.empty((len(group), 0))
    for column in columns:
        covariate, values = _covariate(table, column, used, references.get(column))
        described.append(covariate)
        design = np.column_stack([design, values])
        _check_design(table, column, design, group)
    return Records(observations, groups, group, described, design)


def _observations(
    table: Table, minimum_age: float, date_order: str | None, marked_at_birth: bool | None
) -> Lives | Histories:
    ages = sum(find_column(table, name) is not None for name in ("enter", "exit", "event"))
    dates = sum(find_column(table, name) is not None for name in ("entrydate", "departdate", "departtype"))
    if max(ages, dates) >= 2:
        if marked_at_birth is not None:
            raise refuse("marked_at_birth", f"{table.source} is not a capture–recapture table", "Leave it out.")
        return read_ages(table, minimum_age) if ages > dates else read_census(table, minimum_age, date_order)
    if find_column(table, *BIRTH_NAMES, *DEATH_NAMES):
        return read_histories(table, minimum_age, marked_at_birth)
    raise refuse(
        table.source,
        f"the columns ({listing(table.names, 8)}) are not those of individual records",
        "Give enter, exit and event; or Birth.Date, Entry.Date, Depart.Date and Depart.Type; or birth, death and a "
        "column for each year. See fastdemog examples census-records and recapture-records.",
    )


def _filled(table: Table, column: str, used: Flags) -> list[str]:
    cells = table.text(column)
    missing = used & np.array([is_blank(cell) for cell in cells])
    remedy = "Fill it in, give such rows a category of their own, or remove them."
    refuse_rows(table, missing, f"{shorten(column)} is missing", remedy)
    return [unicodedata.normalize("NFC", cell) for cell, keep in zip(cells, used, strict=True) if keep]


def _spread(used: Flags, chosen: list[bool] | Flags) -> Flags:
    """Flags for the rows that are used, as flags for all rows."""
    flags = np.zeros(len(used), bool)
    flags[used] = chosen
    return flags


def _categories(
    table: Table, column: str, used: Flags, most: int, first: str | None = None
) -> tuple[list[str], NDArray[np.intp]]:
    cells = _filled(table, column, used)
    levels = sorted(set(cells), key=lambda level: (level != first, fold(level), level))
    if len(levels) > most:
        problem = f"{shorten(column)} has {len(levels):,} categories, and the limit is {most}"
        raise refuse(table.source, problem, "Join some, or give a column of numbers as a covariate.")
    if first is not None and first not in levels:
        raise refuse("reference", f"{shorten(column)} has no level {shorten(first)}", suggest(first, levels))
    for level in levels:
        if len(alike := [other for other in levels if fold(other).rstrip(".") == fold(level).rstrip(".")]) > 1:
            rarest = min(alike, key=cells.count)
            rare = _spread(used, [cell == rarest for cell in cells])
            problem = f"{shorten(column)} has the categories {listing(map(shorten, alike))}, which look alike"
            refuse_rows(table, rare, problem, "Spell them alike, or give them different names.")
    numbers = {level: index for index, level in enumerate(levels)}
    return levels, np.array([numbers[cell] for cell in cells])


def _covariate(table: Table, column: str, used: Flags, reference: str | None) -> tuple[Covariate, NDArray[np.float64]]:
    cells = _filled(table, column, used)
    words = {cell for cell in set(cells) if not is_number(cell)}
    # Among numbers, a word is more likely a slip than a category.
    if reference is None and len(words) < 0.8 * len(set(cells)):
        remedy = "Write numbers throughout, or name a level with --reference to have the column read as categories."
        mixed = _spread(used, [cell in words for cell in cells])
        refuse_rows(table, mixed, "a covariate of numbers has text", remedy, show=[column])
        values = table.numbers(column, allow_missing=True)
        unusable = used & ~(np.abs(values) < 1e100)
        refuse_rows(table, unusable, "a covariate is missing or too large", "Correct it.", show=[column])
        centre = 0.0 if np.isin(values[used], (0, 1)).all() else float(values[used].mean())
        return Covariate(column, centre=centre), values[used] - centre
    levels, codes = _categories(table, column, used, MOST_EFFECTS, reference)
    if len(levels) == 1:
        raise refuse(table.source, f"the covariate {shorten(column)} is the same for everyone", "Leave it out.")
    return Covariate(column, levels), np.eye(len(levels))[codes, 1:]


def _check_design(table: Table, column: str, design: NDArray[np.float64], group: NDArray[np.intp]) -> None:
    if design.shape[1] > MOST_EFFECTS:
        problem = f"they need {design.shape[1]} coefficients, and the limit is {MOST_EFFECTS}"
        raise refuse("covariates", problem, "Use fewer, or join categories.")
    whole = np.column_stack([np.eye(group.max() + 1)[group], design / np.maximum(np.abs(design).max(axis=0), 1e-300)])
    if np.linalg.matrix_rank(whole, rtol=1e-9) < whole.shape[1]:
        problem = f"the covariate {shorten(column)} is constant, or follows from the groups and the other covariates"
        raise refuse(table.source, problem, "Leave it out: its effect cannot be told apart.")
