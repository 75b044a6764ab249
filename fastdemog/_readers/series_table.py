"""A time series from a table with a row for each year."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse
from fastdemog._readers import limits
from fastdemog._readers.chains import columns_by_variable
from fastdemog._readers.draw_names import absent, how_to_name, match_name
from fastdemog._readers.tables import Table, fold
from fastdemog._readers.tracks import FIRST_YEAR_OPTION, Request, Track, Tracks, check_consecutive

_YEAR_COLUMNS = ("year", "years", "yr", "time", "step")


def _year_name(request: Request) -> str | None:
    """The user's name for the year column, unless 'year' is one of the model's own names."""
    return None if "year" in [*request.rates, *request.stages] else request.names.get("year")


def holds_years(table: Table, request: Request) -> bool:
    """Whether the rows are years. They are draws if it is the columns that are indexed by year."""
    if table.find(_year_name(request) or "year"):
        return True
    ranks = {
        fold(name): max(len(index) for index, _ in columns)
        for name, columns in columns_by_variable(table.names).items()
    }
    own = [request.data_name(name) for name in (*request.rates, *request.stages)]
    is_indexed = any(ranks.get(fold(name.partition("[")[0])) and not table.find(name) for name in own)
    abundance_rank = ranks.get(fold(request.abundance.partition("[")[0]), 0)
    # With one stage, N[1] and N[2] can only be years.
    has_second_year = len(request.stages) == 1 and abundance_rank == 1 and not table.find(request.abundance)
    return not is_indexed and abundance_rank < 2 and not has_second_year


def _numbered_stages(table: Table, request: Request) -> list[str] | None:
    """Columns such as N[1], N.1 or N1, if there is exactly one for each stage."""
    count = len(request.stages)
    for form in ("{}[{}]", "{}.{}", "{}.{}.", "{}_{}", "{}{}"):
        below, *columns, above = (table.find(form.format(request.abundance, number)) for number in range(count + 2))
        if all(columns) and not below and not above:
            return [column for column in columns if column]
    alone = table.find(request.abundance)
    return [alone] if alone and count == 1 else None


def _columns(table: Table, request: Request) -> list[str]:
    """The columns of the rates, then of the stages."""
    wanted = [request.data_name(name) for name in (*request.rates, *request.stages)]
    columns = []
    for rate in request.rates:
        column = match_name(request.data_name(rate), table.names, wanted)
        if column is None:
            remedy = f"Name the column of the rate {rate} with {how_to_name(rate)}."
            raise absent(table.source, "column", request.data_name(rate), table.names, remedy)
        columns.append(column)
    unused = [name for name in table.names if name not in columns]
    numbered = _numbered_stages(table, request)
    for position, stage in enumerate(request.stages):
        names, is_named = request.stage_names(stage), stage in request.names
        if not is_named:
            names += [f"{request.abundance}[{stage}]", f"{request.abundance}.{stage}."]
            names += [numbered[position]] if numbered else []
        available = table.names if is_named else unused
        column = next(filter(None, (match_name(name, available, wanted) for name in names)), None)
        if column is None:
            remedy = f"Name the column with the abundance of {stage} with {how_to_name(stage)}."
            raise absent(table.source, "column", request.data_name(stage), unused or table.names, remedy)
        columns.append(column)
    return columns


def _year_column(table: Table, request: Request, used: list[str]) -> str | None:
    if name := _year_name(request):
        return table.require(name)
    found = [*map(table.find, _YEAR_COLUMNS), "t" if "t" in table.names else None]
    return next((column for column in found if column and (column not in used or fold(column) == "year")), None)


def _order_by_year(table: Table, column: str) -> tuple[int, NDArray[np.intp]]:
    """The first year, and the rows in order of year."""
    years = table.numbers(column)
    for row in np.flatnonzero((years != np.round(years)) | (np.abs(years) > limits.LARGEST_INDEX))[:1]:
        raise refuse(
            table.place(int(row), column),
            f"the year {years[row]:.12g} is not a whole number of at most {limits.LARGEST_INDEX:,}",
            "Label each row with the year in which its step starts.",
        )
    order = np.argsort(years, kind="stable")
    for row, following in pairwise(order):
        if years[row] == years[following]:
            raise refuse(
                table.place(following, column),
                f"the year {years[row]:.0f} is repeated; it is also at {table.place(row).rpartition(', ')[2]}",
                "Give one row for each year, and one table for each site. Draws need a column for each year, as in "
                "phi[1], phi[2].",
            )
    check_consecutive(table.source, [int(year) for year in years[order]])
    return int(years[order[0]]), order


def table_tracks(table: Table, request: Request, *, years_are_given: bool) -> Tracks:
    columns = _columns(table, request)
    year_column = _year_column(table, request, columns)
    notes = []
    if year_column:
        first_year, order = _order_by_year(table, year_column)
        if (np.diff(order) < 0).any():
            notes.append("The rows were sorted by year.")
    elif years_are_given:
        first_year, order = 1, np.arange(len(table))
    else:
        remedy = f"Name it with {how_to_name('year')}, or, if the rows are consecutive years, give {FIRST_YEAR_OPTION}."
        raise absent(table.source, "column", "year", table.names, remedy)

    def track(column: str, values: NDArray[np.float64]) -> Track:
        return Track(column, first_year, values[None, order], lambda _, year: table.place(int(order[year]), column))

    tracks = list(map(track, columns, table.block(columns).T))
    return Tracks(table.source, tracks[: len(request.rates)], tracks[len(request.rates) :], False, notes)
