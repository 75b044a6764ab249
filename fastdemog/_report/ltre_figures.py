"""The figures of transient LTREs, with a panel for each scenario."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.charts import grid_shape, name_panel, name_rows, panel_grid
from fastdemog._report.ltre_estimates import Estimate, estimate, largest
from fastdemog._report.parts import COLOURS, legend
from fastdemog._report.scenarios import Parts, labels_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

MOST_BARS = 15
_MOST_COLOURS = 7
_OTHERS = "#999999"


def size(parts: Parts) -> tuple[float, float]:
    return (7.5, 4.0) if len(parts) == 1 else (9.0, 0.8 + 2.5 * grid_shape(len(parts))[0])


def _panels(parts: Parts, figure: "Figure") -> Iterator[tuple["Axes", "Dataset"]]:
    for axes, (name, part) in zip(panel_grid(figure, len(parts)), parts, strict=True):
        name_panel(axes, name)
        axes.locator_params(nbins=8 if len(parts) == 1 else 4)
        yield axes, part


def _bars(axes: "Axes", places: np.ndarray, values: Estimate, height: float, **style: Any) -> Any:
    if values.ends:
        axes.hlines(places, values.ends[0], values.ends[1], color="black", linewidth=0.9, zorder=3)
    return axes.barh(places, values.mean, height, **style)


def contributions(parts: Parts, name: str, label: str, figure: "Figure") -> None:
    """A bar for each parameter."""
    for axes, part in _panels(parts, figure):
        values, names = estimate(part, name), labels_of(part, "parameter")
        shown = largest(values.mean, MOST_BARS)
        _bars(axes, np.arange(len(shown)), values[shown], 0.65, color=COLOURS[0])
        name_rows(axes, [names[k] for k in shown])
    figure.supxlabel(label, fontsize="medium")


def terms(parts: Parts, name: str, label: str, figure: "Figure") -> None:
    """For each rate, a bar for each moment and pathway."""
    handles = {}
    for axes, part in _panels(parts, figure):
        values, rates, moments = estimate(part, name), labels_of(part, "rate"), labels_of(part, "moment")
        shown = largest(values.mean, MOST_BARS // 2)
        kinds = [place for place in np.ndindex(values.mean.shape[1:]) if np.isfinite(values.mean[:, *place]).any()]
        for k, (moment, pathway) in enumerate(kinds):
            height = 0.84 / len(kinds)
            places = np.arange(len(shown)) - 0.42 + (k + 0.5) * height
            bars = _bars(axes, places, values[shown, moment, pathway], height, **shading(moment, pathway))
            handles[f"{moments[moment]}, {labels_of(part, 'pathway')[pathway]}"] = bars
        name_rows(axes, [rates[k] for k in shown])
        for row in range(1, len(shown)):
            axes.axhline(row - 0.5, color="#DDDDDD", linewidth=0.6)
    figure.supxlabel(label, fontsize="medium")
    legend(figure, list(handles.values()), list(handles), loc="outside upper center", ncols=max(len(handles) // 2, 1))


def shading(moment: int, pathway: int) -> dict[str, Any]:
    """Dark for a direct effect, and light for an indirect one."""
    return {"color": COLOURS[moment], "alpha": 0.4 if pathway else 1.0, "linewidth": 0}


def stacked_steps(parts: Parts, step_label: str, label: str, figure: "Figure") -> None:
    """Each step's contributions, piled up on either side of 0, with the change that they explain."""
    names = labels_of(parts[0][1], "parameter")
    every = [estimate(part, "sequential_contribution").mean for _, part in parts]
    shown = largest(np.concatenate(every).T, _MOST_COLOURS)
    rest = [k for k in range(len(names)) if k not in shown]
    handles: dict[str, Any] = {}
    for (axes, part), values in zip(_panels(parts, figure), map(np.nan_to_num, every), strict=True):
        steps = part["step"].values
        edges = np.append(steps, steps[-1] + 1) - 0.5
        layers = [(names[k], values[:, k], colour) for k, colour in zip(shown, COLOURS, strict=False)]
        layers += [("all others", values[:, rest].sum(axis=1), _OTHERS)] * bool(rest)
        above, below = np.zeros((2, len(steps)))
        for name, layer, colour in layers:
            base = np.where(layer >= 0, above, below)
            # One outline for all steps: thousands of bars would take minutes.
            handles[name] = axes.stairs(base + layer, edges, baseline=base, fill=True, color=colour, linewidth=0)
            above, below = above + np.maximum(layer, 0), below + np.minimum(layer, 0)
        change, is_short = estimate(part, "sequential_change"), len(steps) <= 30
        if change.ends and len(parts) == 1:
            axes.vlines(steps, change.ends[0], change.ends[1], color="black", linewidth=0.8 if is_short else 0.4)
        (handles["change in growth"],) = axes.plot(
            steps, change.mean, "o", color="black", markersize=1.5 + 2 * is_short
        )
        axes.axhline(0, color="black", linewidth=0.6)
        axes.use_sticky_edges = False
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.supxlabel(step_label, fontsize="medium")
    figure.supylabel(label, fontsize="medium")
    legend(figure, list(handles.values()), list(handles), loc="outside upper center", ncols=min(len(handles), 6))


def pairs(parts: Parts, figure: "Figure") -> None:
    for axes, part in _panels(parts, figure):
        values, names = estimate(part, "variance_pair_contribution").mean, labels_of(part, "parameter")
        if shown := largest(values, MOST_BARS):
            limit = np.nanmax(np.abs(values)) or 1
            image = axes.imshow(values[np.ix_(shown, shown)], cmap="RdBu_r", vmin=-limit, vmax=limit)
            axes.set_yticks(range(len(shown)), [names[k] for k in shown])
            axes.set_xticks(range(len(shown)), [names[k] for k in shown], rotation=45, ha="right")
            figure.colorbar(image, ax=axes, label="Contribution to the variance")


def growth(result: "Dataset", figure: "Figure") -> None:
    axes, years = figure.subplots(), result["time"].values
    projected, gap = estimate(result, "growth"), estimate(result, "growth_remainder")
    if projected.ends:
        axes.fill_between(years, projected.ends[0], projected.ends[1], color=COLOURS[0], alpha=0.2, linewidth=0)
    axes.plot(years, projected.mean, color=COLOURS[0], label="projected from the rates and structure")
    axes.plot(years, projected.mean + gap.mean, "o", color="black", markersize=3.5, label="observed, N(t + 1) / N(t)")
    axes.axhline(1, color=_OTHERS, linewidth=0.6)
    axes.set(xlabel="Year in which the step starts", ylabel="Growth")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure.legend(loc="outside upper center", ncols=2)
