"""The parts of a study that say how rates change through time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import model_validator

from fastdemog._spec.base import Expression, Identifier, Identifiers, NameOrNumber, Number, Spec, either, located, whole
from fastdemog._spec.expressions import Objection, names_in

MOST_STEPS = 10**9
MOST_CORRELATED = 300

Square: TypeAlias = Sequence[Sequence[Expression]]
ExpressionOrSquare: TypeAlias = Annotated[
    float | str | Square, either(lambda value: Square if isinstance(value, tuple) else Expression)
]
ExpressionOrList: TypeAlias = Annotated[
    float | str | Sequence[float | str],
    either(lambda value: Sequence[Expression] if isinstance(value, tuple) else Expression),
]

_BY_MOMENTS: list[tuple[str, ...]] = [("mean", "sd"), ("mean", "cv")]
_FORMS: dict[str, list[tuple[str, ...]]] = {"bernoulli": [("mean",)], "uniform": [*_BY_MOMENTS, ("low", "high")]}


class Distribution(Spec):
    """A random draw: each step under `rates`, once per replicate under `parameters`.

    `mean` with `sd` or `cv` describe the values themselves, also for the lognormal. A uniform may take `low` and
    `high` instead, and a Bernoulli takes `mean` alone. `autocorrelation` holds between normal scores one step apart.
    """

    distribution: Literal["beta", "gamma", "normal", "lognormal", "uniform", "bernoulli"]
    mean: Expression | None = None
    sd: Expression | None = None
    cv: Expression | None = None
    low: Expression | None = None
    high: Expression | None = None
    autocorrelation: Expression | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = tuple(key for key in ("mean", "sd", "cv", "low", "high") if getattr(self, key) is not None)
        forms = _FORMS.get(self.distribution, _BY_MOMENTS)
        if given not in forms:
            problem = f"a {self.distribution} distribution is not described by {', '.join(given) or 'its name alone'}"
            raise Objection(problem, f"Give {', or '.join(' and '.join(form) for form in forms)}.")
        return self


Definition: TypeAlias = Annotated[
    float | str | Distribution,
    either(lambda value: Distribution if isinstance(value, Mapping | Distribution) else Expression),
]


def names_needed(definition: Definition) -> list[str]:
    if isinstance(definition, Distribution):
        return names_in(definition.mean, definition.sd, definition.cv, definition.low, definition.high)
    return names_in(definition)


class Correlation(Spec):
    """The correlation of the normal scores of random rates, or of random parameters.

    `r` is one value for every pair in `between`, a whole matrix, or the rows below its diagonal.
    """

    between: Identifiers
    r: ExpressionOrSquare

    @model_validator(mode="after")
    def _fits(self) -> Self:
        size = len(self.between)
        if size < 2:
            raise Objection("`between` has one name", "Name two or more rates.")
        if size > MOST_CORRELATED:
            problem = f"`between` has {size:,} names, above the limit of {MOST_CORRELATED}"
            raise Objection(problem, "Let them share a few random drivers instead.")
        if isinstance(self.r, tuple) and [len(row) for row in self.r] != list(range(1, size)):
            if [len(row) for row in self.r] != [size] * size:
                problem = f"`r` is neither {size} × {size} nor the rows below such a matrix's diagonal"
                raise Objection(problem, "Give a row and a column for each name in `between`.")
            for a, b in np.ndindex(size, size):
                if not _agree(self.r[a][b], 1 if a == b else self.r[b][a]):
                    problem = f"`r` has {self.r[a][b]} in row {a + 1}, column {b + 1}"
                    raise Objection(problem, "Make it symmetric, with 1 on the diagonal.")
        return self

    def _pairs(self) -> dict[tuple[str, str], float | str]:
        names, r = self.between, self.r
        pairs = [(a, b) for a in range(len(names)) for b in range(a)]
        if isinstance(r, float | int | str):
            return {(names[a], names[b]): r for a, b in pairs}
        # The rows below the diagonal start with the second name's.
        skipped = len(names) - len(r)
        return {(names[a], names[b]): r[a - skipped][b] for a, b in pairs}


def _agree(a: float | str, b: float | str) -> bool:
    return a == b or (not isinstance(a, str) and not isinstance(b, str) and abs(a - b) < 1e-9)


class Regime(Spec):
    """New definitions of rates, from the step t = `start` on. A rate's own name means its earlier definition."""

    start: Annotated[int, whole(0, 2 * MOST_STEPS)]
    rates: Mapping[Identifier, Definition]


class Catastrophe(Spec):
    """An event with a `probability` in each step. Its name is a rate that is 1 in those steps, and 0 in others.

    It multiplies the named `rates`. `abundance` is the share that outlives it at the step's end, in all or by stage.
    """

    probability: Expression
    rates: Mapping[Identifier, Expression] = {}
    abundance: ExpressionOrList | None = None


_ORDERS = Literal["resample", "given", "cycle"]
_Order: TypeAlias = Annotated[
    str | Sequence[str | int], either(lambda value: Sequence[NameOrNumber] if isinstance(value, tuple) else _ORDERS)
]


class Choice(Spec):
    """How each step picks one of several rows or matrices."""

    #: "resample" (the default), "given" (each once, in order), "cycle", or a list of them that repeats.
    order: _Order | None = None
    probabilities: Sequence[Expression] | None = None
    #: A Markov chain. As in a projection matrix, the column is this step's and the row is the next step's.
    transition_probabilities: Square | None = None
    #: The chain's first state. Left out, it is drawn from the stationary distribution.
    first: NameOrNumber | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        given = [key for key in ("probabilities", "transition_probabilities") if getattr(self, key) is not None]
        if self.order not in (None, "resample"):
            given.append("order")
        if len(given) > 1:
            raise Objection(f"`{given[0]}` and `{given[1]}` are both given", "Keep one of them.")
        if self.first is not None and self.transition_probabilities is None:
            raise Objection("`first` is the start of a Markov chain", "Give `transition_probabilities`, or remove it.")
        if self.order == ():
            raise Objection("`order` is empty", "List at least one, or remove it.")
        return self


@dataclass(frozen=True)
class Yearly:
    """Rates that take their values together, from one of several rows."""

    place: str
    choice: Choice
    labels: Sequence[str]
    columns: Mapping[str, Sequence[float | str]]


def _equally_long(columns: Mapping[str, Sequence[float]]) -> None:
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) != 1 or not all(lengths.values()):
        described = ", ".join(f"{name} has {length}" for name, length in list(lengths.items())[:12]) or "there are none"
        raise Objection(f"the columns need equal numbers of values, but {described}", "Give a value for every row.")


class Table(Choice):
    """Rates or covariates with a row for each year; a step takes a whole row.

    Give `columns`, or a `file` whose columns are named as in the study; `names` maps the study's names to others.
    """

    file: str | None = None
    sheet: str | None = None
    names: Mapping[Identifier, str] = {}
    columns: Mapping[Identifier, Sequence[Number]] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.columns is None) or (self.file is None and (self.names or self.sheet)):
            raise Objection("a table has either `columns`, or a `file` with any `names` and `sheet`", "Give one.")
        if self.columns is not None:
            _equally_long(self.columns)
        return self


class Posterior(Spec):
    """Parameters that each replicate takes together from one posterior draw.

    Give `draws`, or a `file` (or one per chain) with `names` that map parameters to its variables. Draws are taken at
    random, or in turn with `order = "cycle"`.
    """

    file: Annotated[str | Sequence[str], either(lambda v: Sequence[str] if isinstance(v, tuple) else str)] | None = None
    names: Mapping[Identifier, str] = {}
    draws: Mapping[Identifier, Sequence[Number]] | None = None
    order: Literal["resample", "cycle"] = "resample"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (bool(self.file), bool(self.names), self.draws is not None) not in (
            (True, True, False),
            (False, False, True),
        ):
            raise Objection("a posterior has either `draws`, or a `file` with `names`", "Give one.")
        if self.draws is not None:
            _equally_long(self.draws)
        return self

    def _loaded(self, folder: Path) -> Self:
        if self.file is None:
            return self
        from fastdemog._readers.draws import read_parameter_draws

        files = [self.file] if isinstance(self.file, str) else self.file
        paths = [located(file, folder) for file in files]
        draws = read_parameter_draws(paths[0] if len(paths) == 1 else paths, self.names)
        return self._with(file=None, names={}, draws=draws)
