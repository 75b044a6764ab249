"""The attributes that say what a result is and how to repeat it."""

import functools
import importlib.metadata
import platform
from typing import Any

FORMAT_VERSION = 1
KINDS = ("run", "ltre", "mortality")
#: The group for what is not a result variable. The hyphen keeps it apart from every name that a study can define.
RECORD = "fastdemog-record"
#: Some netCDF readers fail on attributes of 64 KiB.
LARGEST_ATTRIBUTE = 32_000


@functools.cache
def software_versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in ("fastdemog", "numpy", "numba", "scipy", "h5py")}
    versions["python"] = platform.python_version()
    return {f"{name}_version": version for name, version in versions.items()}


def provenance(*, kind: str, command: str, seed: int | None, study_text: str) -> dict[str, Any]:
    """Attributes of a finished result. One that uses no random numbers has no `seed`."""
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "complete": 1,
        **({} if seed is None else {"seed": int(seed)}),
        # A command line can name a file in bytes that are not UTF-8.
        "command": command.encode(errors="backslashreplace").decode().replace("\0", "\\0"),
        **software_versions(),
        "study": study_text,
    }


def root_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """What the root of a file holds: netCDF has no booleans or nulls, and a long study is only in the record."""
    stored = {name: int(value) if isinstance(value, bool) else value for name, value in attributes.items()}
    if len(attributes["study"].encode()) > LARGEST_ATTRIBUTE:
        del stored["study"]
    return {name: value for name, value in stored.items() if value is not None}


def variable_attributes(name: str, description: str) -> dict[str, str]:
    return {"description": description, "long_name": name.replace("_", " ")}
