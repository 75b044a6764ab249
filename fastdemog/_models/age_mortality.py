"""The `mortality` of an age model: one of the ten hazards, with given coefficients or the draws of a fit."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from fastdemog._errors import listing, shorten, suggest
from fastdemog._mortality.families import MODELS, cumulative_hazard_formula, family_of
from fastdemog._spec.base import Expression, Identifier, Number, Spec, located
from fastdemog._spec.expressions import Objection
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import LARGEST
from fastdemog._tape.graph import Node

_COEFFICIENTS = ("a0", "a1", "c", "b0", "b1", "b2")
_FACTOR = "hazard_factor"
_NOT_NEGATIVE = {"exponential": ("b0",), "gompertz": (), "weibull": ("b0", "b1"), "logistic": ("b2",)}


class Mortality(Spec):
    """Give a `model` with its coefficients or their `draws`; or a `fit`, the result file of `fastdemog mortality`."""

    #: Of a fit, the best by DIC if left out.
    model: str | None = None
    a0: Expression | None = None
    a1: Expression | None = None
    c: Expression | None = None
    b0: Expression | None = None
    b1: Expression | None = None
    b2: Expression | None = None
    #: Multiplies the hazard.
    hazard_factor: Expression = 1
    #: The age from which the hazard's x counts. A fit has its own.
    minimum_age: Number | None = None
    fit: str | None = None
    group: str | None = None
    covariates: Mapping[str, str | int | float] | None = None
    #: Of each coefficient, and perhaps of a further `hazard_factor`.
    draws: Mapping[Identifier, Sequence[Number]] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [name for name in _COEFFICIENTS if getattr(self, name) is not None]
        if self.fit is not None:
            if extra := [*given, *(key for key in ("draws", "minimum_age") if getattr(self, key) is not None)]:
                raise Objection(f"`{extra[0]}` is given as well as `fit`, which holds its own", "Remove it.")
            return self
        if self.group is not None or self.covariates is not None:
            raise Objection("`group` and `covariates` choose from a `fit`, and there is none", "Remove them.")
        if self.model not in MODELS:
            problem = f"there is no model {shorten(self.model)}" if self.model else "it has no `model` or `fit`"
            raise Objection(problem, suggest(self.model or "", MODELS))
        given += [name for name in self.draws or {} if name != _FACTOR]
        if sorted(given) != sorted(MODELS[self.model]):
            problem = f"{self.model} has the coefficients {listing(MODELS[self.model])}, not {listing(given) or 'none'}"
            raise Objection(problem, "Give each of them once.")
        if (self.minimum_age or 0) < 0:
            raise Objection(f"`minimum_age` is {self.minimum_age}", "Give 0 or more.")
        return self

    @property
    def _first_age(self) -> int:
        """The first whole age whose survival the hazard gives."""
        return math.ceil(self.minimum_age or 0)

    def _loaded(self, folder: Path) -> Self:
        if self.fit is None:
            return self
        from fastdemog._mortality.posterior import posterior_draws

        path = located(self.fit, folder)
        found = posterior_draws(path, model=self.model, group=self.group, covariates=self.covariates)
        draws = found.draws | ({_FACTOR: found.hazard_factor} if np.any(found.hazard_factor != 1) else {})
        return self._with(
            model=found.model, draws=draws, minimum_age=found.minimum_age, fit=None, group=None, covariates=None
        )

    def _survival(self, constants: Scope, place: str, last_age: int) -> list[Node]:
        """From the first age to the last. Its draws are the constants named `place`.coefficient."""
        assert self.model is not None
        graph = constants.graph
        values = {name: constants.values[f"{place}.{name}"] for name in self.draws or {}}
        for name in (name for name in MODELS[self.model] if name not in values):
            values[name] = constants.evaluate(getattr(self, name), f"{place}.{name}")
        factor = constants.bounded(self.hazard_factor, f"{place}.{_FACTOR}", 0, LARGEST, "0 or more")
        factor = factor * values.get(_FACTOR, 1.0)
        signed = [name for name in ("c", _FACTOR, *_NOT_NEGATIVE[family_of(self.model)]) if name in values]
        constants.require(
            [values[name] for name in signed],
            0,
            LARGEST,
            lambda k, x, _: (f"{place}.{signed[k]}", f"the value is {x:.6g}, not 0 or more", "Keep it in that range."),
        )
        formula, origin = cumulative_hazard_formula(self.model), self.minimum_age or 0
        totals = [
            Scope(graph, {**values, "x": graph.node(age - origin)}).evaluate(formula, place)
            for age in range(self._first_age, last_age + 2)
        ]
        # Not ratios of survivorship, which underflows. Rounding can leave a hazard just below 0.
        return [
            fn.where(fn.equal(later, math.inf), 0.0, fn.exp(fn.minimum(earlier - later, 0) * factor))
            for earlier, later in itertools.pairwise(totals)
        ]
