"""A result as a long CSV table: a row for each value, and a column for each dimension."""

import math
import re
import shutil
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from fastdemog._errors import refuse, shorten, suggest
from fastdemog._execution.resources import amount_text
from fastdemog._report.files import FilePath, Result, check_target, opened, whole_file
from fastdemog._report.scenarios import grid_axes
from fastdemog._store.outputs import real_path

if TYPE_CHECKING:
    import xarray

_SAMPLES = ("replicate", "draw")
_BLOCK_BYTES = 8 << 20
#: A typical number, with its 16 or 17 digits and the end of its line.
_VALUE_BYTES = 21
#: Neighbouring columns are joined once for each block while they make no more combinations than this.
_FEW_COMBINATIONS = 4096
#: What a spreadsheet would calculate. A signed number is harmless.
_FORMULA = re.compile(r"(?![-+][0-9.]+\Z)(\s*[-=+@＝＋－＠]|[\t\r\n])")
#: This writes the shortest digits that read back exactly, as repr does, and several times as fast.
_FLOATS = TypeAdapter(list[float], config=ConfigDict(ser_json_inf_nan="constants"))


def export(
    result: Result, out: FilePath, *, variables: str | Sequence[str] | None = None, overwrite: bool = False
) -> None:
    """Write a result to `out` as CSV, with the columns `variable`, one for each dimension, and `value`.

    `result` is a result file or a Dataset, and may be larger than memory. By default the table has the summaries:
    every numeric variable without a value for each replicate or draw. `variables` names others instead.
    """
    with opened(result) as dataset:
        check_target(out, dataset, overwrite)
        names = chosen_variables(dataset, variables)
        columns = _columns(dataset, names)
        widths = {name: _row_bytes(dataset, name, columns) for name in names}
        _check_disk(out, sum(width * dataset[name].size for name, width in widths.items()))
        with whole_file(out, overwrite) as file:
            file.write(b",".join(map(_quoted, _header(columns))) + b"\n")
            for name, width in widths.items():
                for block in _blocks(dataset[name].shape, max(_BLOCK_BYTES // width, 1)):
                    file.write(_rows(dataset, name, columns, block))


def chosen_variables(result: "xarray.Dataset", variables: str | Sequence[str] | None) -> list[str]:
    known = [str(name) for name in result.data_vars]
    if variables is None:
        numeric = [name for name in known if result[name].dtype.kind in "biuf"]
        variables = [name for name in numeric if not set(_SAMPLES) & set(result[name].dims)] or numeric
    names = [variables] if isinstance(variables, str) or not np.iterable(variables) else list(variables)
    for name in (name for name in names if name not in known):
        remedy = suggest(str(name), known)
        if f"{name}_mean" in known:
            remedy = f"It has {name}_mean and {name}_sd. For each replicate's value, run with --keep replicates."
        raise refuse("--variable", f"the result has no variable {shorten(name)}", remedy)
    if not names:
        raise refuse("variables", "there is nothing to export", "Name at least one variable.")
    return list(dict.fromkeys(map(str, names)))


def _columns(result: "xarray.Dataset", names: Sequence[str]) -> list[str]:
    """The dimensions of the variables, after any that a selection has fixed at one label."""
    fixed = [str(name) for name, coordinate in result.coords.items() if not coordinate.dims]
    used = [str(dimension) for name in names for dimension in result[name].dims]
    return list(dict.fromkeys([*fixed, *(name for name in (*grid_axes(result), *_SAMPLES) if name in used), *used]))


def _header(columns: Sequence[str]) -> list[str]:
    def distinct(name: str) -> str:
        """A grid axis may itself be called variable or value."""
        return distinct(f"{name}_") if name in ("variable", "value", *columns) else name

    return ["variable", *(distinct(name) if name in ("variable", "value") else name for name in columns), "value"]


def _row_bytes(result: "xarray.Dataset", name: str, columns: Sequence[str]) -> int:
    """The typical length of a row, from labels spread over each dimension."""
    spread = tuple(slice(None, None, size // 100 + 1) for size in result[name].shape)
    cells = _label_cells(result, name, columns, spread)
    return _VALUE_BYTES + sum(sum(map(len, part.flat)) // max(part.size, 1) for part in cells)


def _check_disk(out: FilePath, needed: int) -> None:
    usage = shutil.disk_usage(real_path(out).parent)
    # Some network file systems report no size at all.
    if usage.total and needed > usage.free:
        problem = f"the table needs about {amount_text(needed)} of disk space, and {amount_text(usage.free)} is free"
        raise refuse(str(out), problem, "Export fewer variables or only their means, or write to another disk.")


def _blocks(shape: tuple[int, ...], most: int) -> Iterator[tuple[slice, ...]]:
    """Slices that cover an array in C order, each with at most `most` values."""
    if 0 in shape:
        return
    if not shape:
        yield ()
        return
    axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= most)
    inner = shape[axis + 1 :]
    step = most // math.prod(inner)
    for outer in np.ndindex(shape[:axis]):
        for start in range(0, shape[axis], step):
            yield (*(slice(at, at + 1) for at in outer), slice(start, start + step), *(slice(None) for _ in inner))


def _rows(result: "xarray.Dataset", name: str, columns: Sequence[str], block: tuple[slice, ...]) -> bytes:
    values = result.variables[name][block].values
    parts: list[np.ndarray] = []
    for cells in _label_cells(result, name, columns, block):
        if parts and np.broadcast(parts[-1], cells).size <= max(parts[-1].size, cells.size, _FEW_COMBINATIONS):
            parts[-1] = parts[-1] + cells
        else:
            parts.append(cells)
    pieces = [b""] * (values.size * (len(parts) + 1))
    for place, part in enumerate(parts):
        pieces[place :: len(parts) + 1] = np.broadcast_to(part, values.shape or (1,)).ravel().tolist()
    pieces[len(parts) :: len(parts) + 1] = _cells(values, b"\n")
    return b"".join(pieces)


def _label_cells(
    result: "xarray.Dataset", name: str, columns: Sequence[str], block: tuple[slice, ...]
) -> list[np.ndarray]:
    """For each column before the value, its cells in a shape that broadcasts over the block."""
    dimensions = result.variables[name].dims
    found = [np.array([_quoted(name) + b","], dtype=object)]
    for column in columns:
        if column in dimensions:
            labels = np.asarray(result.get_index(column)[block[dimensions.index(column)]])
            shape = [-1 if dimension == column else 1 for dimension in dimensions]
        else:
            labels, shape = np.array(np.nan) if column in result.dims else result[column].values, [1]
        found.append(np.array(_cells(labels, b","), dtype=object).reshape(shape))
    return found


def _cells(values: np.ndarray, ending: bytes) -> list[bytes]:
    flat = values.ravel()
    if flat.dtype.kind in "biu":
        return [b"%d%b" % (number, ending) for number in flat.tolist()]
    if flat.dtype.kind != "f" or not flat.size:
        return [_quoted(text) + ending for text in flat]
    text = (_FLOATS.dump_json(flat.tolist())[1:-1] + b",").replace(b".0,", b",")
    if not np.isfinite(flat).all():
        text = text.replace(b"NaN", b"NA").replace(b"Infinity", b"Inf")
    return text.replace(b",", ending + b" ").split(b" ")[:-1]


def _quoted(label: Any) -> bytes:
    text = str(label).replace('"', '""').replace("\0", "\\0")
    guard = "'" if _FORMULA.match(text) else ""
    return f'"{guard}{text}"'.encode(errors="backslashreplace")
