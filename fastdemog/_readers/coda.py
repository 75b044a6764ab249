"""CODA files from JAGS and BUGS: an index of 'name first last' lines, and for each chain 'iteration value' lines."""

import re
from collections.abc import Sequence
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.files import FilePath, text_lines
from fastdemog._readers.numerals import is_missing, is_number
from fastdemog._readers.tables import Table

Spans = list[tuple[str, range]]

_LINE_NUMBER = re.compile(r"[0-9]{1,12}")
_SAME_FIT = "Give the index and the complete chain files of one fit."


def _first_words(path: FilePath) -> list[str]:
    return next((line.split() for _, line in text_lines(path) if line.strip()), [])


def _entry(words: list[str]) -> tuple[str, range] | None:
    """A name and its lines, counted from 0."""
    if len(words) < 3 or not all(map(_LINE_NUMBER.fullmatch, words[-2:])):
        return None
    # A name has spaces only between its indices.
    if is_number(words[0]) or (len(words) > 3 and "[" not in words[0]):
        return None
    return "".join(words[:-2]).strip('"'), range(int(words[-2]) - 1, int(words[-1]))


def is_index(path: FilePath) -> bool:
    entry = _entry(_first_words(path))
    return entry is not None and entry[1].start == 0


def is_chain(path: FilePath) -> bool:
    words = _first_words(path)
    return len(words) == 2 and words[0].isdecimal() and (is_number(words[1]) or is_missing(words[1]))


def _read_index(path: FilePath) -> Spans:
    spans: Spans = []
    for number, line in text_lines(path):
        if not line.strip():
            continue
        entry = _entry(line.split())
        if entry is None or not entry[1] or entry[1].start < 0:
            raise refuse(f"{path}, line {number}", f"{shorten(line)} is not 'name first_line last_line'", _SAME_FIT)
        if entry[1].stop > limits.LINES or len(spans) == limits.COLUMNS:
            raise refuse(
                f"{path}, line {number}",
                f"the limit is {limits.COLUMNS:,} variables and {limits.LINES:,} lines in a chain",
                "Thin the draws, or monitor fewer variables.",
            )
        spans.append(entry)
    for (earlier, before), (later, after) in pairwise(sorted(spans, key=lambda entry: entry[1].start)):
        if after.start < before.stop:
            raise refuse(str(path), f"the lines of {earlier} and {later} overlap", _SAME_FIT)
    return spans


def _chains_beside(index: Path) -> list[Path]:
    """JAGS writes CODAindex.txt and CODAchain1.txt; WinBUGS codaIndex.txt and coda1.txt; others x.ind and x.out."""
    name = index.name.casefold()
    before, word, after = name.rpartition("index")
    if word:
        pattern = rf"{re.escape(before)}(?:chain)?[_ ]?([0-9]+){re.escape(after)}"
    else:
        pattern = rf"{re.escape(index.stem.casefold())}([0-9]*)\.out"
    matches = {file: re.fullmatch(pattern, file.name.casefold()) for file in index.parent.iterdir()}
    numbered = sorted((int(match[1] or 0), file) for file, match in matches.items() if match)
    if not numbered:
        raise refuse(str(index), "this is a CODA index, and no chain files are beside it", "Name them after it.")
    return [file for _, file in numbered]


class _Chain(Table):
    """A chain as a table with a row for each draw."""

    def __init__(self, path: FilePath, spans: Spans, draws: int) -> None:
        super().__init__(str(path), (name for name, _ in spans), np.arange(1, draws + 1), "draw")
        self._path = path
        self._spans = [span for _, span in spans]

    def _cells(self, position: int) -> list[str]:
        return [str(value) for value in self._block([position])[:, 0]]

    def _value(self, number: int, line: str) -> tuple[str, float]:
        try:
            iteration, value = line.split()
            return iteration, np.nan if value == "NA" else float(value.replace("_", "?"))
        except ValueError:
            raise refuse(
                f"{self.source}, line {number}", f"{shorten(line)} is not an iteration and a value", _SAME_FIT
            ) from None

    def _block(self, positions: list[int]) -> NDArray[np.float64]:
        lines = (line for line in text_lines(self._path) if line[1].strip())
        columns: dict[int, NDArray[np.float64]] = {}
        iterations, read = None, 0
        for position in sorted(set(positions), key=lambda position: self._spans[position].start):
            span = self._spans[position]
            pairs = [self._value(*line) for line in islice(lines, span.start - read, span.stop - read)]
            if len(pairs) < len(span):
                raise refuse(self.source, f"the file ends before line {span.stop:,}, which the index names", _SAME_FIT)
            own = [iteration for iteration, _ in pairs]
            iterations = iterations or own
            # Draws of different variables go together only if they come from the same iterations.
            if own != iterations or len(own) != len(self):
                raise refuse(
                    f"{self.source}, line {span.start + 1}",
                    f"{self.names[position]} is not saved at the same iterations as the other variables",
                    f"Monitor them all over the same iterations. {_SAME_FIT}",
                )
            columns[position], read = np.array([value for _, value in pairs]), span.stop
        count, expected = read + sum(1 for _ in lines), max(span.stop for span in self._spans)
        if count != expected:
            raise refuse(self.source, f"the file has {count:,} lines, but the index describes {expected:,}", _SAME_FIT)
        return np.column_stack([columns[position] for position in positions])


def read_coda(index: FilePath, chains: Sequence[FilePath]) -> list[Table]:
    spans = _read_index(index)
    lengths = [len(span) for _, span in spans]
    # Deviance and pD are often monitored over other iterations than the rest.
    draws = max(set(lengths), key=lengths.count)
    return [_Chain(path, spans, draws) for path in chains or _chains_beside(Path(index))]
