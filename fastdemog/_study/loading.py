"""From a name, a file or objects to a study that holds all its data."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fastdemog import examples
from fastdemog._errors import refuse, shorten, suggest
from fastdemog._spec.base import MOST_NESTING, plain
from fastdemog._study.study import Study

MOST_BYTES = 64 << 20

StudySource: TypeAlias = str | os.PathLike[str] | Study | Mapping[str, Any]


def load_study(source: StudySource, *, set: Mapping[str, Any] | None = None) -> Study:
    """A study from a TOML file, a built-in name, a dict or a Study, with the contents of any files that it names.

    `set` changes parameters, rates, grid axes, or any key by its path, such as "rates.SJ.sd".
    """
    folder, name = Path(), ""
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        path = _find(name)
        folder, source = path.parent, parse_study(_read(path, name), name)
    elif not isinstance(source, Study | Mapping):
        raise refuse("study", f"{shorten(source)} is not a study", "Give a file, a built-in name, a Study or a dict.")
    study = source if isinstance(source, Study) else Study._from(source, name)
    if set:
        tables = plain(study)
        for key, value in set.items():
            _change(tables, key, value)
        study = Study._from(tables, "with --set")
    return study._loaded(folder)


def parse_study(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise refuse(name, f"lists or tables are nested more than {MOST_NESTING} deep", "Check the brackets.") from None
    except ValueError as error:
        remedy = "Put expressions and names in quotes, write 0.5 for .5, and write true and false in lower case."
        raise refuse(name, f"this is not valid TOML: {str(error)[:200]}", remedy) from None


def _find(name: str) -> Path:
    built_in = examples.studies()
    if os.path.exists(os.path.expanduser(name)) and not (name in built_in and os.path.isdir(name)):
        return Path(name).expanduser()
    if name in built_in:
        return built_in[name]
    remedy = "Check the path." if name.endswith(".toml") or os.sep in name else suggest(name, built_in)
    raise refuse(name[:200], "there is no such file or built-in study", remedy)


def _read(path: Path, name: str) -> str:
    from fastdemog._readers.files import text_lines

    if path.stat().st_size > MOST_BYTES:
        raise refuse(name, f"the file is above the limit of {MOST_BYTES >> 20} MiB", "Keep data in files of its own.")
    return "\n".join(line.rstrip("\r\n") for _, line in text_lines(path))


def _change(tables: dict[str, Any], key: str, value: Any) -> None:
    sections = {name: section for section in ("rates", "parameters", "grid") for name in tables.get(section, {})}
    if sections.get(key) == "grid":
        tables["grid"][key] = _narrowed(tables["grid"][key], key, value)
        return
    path = [sections[key], key] if key in sections else key.split(".")
    if len(path) == 1 or path[0] not in Study.model_fields:
        remedy = f"{suggest(key, sections) if sections else ''} Other keys take a path, such as run.burn_in."
        raise refuse("--set", f"the study has no parameter, rate or grid axis {shorten(key)}", remedy.strip())
    table: Any = tables
    try:
        for part in path[:-1]:
            table = table[int(part) - 1] if isinstance(table, list) else table.setdefault(part, {})
        table[int(path[-1]) - 1 if isinstance(table, list) else path[-1]] = value
    except (AttributeError, IndexError, TypeError, ValueError):
        raise refuse("--set", f"the study has no place {shorten(key)}", "Number the items of a list from 1.") from None


def _narrowed(axis: Any, name: str, value: Any) -> Any:
    """New values for an axis. Labels can only be chosen among those that it has."""
    values = (
        [value] if isinstance(value, str) or not hasattr(value, "__iter__") or getattr(value, "ndim", 1) == 0 else value
    )
    if isinstance(value, Mapping) or not isinstance(next(iter(axis)), str):
        return values
    for label in (label for label in values if not isinstance(label, str) or label not in axis):
        raise refuse("--set", f"the axis {name} has no label {shorten(label)}", suggest(str(label), axis))
    return {label: axis[label] for label in values} if isinstance(axis, Mapping) else values
