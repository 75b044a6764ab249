"""Draws kept as tables with a row for each draw and a column for each element: one table, or one for each chain."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import InputError, listing, refuse
from fastdemog._readers.draw_names import Index, check_index, parse_column, spell
from fastdemog._readers.tables import Table, fold
from fastdemog._readers.variables import Axis, Draws, Element, Variable

_STATISTIC = re.compile(
    r"mean|median|sd|st\.?d\.?(ev)?\.?|se(_mean)?|naive.se|mad|mcse\w*|r_?hat|n[._]eff|ess_\w+"
    r"|x?[0-9.]{1,6}%|x[0-9.]{1,5}\.|q(2\.5|5|25|50|75|95|97\.5)|hdi_.+|95%ci_\w+|(lower|upper)(95)?"
)
_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")
_CHAIN_COLUMNS = (".chain", "chain", "chain__")
_ROW_NAME_COLUMNS = ("", "x", "...1", "unnamed: 0", "index", "stat", "statistic")
# No table of summaries has more statistics than this, and no one analyses so few draws.
_MOST_STATISTICS = 50


def columns_by_variable(names: Iterable[str]) -> dict[str, list[tuple[Index, str]]]:
    parsed = [(*parse_column(column), column) for column in names]
    bracketed = {name for name, _, column in parsed if column.endswith("]")}
    variables: dict[str, list[tuple[Index, str]]] = defaultdict(list)
    for name, index, column in parsed:
        # Beside phi[1], a column phi.1 is a variable of its own.
        if name in bracketed and not column.endswith("]"):
            name, index = column, ()
        variables[name].append((index, column))
    return dict(variables)


def _statistics(labels: Iterable[str]) -> list[str]:
    found = [label for label in labels if _STATISTIC.fullmatch(fold(label))]
    return found if len(found) > 1 else []


def _summary_refusal(table: Table, statistics: list[str]) -> InputError:
    return refuse(
        table.source,
        f"this is a table of posterior summaries ({listing(statistics, 5)}), not of draws",
        "Save the draws themselves, a row for each: in R, saveRDS(out$samples, 'draws.rds'). Or arrange the means as "
        "a table with a row for each year.",
    )


def refuse_summary_columns(table: Table, wanted: Collection[str]) -> None:
    """Refuse a table that has a row for each variable and a column for each statistic."""
    variables = {fold(name) for name in columns_by_variable(table.names)}
    if variables.isdisjoint(map(fold, wanted)) and (statistics := _statistics(table.names)):
        raise _summary_refusal(table, statistics)


def _refuse_summary_rows(table: Table) -> None:
    """Turned on its side, a summary would pass for a few draws."""
    if len(table) <= _MOST_STATISTICS:
        for column in {table.names[0], *filter(lambda name: fold(name) in _ROW_NAME_COLUMNS, table.names)}:
            if table.names.count(column) == 1 and (statistics := _statistics(table.text(column))):
                raise _summary_refusal(table, statistics)


def _rows_before_sampling(table: Table) -> int:
    """How many of the first rows of a Stan file are not draws from the posterior."""
    settings: dict[str, str] = {}
    for line, comment in table.comments.items():
        if "Adaptation terminated" in comment and settings.get("method") != "variational":
            return int(np.searchsorted(table.lines, line))
        if setting := _SETTING.match(comment):
            settings.setdefault(setting[1], setting[2].lower())
    if settings.get("method") == "variational":
        # Its first row is the mean of the approximation.
        return 1
    if settings.get("save_warmup") not in ("1", "true") or settings.get("algorithm") == "fixed_param":
        return 0
    try:
        return math.ceil(int(settings.get("num_warmup") or settings["warmup"]) / int(settings.get("thin", "1")))
    except (KeyError, ValueError, ArithmeticError) as error:
        raise refuse(
            table.source, "the file holds warm-up draws but does not say how many", "Save it without warm-up."
        ) from error


def _draw_rows(table: Table) -> NDArray[np.intp]:
    """The rows that are draws, with each chain's rows together."""
    if table.is_cut_short:
        raise refuse(table.place(len(table) - 1), "the last draw is cut short", "Remove it, or copy the file again.")
    _refuse_summary_rows(table)
    rows = np.arange(min(_rows_before_sampling(table), len(table)), len(table))
    if not len(rows):
        raise refuse(table.source, "the file holds only warm-up draws", "Let the sampler finish.")
    column = next(filter(None, map(table.find, _CHAIN_COLUMNS)), None)
    if column is None:
        return rows
    order: dict[str, int] = {}
    chains = np.array([order.setdefault(label, len(order)) for label in table.text(column)])
    return rows[np.argsort(chains[rows], kind="stable")]


class Chains(Draws):
    def __init__(self, tables: Sequence[Table]) -> None:
        self._tables = tables
        self._rows = [_draw_rows(table) for table in tables]
        self._variables = [columns_by_variable(table.names) for table in tables]
        self._columns: list[dict[Element, str]] = [{} for _ in tables]
        super().__init__(tables[0].source, self._variables[0], sum(map(len, self._rows)))
        if dropped := sum(map(len, tables)) - self.count:
            self.notes.append(f"Left out {dropped:,} rows that Stan wrote before its draws, such as warm-up.")

    def _indexed_columns(self, chain: int, name: str) -> dict[Index, str]:
        source = self._tables[chain].source
        found = self._variables[chain].get(name, [])
        columns: dict[Index, str] = {}
        for index, column in found:
            check_index(source, name, index)
            if index in columns or len(index) != len(found[0][0]):
                raise refuse(
                    source,
                    f"the columns '{columns.get(index, found[0][1])}' and '{column}' cannot both belong to {name}",
                    "Rename or remove one; in R, read.csv(check.names = FALSE) keeps names as they were.",
                )
            columns[index] = column
        return columns

    def variable(self, name: str) -> Variable:
        chains = [self._indexed_columns(chain, name) for chain in range(len(self._tables))]
        for table, columns, known in zip(self._tables, chains, self._columns, strict=True):
            if differing := columns.keys() ^ chains[0].keys():
                raise refuse(
                    table.source,
                    f"only one of this chain and {self.source} has {spell(name, min(differing, key=str))}",
                    "Give chains of the same fit.",
                )
            known.update({Element(name, index): column for index, column in columns.items()})
        axes = tuple(Axis(tuple(dict.fromkeys(labels))) for labels in zip(*chains[0], strict=True))
        return Variable(name, axes, chains[0])

    def _values(self, elements: Sequence[Element]) -> NDArray[np.float64]:
        blocks = []
        for table, rows, columns in zip(self._tables, self._rows, self._columns, strict=True):
            block = table.block([columns[element] for element in elements])
            blocks.append(block if np.array_equal(rows, np.arange(len(table))) else block[rows])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def place(self, draw: int, element: Element) -> str:
        chain = 0
        while draw >= len(self._rows[chain]):
            draw -= len(self._rows[chain])
            chain += 1
        return self._tables[chain].place(int(self._rows[chain][draw]), self._columns[chain][element])
