"""The base of every part of a study, and its kinds of field."""

import importlib
import math
import numbers
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

import numpy as np
import pydantic
from pydantic import AfterValidator, PlainValidator

from fastdemog._errors import InputError, refuse, shorten, suggest
from fastdemog._spec.expressions import Objection, parse

MOST_NESTING = 16
MOST_NAME_CHARACTERS = 200

_MISSING = ("", "NA", "NaN", "nan")
_SCALARS = {float, int, str}
#: What pydantic's kinds of error ask for, and the remedy.
_WANTED = {
    **dict.fromkeys(
        ("is_instance_of", "sequence_str"), ("a list", "Write it in square brackets; of a DataFrame, give to_numpy().")
    ),
    "dict_type": ("a table", "Write keys and values, as in { key = value }."),
    "bool_type": ("true or false", "Write one of them, without quotes."),
    "string_type": ("text", "Give a name or a word, in quotes."),
}


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(value: Any) -> float:
    if (type(value) is float and math.isfinite(value)) or (type(value) is int and abs(value) < 2**63):
        return value
    if (
        value is None
        or (isinstance(value, str) and value.strip() in _MISSING)
        or (_is_number(value) and value != value)
    ):
        raise Objection(f"the value is missing ({shorten(value)})", "Give a number; it is never read as 0.")
    if not _is_number(value):
        remedy = "Write 1 for true and 0 for false." if isinstance(value, bool) else "Give one number."
        raise Objection(f"{shorten(value)} is not a number", remedy)
    if abs(value) > sys.float_info.max:
        raise Objection("the value is infinite", "Give a finite number; for no limit, write 1e30.")
    return float(value)


def _expression(value: object) -> float | str:
    if isinstance(value, str) and value.strip() not in _MISSING:
        parse(value)
        return value
    return _number(value)


def _name_or_number(value: Any) -> str | int:
    if isinstance(value, str):
        return value
    if not _is_number(value) or not 0 <= value < 2**63 or value % 1:
        raise Objection(f"{shorten(value)} is neither a name nor a whole number", "Give a name, or a number from 1.")
    return math.floor(value)


def _name(value: str) -> str:
    if not value.strip() or len(value) > MOST_NAME_CHARACTERS or not value.isprintable():
        rule = f"a name has 1 to {MOST_NAME_CHARACTERS} printable characters"
        raise Objection(f"{shorten(value)} is not allowed: {rule}", "Rename it.")
    return value


def located(file: str, folder: Path) -> Path:
    """Where a file is that a study in this folder names."""
    return folder / os.path.expanduser(file)


def whole(least: int, most: int) -> PlainValidator:
    """For `Annotated[int, ...]`. A number such as 1e6 counts as whole."""

    def validate(value: Any) -> int:
        if not _is_number(value) or not least <= value <= most or value % 1:
            problem = f"{shorten(value)} is not a whole number from {least:,} to {most:,}"
            raise Objection(
                problem, "Give one without quotes." if isinstance(value, str) else "Give one in that range."
            )
        return math.floor(value)

    return PlainValidator(validate)


def either(pick: Callable[[Any], Any]) -> PlainValidator:
    """For a union: `pick` gives the type that a value is meant as, so that errors speak of that type alone."""
    adapters: dict[Any, pydantic.TypeAdapter[Any]] = {}

    def validate(value: object) -> Any:
        kind = pick(value)
        if isinstance(kind, type) and issubclass(kind, Spec):
            return kind.model_validate(value)
        if kind not in adapters:
            adapters[kind] = pydantic.TypeAdapter(kind)
        return adapters[kind].validate_python(value)

    return PlainValidator(validate)


def registered(registry: Mapping[str, str], key: object, what: str) -> Any:
    """The class that a registry names as "module.Class". It is imported only when a study uses it."""
    if not isinstance(key, str) or key not in registry:
        raise Objection(f"there is no {what} {shorten(key)}", suggest(str(key), registry))
    module, _, name = registry[key].rpartition(".")
    return getattr(importlib.import_module(module), name)


def distinct(values: Sequence[Any]) -> Sequence[Any]:
    """For `AfterValidator`."""
    seen = set()
    for value in values:
        if value in seen:
            raise Objection(f"{shorten(value)} is there twice", "Give each one once.")
        seen.add(value)
    if not seen:
        raise Objection("the list is empty", "Give at least one item.")
    return values


Number: TypeAlias = Annotated[float, PlainValidator(_number)]
#: A number, or the text of an expression.
Expression: TypeAlias = Annotated[float | str, PlainValidator(_expression)]
Identifier: TypeAlias = Annotated[str, AfterValidator(_name)]
Identifiers: TypeAlias = Annotated[Sequence[Identifier], AfterValidator(distinct)]
#: One of several things, by its name or by its number from 1.
NameOrNumber: TypeAlias = Annotated[str | int, PlainValidator(_name_or_number)]
Flag: TypeAlias = pydantic.StrictBool

if TYPE_CHECKING:
    from pydantic import BaseModel as _Model
else:

    class _Reporting(type(pydantic.BaseModel)):
        def __call__(cls, **fields: Any) -> Any:
            try:
                return super().__call__(**fields)
            except pydantic.ValidationError as error:
                raise _refusal(error, cls.__name__, ".") from None

    class _Model(pydantic.BaseModel, metaclass=_Reporting):
        pass


class Spec(_Model):
    """A table of a study file. Its validators raise Objection, and users get InputError."""

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", defer_build=True, protected_namespaces=())

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, cls):
            return given
        if not isinstance(given, Mapping):
            raise Objection(f"{shorten(given)} is not a table", "Write keys and values, as in { key = value }, or {}.")
        for key in given:
            if key not in cls.model_fields:
                raise Objection(f"there is no key {shorten(key)}", suggest(str(key), cls.model_fields))
        return builtin(given)

    @classmethod
    def _from(cls, given: Mapping[str, Any], source: str = "") -> Self:
        try:
            return cls.model_validate(given)
        except pydantic.ValidationError as error:
            raise _refusal(error, source, ": ") from None

    def _with(self, **changes: Any) -> Self:
        """A copy with some fields changed, and checked again."""
        return self._from({**dict(self), **changes})


def plain(value: Any) -> Any:
    """A part of a study as TOML holds it."""
    if isinstance(value, Spec):
        fields = type(value).model_fields
        return {
            key: plain(item)
            for key, item in value
            if item is not None and not (item in ((), {}, "") and item == fields[key].default)
        }
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, tuple | list):
        return list(value) if _is_flat(value) else [plain(item) for item in value]
    return value


def builtin(value: Any, depth: int = 0) -> Any:
    """Arrays and lists as tuples of Python's own numbers, so that nothing changes after it is checked."""
    if isinstance(value, str):
        # Half of a surrogate pair, as from a command line in another encoding, cannot be stored.
        return value.encode(errors="replace").decode()
    if type(value) is int and value.bit_length() > sys.float_info.max_exp:
        return math.inf
    if value is None or type(value) in _SCALARS or isinstance(value, Spec):
        return value
    if depth > MOST_NESTING:
        raise Objection(f"lists and tables are nested more than {MOST_NESTING} deep", "Check the brackets.")
    if isinstance(value, Mapping):
        # Years, say, may name matrices.
        return {str(key) if _is_number(key) else key: builtin(item, depth + 1) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "columns"):
        return builtin({str(name): value[name] for name in value.columns}, depth)
    if hasattr(value, "__array__"):
        value = (value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)).tolist()
    if isinstance(value, list | tuple | range):
        return tuple(value if _is_flat(value) else (builtin(item, depth + 1) for item in value))
    return value


def _is_flat(values: Sequence[Any]) -> bool:
    return set(map(type, values)) <= _SCALARS


def _refusal(error: pydantic.ValidationError, source: str, separator: str) -> InputError:
    first = error.errors()[0]
    place = separator.join(part for part in (source, _place(first["loc"])) if part) or "the study"
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause
    if isinstance(cause, Objection):
        return refuse(place, cause.problem, cause.remedy)
    if first["type"] == "missing":
        return refuse(place, "this key is required", "Add it.")
    if first["type"] == "literal_error":
        choices = first["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return refuse(place, f"{shorten(first['input'])} is not a choice", suggest(str(first["input"]), choices))
    if first["type"] in _WANTED:
        wanted, remedy = _WANTED[first["type"]]
        return refuse(place, f"{shorten(first['input'])} is not {wanted}", remedy)
    return refuse(place, f"{shorten(first['input'])} is not allowed", f"{first['msg']}.")


def _place(path: Sequence[str | int]) -> str:
    """As in "model.survival, row 2, column 1" or "regimes, item 1, start"."""
    parts = [part for part in path if part != "[key]"]
    text = ""
    for k, part in enumerate(parts):
        follows_index = k > 0 and isinstance(parts[k - 1], int)
        if isinstance(part, int):
            precedes_index = k + 1 < len(parts) and isinstance(parts[k + 1], int)
            text += f", {'column' if follows_index else 'row' if precedes_index else 'item'} {part + 1}"
        else:
            text += (", " if follows_index else "." if text else "") + part[:MOST_NAME_CHARACTERS]
    return text
