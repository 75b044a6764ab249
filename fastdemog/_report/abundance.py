"""Abundance through time, as a fan of quantiles."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.charts import grid_shape, name_panel, panel_grid
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend
from fastdemog._report.scenarios import scenarios, selection_notes, stored_study
from fastdemog._report.wording import cell_text, counted_abundance

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: A scenario's name, and its quantiles by census.
Fan = tuple[str, "xarray.DataArray"]

#: Fans that span more than this factor get a logarithmic axis.
_WIDE = 30
#: Beyond these, matplotlib's own arithmetic overflows.
_DRAWABLE = 1e-250, 1e250


def sections(result: "xarray.Dataset") -> list[Section]:
    fans = [(name, part["abundance_quantile"].load()) for name, part in scenarios(result)]
    fans = [(name, fan) for name, fan in fans if fan.notnull().any()]
    if not fans:
        return []
    study = stored_study(result)
    analyses = study["analysis"]
    weights, extinction = analyses.get("abundance", {}).get("weights"), analyses.get("extinction", {})
    threshold = extinction.get("threshold") if extinction.get("weights") == weights else None
    levels, steps = [f"{100 * p:g}%" for p in result["quantile"].values], int(result["census"][-1])
    subject, middle = counted_abundance(study, "abundance"), _middle(fans[0][1])
    centre = "median" if levels[middle] == "50%" else f"{levels[middle]} quantile"
    ends = [fan.values[-1] for _, fan in fans]
    if len(fans) == 1:
        answer = f"After {steps:,} steps the {centre} of {subject} is {cell_text(ends[0][middle])}"
        spread = f", and the {levels[0]} and {levels[-1]} quantiles are {cell_text(ends[0][0])} and "
        answer += (spread + cell_text(ends[0][-1])) * (len(levels) > 1) + "."
    else:
        low, high = (cell_text(extreme(end[middle] for end in ends)) for extreme in (min, max))
        answer = f"After {steps:,} steps the {centre} of {subject} is from {low} to {high} in the scenarios shown."
    rows = [[name or "all replicates", *end.tolist()] for (name, _), end in zip(fans, ends, strict=True)]
    caption = f"Quantiles of {subject} over all replicates, including any that died out."
    plot = Plot("abundance", caption, lambda figure: draw_fans(figure, fans, threshold), fan_size(len(fans)))
    table = Table(f"Quantiles after step {steps:,}", ["", *levels], rows)
    return [Section("Abundance", [answer], [table], [plot], selection_notes(result))]


def fan_size(count: int) -> tuple[float, float]:
    return 7.5, 4.2 if count == 1 else 0.9 + 2.3 * grid_shape(count)[0]


def draw_fans(figure: "Figure", fans: Sequence[Fan], threshold: object) -> None:
    """A panel for each scenario. A threshold is drawn if it is a number."""
    panels = panel_grid(figure, len(fans), sharey=True)
    levels = [threshold] if isinstance(threshold, int | float) else []
    values = np.concatenate([fan.values.ravel() for _, fan in fans])
    positive = np.clip(np.append(values[values > 0], levels or 1.0 if not (values > 0).any() else []), *_DRAWABLE)
    centres = np.concatenate([fan.values[:, _middle(fan)] for _, fan in fans])
    start = np.clip(centres[0] or positive.max(), *_DRAWABLE)
    is_wide = positive.max() > _WIDE * start or 0 < positive.min() < min(start / _WIDE, 1)
    bottom = min([positive.min(), *levels]) / 1.5 if is_wide else 0
    for axes, (name, fan) in zip(panels, fans, strict=False):
        handles, labels = _draw_fan(axes, fan.clip(bottom, _DRAWABLE[1]))
        for level in levels:
            handles.append(axes.axhline(level, color=COLOURS[5], linestyle="--", linewidth=1))
            labels.append("threshold")
        name_panel(axes, name)
        axes.set_yscale("log" if is_wide else "linear")
        axes.margins(x=0)
    panels[0].set_ylim(bottom=bottom)
    for axes in panels[-grid_shape(len(fans))[1] :]:
        axes.set_xlabel("Step")
    figure.supylabel("Abundance", fontsize="medium")
    legend(figure, handles, labels, loc="outside lower center", ncols=min(len(labels), 6))


def _middle(fan: "xarray.DataArray") -> int:
    return int(np.abs(fan["quantile"].values - 0.5).argmin())


def _draw_fan(axes: "Axes", fan: "xarray.DataArray") -> tuple[list[object], list[str]]:
    from matplotlib.colors import to_rgb

    steps, values, percent = fan["census"].values, fan.values, 100 * fan["quantile"].values
    middle, pairs = _middle(fan), len(percent) // 2
    handles: list[object] = [*axes.plot(steps, values[:, middle], color="black", linewidth=1.4)]
    labels = ["median" if percent[middle] == 50 else f"{percent[middle]:g}%"]
    for k in range(pairs):
        shade = 1 - (1 - np.array(to_rgb(COLOURS[0]))) * 0.6 * (k + 1) / pairs
        band = axes.fill_between(steps, values[:, k], values[:, -1 - k], color=tuple(shade), linewidth=0)
        if pairs <= 4 or k in (0, pairs - 1):
            handles.append(band)
            labels.append(f"{percent[k]:g}–{percent[-1 - k]:g}%")
    return handles, labels
