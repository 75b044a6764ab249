"""From a name, a file or objects to a study that holds all its data."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fastdemog import examples
from fastdemog._errors import refuse, shorten, suggest, warn
from fastdemog._readers.files import file_kind, open_bytes, text_lines
from fastdemog._spec.base import MOST_NESTING
from fastdemog._study.changes import changed
from fastdemog._study.study import Study

MOST_BYTES = 64 << 20
#: Python's TOML parser takes quadratic time over the parts of a dotted key.
_ENDLESS_KEY = re.compile(r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w \t-]++|"[^"\n]*+"|'[^'\n]*+')++\.){200}""")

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
    return (changed(study, set) if set else study)._loaded(folder)


def parse_study(text: str, name: str) -> dict[str, Any]:
    too_deep = refuse(name, f"lists or tables are nested more than {MOST_NESTING} deep", "Check the brackets and dots.")
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        line = _line_of(str(error), text)
        problem = f"this is not valid TOML: {str(error)[:200]}" + (f", in {shorten(line)}" if line else "")
        raise refuse(name, problem, _toml_remedy(str(error), line)) from None


def _line_of(error: str, text: str) -> str:
    found = re.search(r"at line (\d+), column \d+\)$", error)
    return text.split("\n")[int(found[1]) - 1].strip(" \t") if found else ""


def _toml_remedy(error: str, line: str) -> str:
    if re.search("[“”‘’\u00a0−]", line):
        return "Retype its quotes, spaces and minus signs as plain ones."
    if "\\" in line:
        return "Write a path with / or in 'single quotes'."
    if "overwrite" in error or "twice" in error:
        return "Give each key and each [table] once."
    if re.match(r"[^=\"']*[^\x00-\x7f]", line):
        return 'Put a key with other letters than a to z in quotes, as in "φ" = 0.5.'
    return "Put expressions and names in quotes, write 0.5 for .5, and write true and false in lower case."


def _find(name: str) -> Path:
    built_in = examples.studies()
    if os.path.exists(os.path.expanduser(name)) and not (name in built_in and os.path.isdir(name)):
        return Path(os.path.expanduser(name))
    if name in built_in:
        return built_in[name]
    remedy = "Check the path." if name.endswith(".toml") or os.sep in name else suggest(name, built_in)
    raise refuse(name[:200], "there is no such file or built-in study", remedy)


def _read(path: Path, name: str) -> str:
    if file_kind(path) != "text":
        raise refuse(name, "this is a file of data or results, not a study", "Give a TOML file, or a built-in name.")
    too_large = refuse(name, f"the file is above the limit of {MOST_BYTES >> 20} MiB", "Keep data in files of its own.")
    if path.stat().st_size > MOST_BYTES:
        raise too_large
    lines, size = [], 0
    for _, line in text_lines(path):
        lines.append(line)
        # A compressed file shows its size only as it is read.
        if (size := size + len(line) + 1) > MOST_BYTES:
            raise too_large
    text = "\n".join(lines)
    if not text.isascii() and _is_in_code_page(path):
        warn(f"{name} is not UTF-8, so it is read as Windows-1252. If its letters look wrong, save it as UTF-8.")
    return text


def _is_in_code_page(path: Path) -> bool:
    with open_bytes(path) as file:
        content = file.read()
    # Zeros mark UTF-16, which leaves no doubt.
    return b"\0" not in content and content.decode(errors="ignore").encode() != content
