"""Pieces of figures that several topics share."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.parts import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3


def colour_of(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def grid_shape(count: int) -> tuple[int, int]:
    """The rows and columns for that many panels."""
    columns = 2 if count == 4 else min(count, _COLUMNS)
    return math.ceil(count / columns), columns


def panel_grid(figure: "Figure", count: int, *, sharey: bool = False) -> list["Axes"]:
    panels = list(figure.subplots(*grid_shape(count), sharey=sharey, squeeze=False).flat)
    for axes in panels[count:]:
        axes.remove()
    return panels[:count]


def name_panel(axes: "Axes", scenario: str) -> None:
    axes.set_title(scenario.replace(", ", "\n") if len(scenario) > 30 else scenario, fontsize=9)


def name_rows(axes: "Axes", names: Sequence[str], **text: Any) -> None:
    """For values that run across from a line at 0, with the first row at the top."""
    axes.set_yticks(range(len(names)), names, **text)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.axvline(0, color="0.3", linewidth=0.7)
    axes.use_sticky_edges = False


def grouped_bars(axes: "Axes", values: np.ndarray, colours: Sequence[str] = COLOURS) -> list[Any]:
    """`values` is (rows, series). Gives each series' handle for a legend."""
    rows, series = values.shape
    return [
        axes.barh(np.arange(rows) + 0.8 * (k + 0.5) / series - 0.4, column, 0.8 / series, color=colours[k])
        for k, column in enumerate(values.T)
    ]
