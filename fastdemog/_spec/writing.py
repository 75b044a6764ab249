"""Writing a study as TOML. Unlike tomli-w, it keeps a matrix's row on one line, and is quick for a million numbers."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

_ITEMS_PER_LINE = 20


def toml_text(tables: Mapping[str, Any]) -> str:
    return "\n".join(_lines(tables, "")).lstrip("\n") + "\n"


def _lines(table: Mapping[str, Any], prefix: str) -> Iterator[str]:
    # Keys must keep their order, which is that of rates and axes. So below the top, only the last can be sections.
    keys, sections = list(table), [key for key, value in table.items() if not prefix and _is_section(value)]
    while prefix and keys and _is_section(table[keys[-1]]) and _is_long(table[keys[-1]]):
        sections.insert(0, keys.pop())
    yield from (f"{_key(key)} = {_value(table[key])}" for key in keys if prefix or key not in sections)
    for key in sections:
        name, is_one = prefix + _key(key), isinstance(table[key], Mapping)
        for part in [table[key]] if is_one else table[key]:
            yield f"\n[{name}]" if is_one else f"\n[[{name}]]"
            yield from _lines(part, f"{name}.")


def _is_section(value: Any) -> bool:
    return isinstance(value, Mapping) or (isinstance(value, list) and bool(value) and isinstance(value[0], Mapping))


def _is_long(section: Any) -> bool:
    return not isinstance(section, Mapping) or any(isinstance(item, Mapping | list) for item in section.values())


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    if isinstance(value, Mapping):
        return (
            "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }" if value else "{}"
        )
    return _list(value) if isinstance(value, list) else repr(value)


def _list(values: Sequence[Any]) -> str:
    items = list(map(repr if set(map(type, values)) <= {int, float} else _value, values))
    per_line = 1 if values and isinstance(values[0], list) else _ITEMS_PER_LINE
    if len(items) <= per_line:
        return f"[{', '.join(items)}]"
    lines = (", ".join(items[first : first + per_line]) for first in range(0, len(items), per_line))
    return "[\n" + "".join(f"    {line},\n" for line in lines) + "]"
