"""Numbers and estimates in words."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, SupportsFloat

import numpy as np

from fastdemog._errors import listing

_MOST_DECIMALS = 8
_MOST_STAGES = 3


def cell_text(value: object) -> str:
    """A table's cell: whole numbers in full, others to four significant digits."""
    if not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return "–"
    if abs(number) < 1e15 and (number.is_integer() or abs(number) >= 1e4):
        return f"{number + 0.0:,.0f}" if abs(number) >= 1e4 else f"{number + 0.0:.0f}"
    return f"{number:.4g}"


def common_format(values: np.ndarray) -> str:
    """For a column that is read downwards: the decimals that give its largest value four significant digits."""
    size = np.abs(values[np.isfinite(values)]).max(initial=0)
    decimals = 3 - math.floor(math.log10(size)) if size else 0
    return f"z.{decimals}f" if 0 < decimals <= _MOST_DECIMALS else "z.4g"


def counted_abundance(study: Mapping[str, Any], analysis: str) -> str:
    """What an analysis counts, by the stages' names where its weights only pick a few."""
    weights, stages = study["analysis"][analysis].get("weights"), study["model"].get("stages") or ()
    if not weights or all(weight == 1 for weight in weights):
        return "abundance"
    chosen = [stage for stage, weight in zip(stages, weights, strict=False) if weight]
    if len(stages) == len(weights) and set(weights) == {0, 1} and len(chosen) <= _MOST_STAGES:
        return f"abundance in the stage{'s' * (len(chosen) > 1)} {listing(chosen)}"
    return "weighted abundance"


def with_error(estimate: SupportsFloat, error: SupportsFloat) -> str:
    """Both to the error's second significant digit. An error that is unknown, or only rounding, is left out."""
    value, size = float(estimate), float(error)
    if not 1e-12 * abs(value) < size < math.inf:
        return cell_text(value)
    decimals = 1 - math.floor(math.log10(size))
    if decimals > _MOST_DECIMALS or abs(value) >= 1e12:
        return f"{value:.4g} ± {size:.2g}"
    return " ± ".join(f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}" for number in (value, size))
