"""The equivalents of Figs 3 to 6 of Colchero et al. (2019). Each takes the scenarios of one link."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.charts import colour_of
from fastdemog._report.colchero_claims import AGE, STAGE
from fastdemog._report.parts import COLOURS, legend
from fastdemog._report.scenarios import grid_axes, labels_of, stored_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

#: The mortality and fecundity of the life histories that are shown one by one.
_EXAMPLES = (("bathtub", "early-hump"), ("logistic", "late-hump"))
_WIDTHS = {AGE: 2.2, STAGE: 0.9}
_MODELS = {AGE: "age model", STAGE: "stage model"}
_LOSSES = (0.01, 10)


def _covariation(value: float) -> str:
    return {-1: "negative", 0: "no", 1: "positive"}.get(value, f"{value:g}") + " covariation"  # type: ignore[call-overload]


def _examples(result: "Dataset") -> list[tuple[str, "Dataset"]]:
    """A narrowed grid gives its first and last life histories instead."""
    chosen = [
        tuple(
            label if label in labels_of(result, axis) else labels_of(result, axis)[fallback]
            for axis, label in zip(("mortality", "fecundity"), example, strict=True)
        )
        for example, fallback in zip(_EXAMPLES, (0, -1), strict=True)
    ]
    return [
        (f"{mortality} mortality, {fecundity} fecundity", result.sel(mortality=mortality, fecundity=fecundity))
        for mortality, fecundity in dict.fromkeys(chosen)
    ]


def _against_shocks(axes: "Axes", values: "DataArray", colour: str, label: str) -> None:
    for k, adults in enumerate(sorted(labels_of(values, "adults"))):
        own, width = values.sel(adults=adults).sortby("shock_sd"), _WIDTHS[adults]
        axes.plot(own["shock_sd"], own, "o-", color=colour, linewidth=width, ms=2 * width, label=None if k else label)


def schedules(result: "Dataset", figure: "Figure") -> None:
    from fastdemog._engine.setting import Setting
    from fastdemog._engine.simulation import Simulation
    from fastdemog._models.age_dynamics import AgeDynamics
    from fastdemog._study.loading import load_study
    from fastdemog._tape.program import evaluate

    first = {axis: min(labels_of(result, axis)) for axis in grid_axes(result)}
    for axes, varied in zip(figure.subplots(1, 2), ("mortality", "fecundity"), strict=True):
        labels = labels_of(result, varied)
        typical = Simulation(Setting(load_study(stored_study(result), set=first | {varied: labels}))).typical
        assert isinstance(typical.dynamics, AgeDynamics)
        rates = typical.dynamics.vital_rates(typical.rates)
        nodes = rates.survival if varied == "mortality" else rates.fecundity
        curves = evaluate(typical.dynamics.graph, nodes, range(len(labels)))
        with np.errstate(divide="ignore"):
            curves = -np.log(curves) if varied == "mortality" else curves / curves.max(axis=1, keepdims=True)
        lines = [axes.plot(curve, color=colour_of(k))[0] for k, curve in enumerate(curves)]
        axes.set(xlabel="Age", ylabel="Hazard" if varied == "mortality" else "Fecundity, as a share of its peak")
        axes.set_ylim(bottom=0)
        axes.locator_params(axis="x", integer=True)
        legend(axes, lines, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=8)


def densities(result: "Dataset", figure: "Figure") -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LogNorm

    names = [name for name in result.data_vars if str(name).endswith(("growth_density", "bin_centre", "leibler_loss"))]
    result = result[names].sel(adults=min(labels_of(result, "adults"))).load()
    shades = ScalarMappable(LogNorm(*_LOSSES, clip=True), colormaps["Greens"])
    rows, columns = labels_of(result, "mortality"), labels_of(result, "fecundity")
    panels = figure.subplots(1, result.sizes["covariation"], sharey=True, squeeze=False)[0]
    for axes, sign in zip(panels, labels_of(result, "covariation"), strict=True):
        for row, column in np.ndindex(len(rows), len(columns)):
            cell = result.sel(covariation=sign).isel(mortality=row, fecundity=column)
            loss = float(cell.get("kullback_leibler_loss", np.nan))
            _density_cell(axes, cell, (column, row), shades.to_rgba(np.array(max(loss, _LOSSES[0]))))
        axes.set_xticks(np.arange(len(columns)) + 0.5, columns, rotation=45, ha="right")
        axes.set_yticks(np.arange(len(rows)) + 0.5, rows)
        axes.set(title=_covariation(sign), xlim=(0, len(columns)), ylim=(len(rows), 0), xlabel="Fecundity")
    panels[0].set_ylabel("Mortality")
    figure.colorbar(shades, ax=panels, label="Kullback–Leibler loss (nats)", extend="both", shrink=0.8)


def _density_cell(axes: "Axes", cell: "Dataset", corner: tuple[int, int], shade: Any) -> None:
    curves = [
        (cell[f"{prefix}growth_bin_centre"].values, cell[f"{prefix}growth_density"].values)
        for prefix in ("", "pooled_")
        if f"{prefix}growth_density" in cell
    ]
    # Averaging neighbouring bins steadies a curve that is drawn so small.
    curves = [(x, np.convolve(y, [1 / 9, 2 / 9, 3 / 9, 2 / 9, 1 / 9])[2:-2]) for x, y in curves if (y > 0).any()]
    if not curves:
        return
    seen = np.concatenate([[1.0], *(x[y > 0] for x, y in curves)])
    low, span, top = seen.min(), np.ptp(seen) or 1, max(y.max() for _, y in curves)
    left, floor = corner[0] + 0.06, corner[1] + 0.92
    for k, (x, y) in enumerate(curves):
        across, up = left + 0.88 * (x[y > 0] - low) / span, floor - 0.8 * y[y > 0] / top
        if k:
            axes.plot(across, up, color=COLOURS[1], linewidth=1)
        else:
            axes.fill_between(across, floor, up, facecolor=shade, edgecolor="0.25", linewidth=0.5)
    axes.plot([left + 0.88 * (1 - low) / span] * 2, [floor, floor - 0.84], color="0.3", linewidth=0.5, linestyle=":")


def accounting(result: "Dataset", figure: "Figure") -> None:
    sign = min(labels_of(result, "covariation"))
    examples = _examples(result.sel(covariation=sign))
    for row, (name, own) in zip(figure.subplots(len(examples), 3, sharex=True, squeeze=False), examples, strict=True):
        terms, parts = own["expected_growth_mean"], own["growth_variance_component_mean"]
        growth = {
            "λ_e": own["mean_growth_mean"],
            "λ_s": math.e ** own["log_growth_mean"],
            "1 + C_wb + C_wp": 1 + terms.sel(term="C_wb") + terms.sel(term="C_wp"),
        }
        variance = {"Var[λ]": own["growth_variance_mean"]} | {
            "2 " * label.startswith("C") + label: parts.sel(component=label) * (1 + label.startswith("C"))
            for label in labels_of(own, "component")
        }
        panels = {"Growth": growth, "Variance": variance, "Distance from stable": {"Δ": own["structure_distance"]}}
        for axes, (title, curves) in zip(row, panels.items(), strict=True):
            for colour, (label, values) in zip((COLOURS[-1], *COLOURS), curves.items(), strict=False):
                _against_shocks(axes, values, colour, label)
            axes.set(ylabel=title, xlabel="Shock sd" if name == examples[-1][0] else "")
            if name == examples[-1][0] and len(curves) > 1:
                axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2, fontsize=8)
        row[1].set_title(f"{name}, {_covariation(sign)}")


def by_life_history(values: "DataArray", title: str, figure: "Figure") -> None:
    values = values.transpose("mortality", "covariation", "adults", "fecundity").load()
    panels = figure.subplots(1, values.sizes["mortality"], sharey=True, squeeze=False)[0]
    for axes, mortality in zip(panels, labels_of(values, "mortality"), strict=True):
        places = np.arange(values.sizes["fecundity"])
        for k, sign in enumerate(labels_of(values, "covariation")):
            for adults in labels_of(values, "adults"):
                own, colour = (
                    values.sel(mortality=mortality, covariation=sign, adults=adults),
                    colour_of(k),
                )
                style = {"color": colour, "markerfacecolor": colour if adults == AGE else "none", "markersize": 5}
                shifted = places + (-0.13 if adults == AGE else 0.13)
                axes.plot(shifted, own.values, "o", label=f"{_covariation(sign)}, {_MODELS[adults]}", **style)
        axes.set_xticks(places, labels_of(values, "fecundity"), rotation=45, ha="right")
        axes.set(title=f"{mortality} mortality", xlim=(-0.5, len(places) - 0.5))
    panels[0].set_ylabel(title)
    figure.supxlabel("Fecundity", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)


def extinction(result: "Dataset", figure: "Figure") -> None:
    examples = _examples(result)
    panels = figure.subplots(2, len(examples), sharex=True, squeeze=False)
    for (sizes, times), (name, own) in zip(panels.T, examples, strict=True):
        for k, sign in enumerate(labels_of(own, "covariation")):
            part, colour = own.sel(covariation=sign), colour_of(k)
            size = part["final_abundance_mean"]
            _against_shocks(sizes, size.copy(data=np.log10(1 + size.values)), colour, _covariation(sign))
            _against_shocks(times, part["restricted_extinction_time"], colour, "")
        sizes.set_title(name, fontsize="medium")
        times.set(xlabel="Shock sd", ylim=(0, 1.05 * result.sizes["step"]))
    panels[0, 0].set_ylabel("log₁₀(1 + mean final size)")
    panels[1, 0].set_ylabel("Mean time to extinction")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
