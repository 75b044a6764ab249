"""Text files of matrices that are not tables: JSON, and bracketed strings on their own."""

import json
import re
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from fastdemog._errors import refuse, shorten
from fastdemog._readers import limits
from fastdemog._readers.compadre import parse_matrix_string
from fastdemog._readers.delimited import is_comment
from fastdemog._readers.files import FilePath, text_lines
from fastdemog._readers.matrices_found import Found, Matrix, Order
from fastdemog._readers.numerals import is_missing

_MOST_CHARACTERS = 256 * limits.MEBIBYTE
_STRING = re.compile(r'\s*+(?:(\w++) *+= *+)?"?(\[[^\[\]]*+\])"?[ \t,;]*+(?:\n\s*+|\Z)')
_STARTS_STRING = re.compile(r'\s*+(?:\w++ *+= *+)?"?\[')


def bracketed_text(path: FilePath) -> str | None:
    """The text of a file that starts with a bracket, perhaps after a heading; None for other files.

    Lines that are left out stay as empty lines, so that the rest keep their numbers.
    """
    lines = ("" if is_comment(line) else line for _, line in text_lines(path))
    headings = 0
    for skipped, line in enumerate(lines):
        if line.lstrip().startswith("{") or _STARTS_STRING.match(line):
            kept, length = [""] * skipped, 0
            for following in chain([line], lines):
                kept.append(following)
                length += len(following) + 1
                if length > _MOST_CHARACTERS:
                    raise refuse(str(path), f"the limit is {_MOST_CHARACTERS:,} characters", "Split the file.")
            return "\n".join(kept)
        headings += bool(line.strip())
        if headings > 2 or re.search(r"\[|[0-9]\.[0-9]", line):
            break
    return None


def matrices_in_strings(text: str, source: str) -> list[Found]:
    """Empty unless the text holds nothing but bracketed strings, one a line, each perhaps after `name =`."""
    found, position, line, counted = [], 0, 1, 0
    while match := _STRING.match(text, position):
        line += text.count("\n", counted, match.start(2))
        position, counted = match.end(), match.start(2)
        found.append(Found(match[1] or "", partial(_read_string, match[2], f"{source}, line {line}")))
    return found if position == len(text) else []


def _read_string(text: str, place: str, order: Order | None) -> Matrix:
    return Matrix(parse_matrix_string(text, place, order))


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*+(\{|\[\s*+[\[{"])', text) is not None


def parse_json(text: str, source: str) -> Any:
    """The JSON value, with its lists of numbers, and lists of such lists, as arrays."""
    try:
        return _with_arrays(json.loads(text, parse_int=float, object_pairs_hook=partial(_object, source)), source)
    except json.JSONDecodeError as error:
        place = f"{source}, line {error.lineno}, character {error.colno}"
        raise refuse(place, f"this is not valid JSON ({error.msg})", "Correct it there.") from None
    except RecursionError:
        raise refuse(source, "lists are nested too deeply", "Save the matrices as one list.") from None


def _object(source: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise refuse(source, f"the name {shorten(key)} is used twice", "Give each matrix its own name.")
        fields[key] = value
    return fields


def _with_arrays(value: Any, place: str) -> Any:
    if isinstance(value, dict):
        return {
            key: item if key == "stages" else _with_arrays(item, f"{place}, {shorten(key)}")
            for key, item in value.items()
        }
    if not isinstance(value, list) or not value:
        return value
    if any(isinstance(item, float) for item in value) or all(map(_is_gap, value)):
        return np.array([_number(item, place) for item in value])
    items = [_with_arrays(item, f"{place}, element {number}") for number, item in enumerate(value, 1)]
    if not all(isinstance(item, np.ndarray) and item.ndim == 1 for item in items):
        return items
    if len({len(item) for item in items}) > 1:
        problem = f"the rows have {shorten([len(row) for row in items])} values"
        raise refuse(place, problem, "Give every entry, zeros included.")
    return np.array(items)


def _is_gap(item: Any) -> bool:
    return item is None or (isinstance(item, str) and is_missing(item))


def _number(item: Any, place: str) -> float:
    if isinstance(item, float):
        return item
    if _is_gap(item):
        return np.nan
    raise refuse(place, f"{shorten(item)} is not a number", "Write a number, or null for a missing value.")
