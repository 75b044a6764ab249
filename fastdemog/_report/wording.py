"""Estimates in words."""

import math
from typing import SupportsFloat

from fastdemog._report.terminal import cell_text

_MOST_DECIMALS = 8


def with_error(estimate: SupportsFloat, error: SupportsFloat) -> str:
    """Both to the error's second significant digit. An error that is unknown, or only rounding, is left out."""
    value, size = float(estimate), float(error)
    if not 1e-12 * abs(value) < size < math.inf:
        return cell_text(value)
    decimals = 1 - math.floor(math.log10(size))
    if decimals > _MOST_DECIMALS or abs(value) >= 1e12:
        return f"{value:.4g} ± {size:.2g}"
    return " ± ".join(f"{round(number, decimals) + 0.0:,.{max(decimals, 0)}f}" for number in (value, size))
