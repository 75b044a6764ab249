"""What `--set` does to a study's tables, before they are checked again."""

import os
import re
from collections.abc import Iterable, Mapping
from typing import Any

from fastdemog._errors import refuse, shorten, suggest
from fastdemog._spec.base import builtin, distinct, plain
from fastdemog._spec.expressions import Objection, quote
from fastdemog._spec.run import Run
from fastdemog._study.study import Study

_DEFINING = ("rates", "parameters", "grid")
_FILE_KEYS = ("file", "matrices")
#: Setting one of each pair removes the other.
_ALTERNATIVES = {"sd": "cv", "cv": "sd"}


def changed(study: Study, changes: Mapping[str, Any]) -> Study:
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise refuse("set", f"{shorten(changes)} is not a dict of names and values", 'Write, for example, {"g": 0.4}.')
    tables = plain(study)
    known = _sections(tables)
    for key, value in changes.items():
        try:
            _change(tables, _path(tables, key), plain(builtin(value)))
        except Objection as objection:
            raise refuse(f"--set {key[:200]}", objection.problem, objection.remedy) from None
    result = Study._from(tables, "with --set")
    for name in _sections(tables):
        if name not in known and not _is_mentioned(name, tables):
            raise refuse("--set", f"{shorten(name)} is new, and the study does not use it", suggest(name, known))
    return result


def _sections(tables: Mapping[str, Any]) -> dict[str, str]:
    """The section that defines each name."""
    return {name: section for section in _DEFINING if isinstance(tables.get(section), dict) for name in tables[section]}


def _path(tables: Mapping[str, Any], key: str) -> list[str]:
    sections = _sections(tables)
    if key in sections:
        return [sections[key], key]
    path = key.split(".")
    if path[0] in Study.model_fields and (len(path) > 1 or path[0] not in _DEFINING):
        return path
    for name in sorted(sections, key=len, reverse=True):
        if key.startswith(f"{name}."):
            return [sections[name], *path]
    others = [f"run.{name}" for name in Run.model_fields]
    remedy = f"Did you mean 'run.{key}'?" if key in Run.model_fields else suggest(key, sections or others)
    raise Objection("the study has no such parameter, rate or grid axis", f"{remedy} Other keys take their whole path.")


def _change(tables: dict[str, Any], path: list[str], value: Any) -> None:
    table: Any = tables
    key, path = _next_key(table, path)
    while path:
        table = table[key] if isinstance(table, list) else table.setdefault(key, {})
        key, path = _next_key(table, path)
    section = next((name for name in _DEFINING if tables.get(name) is table), None)
    if section == "parameters":
        _refuse_if_overridden(tables, key)
    if value is None and isinstance(table, dict) and key in table:
        del table[key]
    elif section == "parameters" and isinstance(value, list):
        table.pop(key, None)
        _change(tables, ["grid", key], value)
    elif section == "grid":
        _set_axis(tables, key, value)
    elif section is None and key in _FILE_KEYS:
        table[key] = _from_here(value)
    else:
        if key in _ALTERNATIVES and "distribution" in table:
            table.pop(_ALTERNATIVES[key], None)
        table[key] = value


def _refuse_if_overridden(tables: Mapping[str, Any], name: str) -> None:
    for axis, options in tables.get("grid", {}).items():
        if isinstance(options, dict) and options and _has_labels(options) and all(name in x for x in options.values()):
            remedy = f"Set it for a label, as grid.{axis}.{next(iter(options))}.{name}."
            raise Objection(f"every label of the axis {axis} overrides it", remedy)


def _next_key(table: Any, path: list[str]) -> tuple[Any, list[str]]:
    """The key or index that a path starts with, and the rest of it. A name such as S.a spans several parts."""
    if isinstance(table, list):
        if not re.fullmatch("[0-9]{1,9}", path[0]) or not 1 <= int(path[0]) <= len(table):
            raise Objection(f"the list has no item {shorten(path[0])}", f"Give a number from 1 to {len(table)}.")
        return int(path[0]) - 1, path[1:]
    if not isinstance(table, dict):
        raise Objection(f"{shorten(table)} has no key {shorten(path[0])}", "Set the whole value.")
    length = max((n for n in range(1, len(path) + 1) if ".".join(path[:n]) in table), default=1)
    return ".".join(path[:length]), path[length:]


def _from_here(files: Any) -> Any:
    """A file named in a command is found from the working folder, not from the study's."""
    if isinstance(files, list):
        return [_from_here(file) if isinstance(file, str) else file for file in files]
    return os.path.abspath(os.path.expanduser(files)) if isinstance(files, str) else files


def _set_axis(tables: dict[str, Any], name: str, value: Any) -> None:
    """Labels can only be chosen among those that the axis has."""
    old, values = tables["grid"].get(name), value if isinstance(value, list | dict) else [value]
    if isinstance(values, dict) or not _has_labels(old):
        tables["grid"][name] = values
        return
    labels = [_label(given, old) for given in values]
    distinct(labels)
    tables["grid"][name] = {label: old[label] for label in labels} if isinstance(old, dict) else labels
    _settle_comparisons(tables, name, [label for label in old if label not in labels])


def _has_labels(axis: Any) -> bool:
    if isinstance(axis, dict):
        return all(isinstance(option, dict) for option in axis.values())
    return isinstance(axis, list) and all(isinstance(label, str) for label in axis)


def _label(given: Any, labels: Iterable[str]) -> str:
    """A command line cannot tell the label "2001" or "true" from a value."""
    text = str(given).lower() if isinstance(given, bool) else str(given)
    if text in labels:
        return text
    for label in labels:
        if isinstance(given, int | float) and re.fullmatch(r"-?[0-9]*\.?[0-9]+", label) and float(label) == given:
            return label
    raise Objection(f"the axis has no label {shorten(text)}", suggest(text, labels))


def _settle_comparisons(tables: dict[str, Any], axis: str, dropped: list[str]) -> None:
    """Replace each comparison with a dropped label by its truth, as it would otherwise look like a slip."""
    if not dropped:
        return
    name = rf"(?:`{re.escape(axis)}`|(?<![\w.]){re.escape(quote(axis))}(?![\w.]))"
    label = "|".join(re.escape(f"{mark}{text}{mark}") for text in dropped for mark in "'\"")
    comparison = re.compile(rf"{name}\s*([=!])=\s*(?:{label})|(?:{label})\s*([=!])=\s*{name}")

    def settled(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: settled(item) for key, item in value.items()}
        if isinstance(value, list):
            return [settled(item) for item in value]
        return (
            comparison.sub(lambda match: "0" if "=" in match.groups() else "1", value)
            if isinstance(value, str)
            else value
        )

    for key in tables.keys() - {"title", "description"}:
        tables[key] = settled(tables[key])


def _is_mentioned(name: str, value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(_is_mentioned(name, item) for item in (value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", value) is not None
