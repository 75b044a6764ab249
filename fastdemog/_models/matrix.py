"""Stage matrices written out as expressions, or drawn from a set."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from fastdemog._errors import refuse, shorten
from fastdemog._models.base import Model
from fastdemog._models.dynamics import Dynamics, Matrix
from fastdemog._readers.matrices_set import MOST_STAGES, fecundity_mask
from fastdemog._spec.base import Identifier, Identifiers, either
from fastdemog._spec.environment import Choice, ExpressionOrSquare, Square, Yearly
from fastdemog._spec.expressions import Objection, names_in
from fastdemog._spec.scope import Scope

MOST_MATRICES = 10_000

#: A part of the matrix ("matrix", "survival" or "fecundity"), a row and a column.
_Place: TypeAlias = tuple[str, int, int]
_PARTS = Literal["survival", "fecundity"]
_MEMBER = Annotated[Any, either(lambda value: Mapping[_PARTS, Square] if isinstance(value, Mapping) else Square)]
_SET = Mapping[Identifier, _MEMBER]
_ENTRY_LIST = Sequence[Sequence[str | int]]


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
    #: A file, or names with a matrix (or a table of `survival` and `fecundity`) each, or an array of matrices.
    matrices: (
        Annotated[str | Mapping[str, Any] | Sequence[Square], either(lambda v: str if isinstance(v, str) else _SET)]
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
    def _numbered(cls, given: Any) -> Any:
        matrices = given.get("matrices") if isinstance(given, Mapping) else None
        if isinstance(matrices, list | tuple | np.ndarray):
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
        squares = {
            f"matrices.{name}" if name else part: rows
            for name, parts in members.items()
            for part, rows in parts.items()
        }
        for name, rows in (
            squares | ({"multiplier": self.multiplier} if isinstance(self.multiplier, tuple) else {})
        ).items():
            wrong = [
                f"row {k + 1} of `{name}` has {len(row)} entries" for k, row in enumerate(rows) if len(row) != size
            ]
            if len(rows) != size or wrong:
                found = f"`{name}` has {len(rows)} rows" if len(rows) != size else wrong[0]
                raise Objection(f"{found}, but there are {size} stages", "Give a row and a column for each stage.")

    @cached_property
    def _members(self) -> dict[str, Mapping[str, Square]]:
        if self.matrices is None:
            return {
                "": {
                    key: getattr(self, key)
                    for key in ("survival", "fecundity", "matrix")
                    if getattr(self, key) is not None
                }
            }
        assert isinstance(self.matrices, Mapping)
        return {name: item if isinstance(item, Mapping) else {"matrix": item} for name, item in self.matrices.items()}

    @cached_property
    def _columns(self) -> dict[_Place, list[float | str]]:
        """Each entry that is not always 0, in each matrix."""
        stages = self._stage_names()
        mask = None if self.fecundity_entries is None else fecundity_mask(self.fecundity_entries, stages)
        members, found = list(self._members.values()), {}
        for row, column in np.ndindex(len(stages), len(stages)):
            for part in members[0]:
                values = [member[part][row][column] for member in members]
                if any(value != 0 for value in values):
                    found[part if mask is None else "fecundity" if mask[row, column] else "survival", row, column] = (
                        values
                    )
        return found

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

        path = folder / Path(self.matrices).expanduser()
        found = read_matrices(path, select=self.select, order=self.flattened, fecundity_entries=self.fecundity_entries)
        whole = found.stacked()
        matrices: dict[str, Any] = dict(zip(found.names, whole, strict=True))
        if found.fecundity is not None:
            parts = zip(found.names, whole, found.fecundity, strict=True)
            # A file's parts are rounded apart, so a difference can fall just below 0.
            matrices = {
                name: {"survival": np.where(np.isclose(a, f), 0, a - f), "fecundity": f} for name, a, f in parts
            }
        labels = next((stages for stages in found.stages if stages and len(set(stages)) == len(stages)), None)
        if self.stages and labels and tuple(self.stages) != labels and sorted(self.stages) == sorted(labels):
            problem = f"{shorten(self.stages)} is not the order of {self.matrices}, {shorten(labels)}"
            raise refuse("model.stages", problem, "Use the file's order, or leave `stages` out.")
        return self._with(
            matrices=matrices, stages=self.stages or labels, select=None, flattened=None, fecundity_entries=None
        )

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
        return _MatrixDynamics(self, constants, rates)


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
        return place, subject + " times the multiplier" * (model.multiplier is not None)
