"""The names of posterior draws: columns such as N[1,2] or N.1.2, and users' references such as phi[1,]."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from fastdemog._errors import InputError, refuse, shorten, suggest
from fastdemog._readers import limits
from fastdemog._readers.tables import fold

Label = int | str
Index = tuple[Label, ...]

YEAR_WORDS = frozenset(["year", "years", "yr", "time", "t", "step"])
STAGE_WORDS = frozenset(["stage", "stages", "age", "class"])

_BRACKETED = re.compile(r"([^\[\]]+)\[([^\[\]]*)\]")
_WHOLE = re.compile(r"[0-9]{1,18}")
_RANGE = re.compile(r"([0-9]{1,18})\s*:\s*([0-9]{1,18})")


def _is_whole(text: str) -> bool:
    return _WHOLE.fullmatch(text) is not None


def as_label(text: str) -> Label:
    text = text.strip().strip("'\"")
    return int(text) if _is_whole(text) else text


def parse_column(column: str) -> tuple[str, Index]:
    """The variable and index that a column holds. Only whole numbers after dots are indices: mean.phij has none."""
    column = column.strip()
    if bracketed := _BRACKETED.fullmatch(column):
        return bracketed[1].strip(), tuple(as_label(part) for part in bracketed[2].split(","))
    # R's read.csv turns each bracket, comma and space into a dot, hence the empty parts.
    parts = column.split(".")
    start = len(parts)
    while start > 1 and (not parts[start - 1] or _is_whole(parts[start - 1])):
        start -= 1
    index = tuple(int(part) for part in parts[start:] if part)
    return (".".join(parts[:start]), index) if index and parts[0] else (column, ())


def spell(name: str, index: Iterable[object]) -> str:
    parts = [str(part) for part in index]
    return f"{name}[{','.join(parts)}]" if parts else name


@dataclass(frozen=True)
class Free:
    """An axis that a reference leaves open: blank, ':', a word such as 'year' or 'stage', or an inclusive range."""

    word: str = ""
    span: range | None = None


@dataclass(frozen=True)
class Reference:
    """A variable, or part of one. `slots` is None when no brackets were written."""

    text: str
    name: str
    slots: tuple[Label | Free, ...] | None


def _slot(part: str) -> Label | Free:
    part = part.strip()
    if part in ("", ":") or part.casefold() in YEAR_WORDS | STAGE_WORDS:
        return Free(part.casefold().strip(":"))
    if bounds := _RANGE.fullmatch(part):
        return Free(span=range(int(bounds[1]), int(bounds[2]) + 1))
    return as_label(part)


def parse_reference(text: str) -> Reference:
    text = text.strip()
    if bracketed := _BRACKETED.fullmatch(text):
        return Reference(text, bracketed[1].strip(), tuple(_slot(part) for part in bracketed[2].split(",")))
    if not text or "[" in text or "]" in text:
        raise refuse(
            f"the name {shorten(text)}",
            "this is not a variable or a part of one",
            "Write a name such as phi, an element such as phi[2], or a row such as phi[1,].",
        )
    return Reference(text, text, None)


def check_index(place: str, name: str, index: Index) -> None:
    if any(isinstance(label, int) and label > limits.LARGEST_INDEX for label in index):
        raise refuse(
            place,
            f"{shorten(spell(name, index))} has an index above the limit of {limits.LARGEST_INDEX:,}",
            "Number the years and stages from 1.",
        )


def match_name(name: str, available: Collection[str], wanted: Iterable[str]) -> str | None:
    """`name`, or the one name that differs from it in case, unless the model itself tells names apart by case."""
    if name in available:
        return name
    folded = fold(name)
    if any(other != name and fold(other) == folded for other in wanted):
        return None
    matches = [candidate for candidate in available if fold(candidate) == folded]
    return matches[0] if len(matches) == 1 else None


def how_to_name(model_name: str, data_name: str = "NAME") -> str:
    return f"--name '{model_name}={data_name}' (in Python, names={{'{model_name}': '{data_name}'}})"


def absent(source: str, kind: str, name: str, available: Iterable[str], remedy: str) -> InputError:
    """The refusal of a column or variable that the data lack."""
    return refuse(
        source, f"there is no {kind} {shorten(name)}", f"{suggest(name, filter(None, available))} {remedy}".strip()
    )
