"""The labels of a result's coefficients, and the covariates behind them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse, shorten, suggest

#: The one group of records that are not split.
EVERYONE = "all"


def parameter_label(parameter: str, group: str, groups: Sequence[str]) -> str:
    return parameter if list(groups) == [EVERYONE] else f"{parameter}[{group}]"


@dataclass(frozen=True)
class Covariate:
    """A column of numbers, which are counted from `centre`, or of categories, whose first level is the reference."""

    name: str
    levels: Sequence[str] = ()
    centre: float = 0.0

    @property
    def labels(self) -> list[str]:
        return [f"gamma[{self.name}={level}]" for level in self.levels[1:]] if self.levels else [f"gamma[{self.name}]"]

    @property
    def typical(self) -> str | float:
        return self.levels[0] if self.levels else self.centre

    def encode(self, value: object) -> list[float]:
        """What multiplies each of the covariate's coefficients."""
        place = f"covariate {shorten(self.name)}"
        if self.levels:
            text = f"{value:g}" if isinstance(value, float) else str(value)
            if text not in self.levels:
                raise refuse(place, f"the records have no level {shorten(value)}", suggest(text, self.levels))
            return [float(text == level) for level in self.levels[1:]]
        if not isinstance(value, int | float | np.number) or not math.isfinite(value):
            raise refuse(place, f"{shorten(value)} is not a finite number", "Give one, in the units of the records.")
        return [float(value) - self.centre]


def effect_labels(covariates: Sequence[Covariate]) -> list[str]:
    return [label for covariate in covariates for label in covariate.labels]


def design_row(covariates: Sequence[Covariate], values: Mapping[str, object]) -> NDArray[np.float64]:
    """One individual's row of the design matrix. A covariate that `values` lacks takes its typical value."""
    names = [covariate.name for covariate in covariates]
    for name in values:
        if name not in names:
            raise refuse("covariates", f"the fit has no covariate {shorten(name)}", suggest(name, names))
    return np.array([x for each in covariates for x in each.encode(values.get(each.name, each.typical))])
