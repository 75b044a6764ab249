"""Writing a study as TOML. Unlike tomli-w, it keeps a matrix's row on one line, and is quick for a million numbers."""

import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_ITEMS_PER_LINE = 20


def toml_text(tables: Mapping[str, Any]) -> str:
    return "\n".join(_lines(tables, "")).lstrip("\n") + "\n"


def _lines(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    if prefix:
        # The order of keys is that of rates and axes, and sections must follow all other keys.
        sections = list(itertools.takewhile(lambda key: _is_long_section(table[key]), reversed(list(table))))[::-1]
    else:
        sections = [key for key, value in table.items() if _is_section(value)]
    inline = table.keys() - sections
    yield from (f"{_key(key)} = {_value(value)}" for key, value in table.items() if key in inline)
    for key in sections:
        name, is_one = prefix + _key(key), isinstance(table[key], Mapping)
        for part in [table[key]] if is_one else table[key]:
            yield f"\n[{name}]" if is_one else f"\n[[{name}]]"
            yield from _lines(part, f"{name}.")


def _is_section(value: Any) -> bool:
    parts = value if isinstance(value, list) and value else [value]
    return all(isinstance(part, Mapping) for part in parts)


def _is_long_section(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(isinstance(item, Mapping | list) for item in value.values())
    return _is_section(value)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }" if value else "{}"
        )
    return _list(value) if isinstance(value, list | tuple) else repr(value)


def _list(values: Sequence[Any]) -> str:
    items = list(map(repr if set(map(type, values)) <= {int, float} else _value, values))
    per_line = 1 if values and isinstance(values[0], list) else _ITEMS_PER_LINE
    if len(items) <= per_line:
        return f"[{', '.join(items)}]"
    lines = (", ".join(items[first : first + per_line]) for first in range(0, len(items), per_line))
    return "[\n" + "".join(f"    {line},\n" for line in lines) + "]"
