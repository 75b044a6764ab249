"""The conventions of the COMPADRE and COMADRE databases: bracketed strings, and matrices in parts."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from fastdemog._errors import refuse, shorten
from fastdemog._readers.matrices_found import Matrix, Order, check_order, check_size, unflatten
from fastdemog._readers.numerals import is_missing
from fastdemog._readers.tables import fold

Part = TypeVar("Part")

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|[+-]?Inf")
_EXAMPLE = "Write it like [0 1.5 0.4 0.8] or [0 1.5; 0.4 0.8], with decimal points and NA for a missing value."
_PARTS = {"mata": "A", "matrix": "A", "matu": "U", "matf": "F", "matc": "C"}


def parse_matrix_string(text: str, place: str, order: Order | None = None) -> np.ndarray:
    """A matrix in brackets. Its values go by row, unless `order` says otherwise; semicolons may end the rows."""
    text = text.strip()
    if not (text.startswith("[") and text.endswith("]")):
        raise refuse(place, f"{shorten(text)} is not a matrix in square brackets", _EXAMPLE)
    # Where commas part the values spaces cannot, so that a decimal comma is never taken for two values.
    separator = "," if "," in text else None
    rows = [row.split(separator) for row in text[1:-1].strip().removesuffix(";").split(";")]
    check_size(max(len(rows), int(sum(map(len, rows)) ** 0.5)), place)
    if len(rows) > 1:
        check_order(order, "row", place)
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows):
                problem = f"the matrix has {len(rows)} rows, but row {number} has {len(row)} values"
                raise refuse(place, problem, "Give every entry, zeros included.")
    words = [word.strip() for row in rows for word in row]
    values = np.array([_value(word, number, place) for number, word in enumerate(words, 1)])
    return unflatten(values, place, order or "row").values


def _value(word: str, number: int, place: str) -> float:
    if _NUMBER.fullmatch(word):
        return float(word)
    # A lone dash could be a minus sign that has come adrift from its number.
    if word not in ("", "-") and is_missing(word):
        return np.nan
    raise refuse(place, f"value {number} of the matrix, {shorten(word)}, is not a number", _EXAMPLE)


def parts_among(fields: Iterable[tuple[str, Part]]) -> dict[str, Part]:
    """The fields that hold the parts A, U, F and C of a matrix; empty unless they are enough to make it."""
    parts = {_PARTS[fold(key)]: value for key, value in fields if fold(key) in _PARTS}
    return parts if "A" in parts or {"U", "F"} <= parts.keys() else {}


def assemble(parts: Mapping[str, np.ndarray], stages: Sequence[str] | None, place: str) -> Matrix:
    """A matrix from its parts: the whole A, survival U, sexual reproduction F and clonal reproduction C."""
    sizes = {f"mat{letter}": len(part) for letter, part in parts.items()}
    if len(set(sizes.values())) > 1:
        raise refuse(place, f"the parts of the matrix differ in size: {sizes}", "Give them all the same stages.")
    survival, fecundity = parts.get("U"), parts.get("F")
    # The databases hold a few infinite entries.
    with np.errstate(invalid="ignore"):
        if fecundity is not None:
            fecundity = fecundity + parts.get("C", 0)
        whole = parts["A"] if "A" in parts else parts["U"] + parts["F"] + parts.get("C", 0)
        if survival is not None:
            fecundity = whole - survival if fecundity is None else _consistent(whole, survival, fecundity)
    return Matrix(whole, tuple(stages) if stages and len(stages) == len(whole) else None, fecundity)


def _consistent(whole: np.ndarray, survival: np.ndarray, fecundity: np.ndarray) -> np.ndarray:
    """Fecundity such that the rest of the matrix is its survival; NaN where the parts do not add up to the whole."""
    adds_up = np.isclose(survival + fecundity, whole, rtol=1e-6, atol=1e-9)
    return np.where(adds_up, np.where(survival == 0, whole, fecundity), np.nan)
