"""The base of every part of a study, and its kinds of field."""

import importlib
import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeAlias

import numpy as np
import pydantic
from pydantic import AfterValidator, PlainValidator

from fastdemog._errors import InputError, refuse, shorten, suggest
from fastdemog._spec.expressions import Objection, parse

MOST_NESTING = 16
MOST_NAME_CHARACTERS = 200


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _number(value: Any) -> float:
    if value is None or (isinstance(value, str) and value.strip() in ("", "NA", "NaN", "nan")) or value != value:
        raise Objection(f"the value is missing ({shorten(value)})", "Give a number; it is never read as 0.")
    if not _is_number(value):
        raise Objection(f"{shorten(value)} is not a number", "Give one number.")
    if not abs(value) <= 1.79e308:
        raise Objection("the value is infinite", "Give a finite number.")
    return int(value) if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63 else float(value)


def _expression(value: object) -> float | str:
    if isinstance(value, str) and value.strip() not in ("", "NA", "NaN", "nan"):
        parse(value)
        return value
    return _number(value)


def _name(value: str) -> str:
    if not value.strip() or len(value) > MOST_NAME_CHARACTERS or not value.isprintable():
        rule = f"a name has 1 to {MOST_NAME_CHARACTERS} printable characters"
        raise Objection(f"{shorten(value)} is not allowed: {rule}", "Rename it.")
    return value


def whole(least: int, most: int) -> PlainValidator:
    """For `Annotated[int, ...]`. A number such as 1e6 counts as whole."""

    def validate(value: Any) -> int:
        if not _is_number(value) or not least <= value <= most or value % 1:
            problem = f"{shorten(value)} is not a whole number from {least:,} to {most:,}"
            raise Objection(problem, "Give one in that range.")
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
        return _builtin(given, 0)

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
        return {key: plain(item) for key, item in value if item is not None and item not in ((), {}, "")}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def _builtin(value: Any, depth: int) -> Any:
    """Arrays and lists as tuples of Python's own numbers, so that nothing changes after it is checked."""
    if value is None or type(value) in (float, int, str) or isinstance(value, Spec):
        return value
    if depth > MOST_NESTING:
        raise Objection(f"lists and tables are nested more than {MOST_NESTING} deep", "Check the brackets.")
    if isinstance(value, Mapping):
        return {key: _builtin(item, depth + 1) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "columns"):
        return _builtin({str(name): value[name] for name in value.columns}, depth)
    if hasattr(value, "__array__"):
        value = (value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)).tolist()
    return tuple(_builtin(item, depth + 1) for item in value) if isinstance(value, list | tuple | range) else value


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
    wanted = {
        "is_instance_of": "a list",
        "sequence_str": "a list",
        "dict_type": "a table",
        "bool_type": "true or false",
    }
    if first["type"] in wanted:
        return refuse(place, f"{shorten(first['input'])} is not {wanted[first['type']]}", "Give that.")
    return refuse(place, f"{shorten(first['input'])} is not allowed", f"{first['msg']}.")


def _place(path: Sequence[str | int]) -> str:
    text = ""
    for k, part in enumerate(path):
        if isinstance(part, int):
            after_row, before_column = (
                k and isinstance(path[k - 1], int),
                any(isinstance(p, int) for p in path[k + 1 :][:1]),
            )
            text += f", {'column' if after_row else 'row' if before_column else 'item'} {part + 1}"
        elif part != "[key]":
            text += f"{', ' if k and isinstance(path[k - 1], int) else '.' * bool(k)}{part[:MOST_NAME_CHARACTERS]}"
    return text
