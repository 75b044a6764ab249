"""Matrices among the objects of an R or JSON file: arrays, lists, data frames and COMPADRE databases."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray

from fastdemog._errors import listing, refuse, warn
from fastdemog._readers.compadre import assemble, parse_matrix_string, parts_among
from fastdemog._readers.matrices_found import (
    Found,
    Matrix,
    Order,
    check_order,
    check_size,
    is_square_number,
    labelled,
    row_names,
    unflatten,
)
from fastdemog._readers.matrices_rows import has_matrix_rows, is_matrix_string, matrices_in_rows
from fastdemog._readers.tables import read_table
from fastdemog._readers.workbooks import cell_text

_DEEPEST = 20


def matrices_in_object(value: Any, place: str, *, flat: bool = False) -> list[Found]:
    """With `flat`, vectors and the rows or columns of oblong arrays count as flattened matrices."""
    return _search(value, place, flat, 0)


def _search(value: Any, place: str, flat: bool, depth: int) -> list[Found]:
    if depth > _DEEPEST:
        raise refuse(place, f"lists are nested more than {_DEEPEST} deep", "Save the matrices as one list.")
    if isinstance(value, SimpleNamespace):
        value = vars(value)
    if isinstance(value, pd.DataFrame):
        return _in_frame(value, place)
    if isinstance(value, np.ndarray | xarray.DataArray):
        return list(_in_array(value, place, flat)) if value.dtype.kind in "iuf" else []
    if isinstance(value, str):
        return [Found("", partial(_read_matrix, value, place))] if is_matrix_string(value) else []
    if isinstance(value, dict):
        return _in_known_layout(value, place, flat, depth) or _in_elements(value, place, flat, depth)
    if not isinstance(value, list):
        return []
    if value and all(isinstance(record, dict) and _parts(record) for record in value):
        keys = dict.fromkeys(key for record in value for key, item in record.items() if np.isscalar(item))
        facts = {key: [_text(record.get(key)) for record in value] for key in keys if not _parts({key: ""})}
        return _records(value, facts, place)
    return _in_elements(dict(enumerate(value, 1)), place, flat, depth)


def _in_elements(elements: Mapping[Any, Any], place: str, flat: bool, depth: int) -> list[Found]:
    found, passed_over = [], []
    for key, element in elements.items():
        inside = _search(element, f"{place}, element '{key}'", flat, depth + 1)
        found += [replace(one, name=f"{key} {one.name}".strip()) for one in inside]
        if not inside and not isinstance(element, str):
            passed_over.append(key)
    if found and passed_over:
        warn(f"{place}: left out the elements that hold no square matrix of numbers: {listing(passed_over)}.")
    return found


def _in_known_layout(fields: dict[str, Any], place: str, flat: bool, depth: int) -> list[Found]:
    if isinstance(fields.get("data"), pd.DataFrame) and "mat" in fields["data"]:
        return _in_frame(fields["data"], place)
    if isinstance(fields.get("metadata"), pd.DataFrame) and "mat" in fields:
        return _in_legacy_database(fields, place)
    if "matrices" in fields:
        found = _search(fields["matrices"], place, flat, depth + 1)
        return [replace(one, read=partial(_with_stages, one, fields.get("stages"), place)) for one in found]
    return [Found("", partial(_read_record, fields, place))] if _parts(fields) else []


def _in_legacy_database(fields: dict[str, Any], place: str) -> list[Found]:
    records, classes = _items(fields["mat"]), _items(fields.get("matrixClass"))
    if len(records) != len(fields["metadata"]) or len(classes) not in (0, len(records)):
        problem = (
            f"`metadata` has {len(fields['metadata'])} rows, `mat` {len(records)} and `matrixClass` {len(classes)}"
        )
        raise refuse(place, problem, "Subset all three in the same way.")
    if classes:
        records = [{**_fields(record), "matrixClass": table} for record, table in zip(records, classes, strict=True)]
    return _records(records, _facts(fields["metadata"]), place)


def _in_frame(frame: pd.DataFrame, place: str) -> list[Found]:
    if frame.empty:
        return []
    if "mat" in frame and _parts(_fields(frame["mat"].iloc[0])):
        return _records(list(frame["mat"]), _facts(frame.drop(columns="mat")), place)
    holds_strings = any(isinstance(cell, str) and is_matrix_string(cell) for cell in frame.iloc[0])
    if holds_strings or has_matrix_rows([str(name) for name in frame.columns], len(frame)):
        return matrices_in_rows(read_table(frame, label=place))
    if frame.shape[1] == len(frame) + 1 and frame.dtypes.iloc[0].kind not in "iuf":
        frame = frame.set_index(frame.columns[0])
    if frame.shape[1] != len(frame) or any(dtype.kind not in "iuf" for dtype in frame.dtypes):
        return []
    labels = {"to": list(frame.index), "from": list(frame.columns)}
    array = xarray.DataArray(frame.to_numpy(dtype=float, na_value=np.nan), labels)
    return [Found("", partial(_read_matrix, array, place))]


def _in_array(array: Any, place: str, flat: bool) -> Iterator[Found]:
    shape = array.shape
    if array.ndim == 2 and shape[0] == shape[1]:
        yield Found("", partial(_read_matrix, array, place))
    elif array.ndim == 3 and shape[1] in (shape[0], shape[2]):
        # R stacks matrices along the last dimension, unless the shape or the labels show otherwise.
        labels = [_labels(array, axis) for axis in range(3)]
        is_first = shape[0] != shape[1] or (labels[1] == labels[2] and labels[0] != labels[1] and labels[1] is not None)
        for name, matrix in _slices(array, 0 if is_first else 2):
            yield Found(name, partial(_read_matrix, matrix, f"{place}, matrix '{name}'"))
    elif flat and array.ndim == 1 and is_square_number(len(array)):
        yield Found("", partial(unflatten, _numbers(array), place))
    elif flat and array.ndim == 2 and is_square_number(shape[0]) != is_square_number(shape[1]):
        for name, vector in _slices(array, int(is_square_number(shape[0]))):
            yield Found(name, partial(unflatten, _numbers(vector), f"{place}, matrix '{name}'"))


def _slices(array: Any, axis: int) -> Iterator[tuple[str, Any]]:
    names = _labels(array, axis) or [str(number) for number in range(1, array.shape[axis] + 1)]
    return ((name, array[(slice(None),) * axis + (index,)]) for index, name in enumerate(names))


def _records(records: list[Any], facts: dict[str, list[str]], place: str) -> list[Found]:
    return [
        Found(
            name,
            partial(_read_record, _fields(records[row]), f"{place}, matrix '{name}'"),
            {column: cells[row] for column, cells in facts.items()},
        )
        for row, name in enumerate(row_names(facts, len(records)))
    ]


def _read_record(fields: dict[str, Any], place: str, order: Order | None) -> Matrix:
    parts = {letter: _read_matrix(part, place, order) for letter, part in _parts(fields).items()}
    if not parts:
        raise refuse(place, "there is no matA", "Use `select` to leave this matrix out.")
    classes = fields.get("matrixClass")
    if isinstance(classes, pd.DataFrame) and "MatrixClassAuthor" in classes:
        stages = [_text(label) for label in classes["MatrixClassAuthor"]]
    else:
        first = next(iter(parts.values()))
        stages = list(_stage_names(fields.get("stages"), first, place) or ())
    return assemble({letter: part.values for letter, part in parts.items()}, stages, place)


def _with_stages(found: Found, stages: Any, place: str, order: Order | None) -> Matrix:
    matrix = found.read(order)
    return replace(matrix, stages=_stage_names(stages, matrix, f"{place}, matrix '{found.name}'"))


def _stage_names(given: Any, matrix: Matrix, place: str) -> tuple[str, ...] | None:
    if given is None:
        return matrix.stages
    names = tuple(map(_text, _items(given)))
    if len(names) != len(matrix.values):
        problem = f"the matrix has {len(matrix.values)} stages, but `stages` lists {len(names)}"
        raise refuse(place, problem, "List one name for each stage.")
    return matrix.stages or names


def _read_matrix(value: Any, place: str, order: Order | None) -> Matrix:
    if isinstance(value, str):
        return Matrix(parse_matrix_string(value, place, order))
    # R stores a matrix that holds nothing but NA as logical.
    if not isinstance(value, np.ndarray | xarray.DataArray) or value.dtype.kind not in "iufb":
        raise refuse(place, "the matrix does not hold numbers", "Save it as a numeric matrix.")
    if value.ndim == 1:
        return unflatten(_numbers(value), place, order)
    if value.ndim != 2 or value.shape[0] != value.shape[1] or not value.size:
        raise refuse(place, f"the shape is {value.shape}, but a matrix is square", "Give every entry, zeros included.")
    check_size(len(value), place)
    check_order(order, "row", place)
    return labelled(_numbers(value), _labels(value, 0), _labels(value, 1), place)


def _numbers(array: Any) -> np.ndarray:
    values = array.values if isinstance(array, xarray.DataArray) else array
    return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)


def _labels(array: Any, axis: int) -> list[str] | None:
    if isinstance(array, xarray.DataArray) and array.dims[axis] in array.coords:
        return [_text(label) for label in array[array.dims[axis]].values]
    return None


def _parts(fields: dict[str, Any]) -> dict[str, Any]:
    """The parts of one matrix; a field that holds a list is a list of matrices instead."""
    return parts_among((str(key), value) for key, value in fields.items() if not isinstance(value, list | dict))


def _fields(record: Any) -> dict[str, Any]:
    return vars(record) if isinstance(record, SimpleNamespace) else record if isinstance(record, dict) else {}


def _items(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray | xarray.DataArray):
        return np.ravel(value).tolist()
    return list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []


def _facts(frame: pd.DataFrame) -> dict[str, list[str]]:
    return {str(name): [_text(cell) for cell in column] for name, column in frame.items()}


def _text(value: Any) -> str:
    return "" if pd.isna(value) is True else str(cell_text(value)).strip()
