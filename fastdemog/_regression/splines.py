"""Natural cubic splines, whose coefficients are the slope below the first knot and the curvature at each inner knot."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def basis(x: Any, knots: Sequence[Any], maximum: Callable[[Any, Any], Any] = np.maximum) -> list[Any]:
    """x, and a function for each inner knot. All are straight beyond the knots. For arrays, or for nodes."""
    beyond = maximum(x - knots[-1], 0.0)
    gaps = [maximum(x - beyond - knot, 0.0) for knot in knots]
    cubes = [gap * gap * gap for gap in gaps]
    ramps = [(cubes[k] - cubes[k + 1]) * (1 / (6 * (knots[k + 1] - knots[k]))) for k in range(len(knots) - 1)]
    return [x, *(ramps[k] - ramps[k + 1] + beyond * ((knots[k + 2] - knots[k]) / 2) for k in range(len(knots) - 2))]


def roughness(knots: np.ndarray) -> np.ndarray:
    """The integral of the squared second derivative, as a quadratic form in the inner knots' coefficients."""
    widths = np.diff(knots)
    return np.diag((widths[:-1] + widths[1:]) / 3) + np.diag(widths[1:-1] / 6, 1) + np.diag(widths[1:-1] / 6, -1)
