"""The forms in which a caller gives matrices, brought to one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastdemog._errors import refuse, shorten
from fastdemog._readers.matrices import MatrixSet, read_matrices

_FORMS = "Give a square array of numbers, or a list or a mapping of such arrays."


@dataclass(frozen=True)
class Batch:
    """Square matrices. `names` is None for a lone matrix, and numbers from 1 where they have no names."""

    matrices: list[np.ndarray]
    names: list[Any] | None
    labels: list[tuple[str, ...] | None]
    fecundity: list[np.ndarray] | None = None
    survival: list[np.ndarray] | None = None
    """None, beside a fecundity, stands for the rest of each matrix."""


def gather(matrices: Any, survival: Any, fecundity: Any, stages: Sequence[str] | None) -> Batch:
    matrices, survival, fecundity = (
        read_matrices(given) if isinstance(given, str | os.PathLike) else given
        for given in (matrices, survival, fecundity)
    )
    if matrices is not None:
        batch = _as_batch(matrices, "matrices")
    elif survival is not None and fecundity is not None:
        batch = _as_batch(survival, "survival")
    else:
        raise refuse("analyse_matrices", "there is no whole matrix", "Give `matrices`, or `survival` and `fecundity`.")
    if fecundity is not None:
        batch = replace(batch, fecundity=_matching(fecundity, "fecundity", batch))
    if survival is not None:
        batch = _with_survival(batch, _matching(survival, "survival", batch), is_whole=matrices is not None)
    return batch if stages is None else _labelled(batch, stages)


def remainder(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    """`whole` less `part`, without the residue of rounding, which would count as a link between two stages."""
    rest = whole - part
    return np.where(np.abs(rest) < 1e-12 * whole, 0.0, rest)


def _with_survival(batch: Batch, survival: list[np.ndarray], *, is_whole: bool) -> Batch:
    if batch.fecundity is None:
        fecundity = [remainder(*pair) for pair in zip(batch.matrices, survival, strict=True)]
        return replace(batch, survival=survival, fecundity=fecundity)
    sums = [first + second for first, second in zip(survival, batch.fecundity, strict=True)]
    if not is_whole:
        return replace(batch, matrices=sums, survival=survival)
    for index, (whole, summed) in enumerate(zip(batch.matrices, sums, strict=True)):
        differing = np.argwhere(np.abs(whole - summed) > 1e-9 * np.abs(whole))
        if len(differing):
            row, column = differing[0]
            raise refuse(
                f"matrix {(batch.names or [1])[index]!r}, row {row + 1}, column {column + 1}",
                f"the entry is {whole[row, column]:.10g}, but survival and fecundity sum to {summed[row, column]:.10g}",
                "Give only two of `matrices`, `survival` and `fecundity`.",
            )
    return replace(batch, survival=survival)


def _as_batch(given: Any, place: str) -> Batch:
    if isinstance(given, MatrixSet):
        split = None if given.fecundity is None else list(given.fecundity)
        return Batch(list(given.matrices), list(given.names), list(given.stages), split)
    if isinstance(given, Mapping):
        names, items = list(given), list(given.values())
    elif _holds_matrices(given):
        names, items = list(range(1, len(given) + 1)), list(given)
    else:
        return Batch([_square(given, place)], None, [None])
    if not items:
        raise refuse(place, "it holds no matrix", _FORMS)
    matrices = [_square(item, f"{place}, matrix {name!r}") for name, item in zip(names, items, strict=True)]
    return Batch(matrices, names, [None] * len(items))


def _holds_matrices(given: Any) -> bool:
    if not isinstance(given, list | tuple):
        return getattr(given, "ndim", 0) == 3
    first = given[0] if given else None
    if isinstance(first, list | tuple):
        return bool(first) and (isinstance(first[0], list | tuple) or getattr(first[0], "ndim", 0) > 0)
    return getattr(first, "ndim", 0) >= 2


def _square(given: Any, place: str) -> np.ndarray:
    try:
        array = np.asarray(given)
        # Truth values would pass as 0 and 1, and so turn a mask of entries into rates.
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(float, copy=False)
        if np.ma.isMaskedArray(given):
            array = np.where(np.ma.getmaskarray(given), np.nan, array)
    except (TypeError, ValueError, OverflowError):
        raise refuse(place, f"{shorten(given)} is not a table of real numbers", _FORMS) from None
    if array.ndim != 2 or array.shape[0] != array.shape[1] or not array.size:
        raise refuse(place, f"its shape is {array.shape}, but a projection matrix is square", _FORMS)
    return array


def _matching(given: Any, place: str, batch: Batch) -> list[np.ndarray]:
    part = _as_batch(given, place)
    matrices = part.matrices
    # A lone matrix is named after its file, so its parts have different names.
    is_lone_file = isinstance(given, MatrixSet) and len(matrices) == 1
    if isinstance(given, Mapping | MatrixSet) and part.names and batch.names and not is_lone_file:
        by_name = dict(zip(part.names, matrices, strict=True))
        if set(by_name) != set(batch.names):
            problem = f"its names are {shorten(part.names)}, but the matrices are {shorten(batch.names)}"
            raise refuse(place, problem, "Use the same names in both.")
        matrices = [by_name[name] for name in batch.names]
    sizes, expected = [len(matrix) for matrix in matrices], [len(matrix) for matrix in batch.matrices]
    if sizes != expected:
        problem = f"its matrices have {shorten(sizes)} stages, but should have {shorten(expected)}"
        raise refuse(place, problem, "Give one of the same size for each matrix.")
    own_labels = dict(zip(part.names or [], part.labels, strict=False))
    for name, labels in zip(batch.names or [], batch.labels, strict=False):
        own = part.labels[0] if is_lone_file else own_labels.get(name)
        if own and labels and own != labels:
            problem = f"its stages are {shorten(own)}, but those of matrix {name!r} are {shorten(labels)}"
            raise refuse(place, problem, "Give both the same stages in the same order.")
    return matrices


def _labelled(batch: Batch, stages: Sequence[str]) -> Batch:
    names = tuple(str(stage) for stage in stages) if np.ndim(stages) == 1 else ()
    sizes = sorted({len(matrix) for matrix in batch.matrices})
    if sizes != [len(names)] or len(set(names)) != len(names):
        problem = f"{shorten(stages)} does not name each of the {' or '.join(map(str, sizes))} stages once"
        raise refuse("stages", problem, "Give a list of different names, one for each stage.")
    return replace(batch, labels=[names] * len(batch.matrices))
