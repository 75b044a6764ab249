"""An LTRE's variables with their uncertainty: none for a table, credible for draws, and Monte Carlo for a run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.scenarios import ERRORS_IN_95, standard_error
from fastdemog._report.wording import common_format

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Estimate:
    mean: np.ndarray
    #: The ends of the interval; none for a table.
    ends: tuple[np.ndarray, ...]

    def __getitem__(self, place: Any) -> "Estimate":
        return Estimate(self.mean[place], tuple(end[place] for end in self.ends))

    def cells(self, form: str) -> list[str]:
        return ["–" if np.isnan(value) else format(float(value), form) for value in (self.mean, *self.ends)]

    def text(self, form: str = ".3g") -> str:
        if np.isnan(self.mean):
            return "not known"
        mean, *ends = self.cells(f"z{form}")
        return f"{mean} ({ends[0]} to {ends[1]})" if ends and np.isfinite(self.ends).all() else mean


def has(result: "Dataset", name: str) -> bool:
    return name in result or f"{name}_mean" in result


def estimate(part: "Dataset", name: str) -> Estimate:
    if f"{name}_mean" not in part:
        return Estimate(part[name].values, ())
    mean = part[f"{name}_mean"].values
    if f"{name}_lower" in part:
        return Estimate(mean, (part[f"{name}_lower"].values, part[f"{name}_upper"].values))
    margin = ERRORS_IN_95 * standard_error(part, name).values
    return Estimate(mean, (mean - margin, mean + margin))


def format_of(part: "Dataset", name: str) -> str:
    """Of a variable's cells in a table."""
    return "z.1%" if name.endswith("share") else common_format(estimate(part, name).mean)


def is_sampled(result: "Dataset") -> bool:
    return result.attrs["kind"] == "run" or "level" in result.attrs


def columns(result: "Dataset", title: str) -> list[str]:
    """The header of an estimate's cells."""
    tail = 50 * (1 - result.attrs.get("level", 0.95))
    return [title, f"{tail:.4g}%", f"{100 - tail:.4g}%"] if is_sampled(result) else [title]


def meaning(result: "Dataset") -> str:
    """A sentence on what the numbers and their intervals are, or nothing for a table."""
    if "level" in result.attrs:
        level = 100 * result.attrs["level"]
        return f"Values are means of {result.sizes['draw']:,} posterior draws, with {level:g}% credible intervals."
    return "Values are means over replicates, with 95% Monte Carlo intervals of those means." * is_sampled(result)


def largest(values: np.ndarray, most: int) -> list[int]:
    """The positions on the first axis with the largest absolute values, in their own order, and none all NaN."""
    flat = np.abs(values).reshape(len(values), -1)
    known = [k for k in np.argsort(-np.nansum(flat, axis=1), kind="stable") if not np.isnan(flat[k]).all()]
    return sorted(map(int, known[:most]))
