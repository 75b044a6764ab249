"""Stage matrices written out as expressions, or drawn from a set."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from fastdemog._errors import InputError, refuse, shorten
from fastdemog._models.base import Model
from fastdemog._models.dynamics import Dynamics, Matrix
from fastdemog._readers.matrices_set import MOST_STAGES, MatrixSet, fecundity_mask
from fastdemog._spec.base import Identifier, Identifiers, NameOrNumber, either, located
from fastdemog._spec.environment import Choice, ExpressionOrSquare, Square, Yearly
from fastdemog._spec.expressions import Objection, names_in
from fastdemog._spec.scope import Scope

MOST_MATRICES = 10_000

#: A part of the matrix ("matrix", "survival" or "fecundity"), a row and a column.
_Place: TypeAlias = tuple[str, int, int]
_PARTS = Literal["survival", "fecundity"]
_MEMBER = Annotated[Any, either(lambda value: Mapping[_PARTS, Square] if isinstance(value, Mapping) else Square)]
_SET = Mapping[Identifier, _MEMBER]
_ENTRY_LIST = Sequence[Sequence[NameOrNumber]]


class MatrixModel(Model, Choice):
    """A projection matrix: row = stage moved to, column = stage moved from. Entries are numbers or expressions.

    Give `survival` and `fecundity`; or one `matrix`; or a set of `matrices`, from which each step takes one.
    """

    kind: Literal["matrix"] = "matrix"
    #: Left out, they are the labels of a file of matrices, or else stage1, stage2, ...
    stages: Identifiers | None = None
    survival: Square | None = None
    fecundity: Square | None = None
    matrix: Square | None = None
    #: A file, or names with a matrix (or a table of `survival` and `fecundity`) each, an array, or a MatrixSet.
    matrices: (
        Annotated[
            str | Mapping[str, Any] | Sequence[Square] | MatrixSet,
            either(lambda v: str if isinstance(v, str) else _SET),
        ]
        | None
    ) = None
    #: The matrices to take from the file.
    select: Mapping[str, Any] | None = None
    #: Whether a file lists flattened matrices by "row" or by "column", where it does not say.
    flattened: Literal["row", "column"] | None = None
    #: The entries of `matrix` or `matrices` that are reproduction: "first-row", or [to, from] pairs of stages.
    fecundity_entries: (
        Annotated[str | Sequence[Sequence[str | int]], either(lambda v: str if isinstance(v, str) else _ENTRY_LIST)]
        | None
    ) = None
    #: Multiplies every entry, or entry by entry: a way to add harvest or density dependence to observed matrices.
    multiplier: ExpressionOrSquare | None = None

    @model_validator(mode="before")
    @classmethod
    def _named(cls, given: Any) -> Any:
        matrices = given.get("matrices") if isinstance(given, Mapping) else None
        if isinstance(matrices, MatrixSet):
            return {**given, **_contents(matrices, given.get("stages"), split=given.get("fecundity_entries") is None)}
        if isinstance(matrices, list | tuple) or (isinstance(matrices, np.ndarray) and matrices.ndim):
            return {**given, "matrices": {str(k + 1): matrix for k, matrix in enumerate(matrices)}}
        return given

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [key for key in ("survival", "fecundity", "matrix", "matrices") if getattr(self, key) is not None]
        if given not in (["survival", "fecundity"], ["matrix"], ["matrices"]):
            problem = f"it has {' and '.join(f'`{key}`' for key in given) or 'no matrix'}"
            raise Objection(problem, "Give `survival` and `fecundity`, or one `matrix`, or `matrices`.")
        for key in Choice.model_fields:
            if self.matrices is None and getattr(self, key) is not None:
                raise Objection(f"`{key}` chooses among `matrices`, and there are none", "Remove it.")
        if isinstance(self.matrices, str):
            return self
        if self.select is not None or self.flattened is not None:
            raise Objection("`select` and `flattened` apply only to a file of `matrices`", "Remove them.")
        self._check_members()
        return self

    def _check_members(self) -> None:
        members = self._members
        if not 1 <= len(members) <= MOST_MATRICES:
            raise Objection(f"`matrices` has {len(members):,} matrices", f"Give 1 to {MOST_MATRICES:,}.")
        size = len(self._stage_names())
        if not 1 <= size <= MOST_STAGES:
            raise Objection(f"there are {size:,} stages", f"Use 1 to {MOST_STAGES:,}.")
        forms = {tuple(sorted(parts)) for parts in members.values()}
        if forms not in ({("matrix",)}, {("fecundity", "survival")}):
            raise Objection("`matrices` are not all whole, nor all with `survival` and `fecundity`", "Write all alike.")
        if self.fecundity_entries is not None and forms != {("matrix",)}:
            raise Objection("`fecundity_entries` is given as well as `fecundity`", "Remove it.")
        for name, parts in members.items():
            for part, rows in parts.items():
                _check_square(part if not name else f"matrices.{name}.{part}".removesuffix(".matrix"), rows, size)
        if isinstance(self.multiplier, tuple):
            _check_square("multiplier", self.multiplier, size)

    @cached_property
    def _members(self) -> dict[str, Mapping[str, Square]]:
        """The parts of each matrix, under its name. A lone matrix has none."""
        if self.matrices is None:
            parts = {key: getattr(self, key) for key in ("survival", "fecundity", "matrix")}
            return {"": {key: rows for key, rows in parts.items() if rows is not None}}
        assert isinstance(self.matrices, Mapping)
        return {name: item if isinstance(item, Mapping) else {"matrix": item} for name, item in self.matrices.items()}

    @cached_property
    def _columns(self) -> dict[_Place, list[float | str]]:
        """Each entry that is not always 0, in each matrix. They go by row, with survival before fecundity."""
        stages, members = self._stage_names(), list(self._members.values())
        mask = None if self.fecundity_entries is None else fecundity_mask(self.fecundity_entries, stages)
        found = {}
        for part in members[0]:
            for row in range(len(stages)):
                for column, values in enumerate(zip(*(member[part][row] for member in members), strict=True)):
                    if any(values):
                        marked = part if mask is None else "fecundity" if mask[row, column] else "survival"
                        found[marked, row, column] = list(values)
        return {place: found[place] for place in sorted(found, key=lambda at: (*at[1:], at[0] == "fecundity"))}

    @cached_property
    def _varying(self) -> dict[_Place, str]:
        """The entries that differ within a set are rates: a_2_1, or s_2_1 and f_2_1 where it has two parts."""

        def letter(part: str, *place: int) -> str:
            return part[0] if all((other, *place) in self._columns for other in ("survival", "fecundity")) else "a"

        differing = [place for place, values in self._columns.items() if len(set(values)) > 1]
        return {place: f"{letter(*place)}_{place[1] + 1}_{place[2] + 1}" for place in differing}

    @cached_property
    def _entries(self) -> dict[_Place, float | str]:
        return {place: self._varying.get(place, values[0]) for place, values in self._columns.items()}

    def _multiplier(self, row: int, column: int) -> float | str:
        if self.multiplier is None or isinstance(self.multiplier, str | float | int):
            return 1 if self.multiplier is None else self.multiplier
        return self.multiplier[row][column]

    def _loaded(self, folder: Path) -> Self:
        if not isinstance(self.matrices, str):
            return self
        from fastdemog._readers.matrices import read_matrices

        path = located(self.matrices, folder)
        found = read_matrices(
            path, select=self.select, flattened=self.flattened, fecundity_entries=self.fecundity_entries
        )
        contents = _contents(found, self.stages, split=True)
        try:
            return self._with(**contents, select=None, flattened=None, fecundity_entries=None)
        except InputError as error:
            raise InputError(f"model, with {self.matrices}: {str(error).removeprefix('the study: ')}") from None

    def _stage_names(self) -> tuple[str, ...]:
        if self.stages:
            return tuple(self.stages)
        rows = next(iter(next(iter(self._members.values())).values()), ())
        return tuple(f"stage{k + 1}" for k in range(len(rows)))

    def _names(self) -> list[str]:
        return names_in(*self._entries.values(), *(self._multiplier(*place[1:]) for place in self._entries))

    def _yearly(self) -> Yearly | None:
        if self.matrices is None:
            return None
        columns = {name: self._columns[place] for place, name in self._varying.items()}
        return Yearly("model", self, list(self._members), columns)

    def _bind(self, constants: Scope, rates: Sequence[str]) -> Dynamics:
        if self.matrices is not None:
            self._refuse_negative_numbers()
        return _MatrixDynamics(self, constants, rates)

    def _refuse_negative_numbers(self) -> None:
        """A matrix that is seldom drawn would otherwise be refused late in a run, or not at all."""
        for (_, row, column), values in self._columns.items():
            for name, value in zip(self._members, values, strict=True):
                if not isinstance(value, str) and value < 0:
                    place = f"model.matrices.{name}, row {row + 1}, column {column + 1}"
                    raise refuse(place, f"the entry is negative ({value:g})", "Give a number of 0 or more.")


def _check_square(name: str, rows: Square, size: int) -> None:
    remedy = "Give a row and a column for each stage."
    if len(rows) != size:
        raise Objection(f"`{name}` has {len(rows)} rows, but there are {size} stages", remedy)
    for number, row in enumerate(rows, 1):
        if len(row) != size:
            raise Objection(f"row {number} of `{name}` has {len(row)} entries, but there are {size} stages", remedy)


def _contents(found: MatrixSet, stages: Any, *, split: bool) -> dict[str, Any]:
    """The keys that say what a set holds. It is split into its parts only if every matrix's fecundity is known."""
    whole = found.stacked()
    matrices: dict[str, Any] = dict(zip(found.names, whole, strict=True))
    if split and found.fecundity is not None and np.isfinite(found.fecundity).all():
        # A file's parts are rounded apart, so an entry's fecundity can lie just beside the whole of it.
        fecundity = np.where(whole - found.fecundity <= 1e-9 * whole, whole, found.fecundity)
        parts = zip(found.names, whole - fecundity, fecundity, strict=True)
        matrices = {name: {"survival": survival, "fecundity": born} for name, survival, born in parts}
    labels = next((names for names in found.stages if names and len(set(names)) == len(names)), None)
    if stages is None:
        return {"matrices": matrices, "stages": labels}
    if labels and np.ndim(stages) == 1 and tuple(stages) != labels and set(map(str, stages)) == set(labels):
        problem = f"{shorten(stages)} is not the order of the matrices' own labels, {shorten(labels)}"
        raise refuse("model.stages", problem, "Use their order, or leave `stages` out.")
    return {"matrices": matrices, "stages": stages}


class _MatrixDynamics(Dynamics):
    def __init__(self, model: MatrixModel, constants: Scope, rates: Sequence[str]) -> None:
        super().__init__(constants, rates, model._stage_names())
        self._model = model
        self._is_split = model.fecundity_entries is not None or "matrix" not in next(iter(model._members.values()))

    def _matrix(self, values: Scope) -> Matrix:
        parts: dict[str, dict[tuple[int, int], Any]] = {"matrix": {}, "survival": {}, "fecundity": {}}
        for (part, row, column), expression in self._model._entries.items():
            entry = values.evaluate(expression, self._entry_name(part, row, column)[0])
            parts[part][row, column] = entry * values.evaluate(self._model._multiplier(row, column), "model.multiplier")
        return Matrix(parts["survival"], parts["fecundity"]) if self._is_split else Matrix(parts["matrix"], None)

    def _entry_name(self, part: str, row: int, column: int) -> tuple[str, str]:
        model, expression = self._model, self._model._entries[part, row, column]
        key = "matrices" if model.matrices is not None else "matrix" if model.matrix is not None else part
        place = (
            f"model.{key}, row {row + 1}, column {column + 1} (from '{self.stages[column]}' to '{self.stages[row]}')"
        )
        subject = shorten(expression) if isinstance(expression, str) else "the entry"
        return place, subject if model.multiplier is None else f"{subject} times the multiplier"
