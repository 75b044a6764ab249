"""What a model asks of a time series, and what the data give: one track of yearly values for each rate and stage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse

FIRST_YEAR_OPTION = "--first-year 2002 (in Python, years=2002)"
ABUNDANCE_OPTION = "--abundance NAME (in Python, abundance='NAME')"


@dataclass(frozen=True)
class Request:
    rates: Sequence[str]
    stages: Sequence[str]
    abundance: str
    names: Mapping[str, str]

    def data_name(self, name: str) -> str:
        return self.names.get(name, name).strip()

    def stage_names(self, stage: str) -> list[str]:
        """What a stage's own column or variable may be called, the likeliest first."""
        if stage in self.names:
            return [self.data_name(stage)]
        prefixed = [f"{self.abundance}{joint}{stage}" for joint in ("_", ".", " ", "")]
        # A user who names the abundance means the columns with that name.
        return [stage, *prefixed] if self.abundance == "N" else [*prefixed, stage]


@dataclass(frozen=True)
class Track:
    """`values` is (draws, consecutive years from `first_year`); a constant has one column and no first year.

    `place` takes a draw and a column of `values`.
    """

    name: str
    first_year: int | None
    values: NDArray[np.float64]
    place: Callable[[int, int], str]

    @property
    def years(self) -> range:
        return range(0) if self.first_year is None else range(self.first_year, self.first_year + self.values.shape[1])


@dataclass(frozen=True)
class Tracks:
    source: str
    rates: list[Track]
    stages: list[Track]
    has_draws: bool
    notes: list[str]


def check_consecutive(place: str, years: Sequence[int]) -> None:
    """`years` is sorted and has no repeats."""
    for year, following in pairwise(years):
        if following != year + 1:
            raise refuse(
                place,
                f"there is a gap in the years: {year} is followed by {following}",
                "Each step must start where the last one ended. Add what is missing, or analyse one unbroken run; "
                "if a step is longer than a year, number the steps 1, 2, 3.",
            )
