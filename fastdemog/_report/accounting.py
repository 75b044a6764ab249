"""The terms of mean growth and of its variance, and the density of mean growth."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.charts import grouped_bars, name_rows
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend
from fastdemog._report.scenarios import Parts, scenarios, selection_notes, standard_error, stored_study
from fastdemog._report.wording import with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

#: Each component of the variance: how often it counts, and what it is.
_COMPONENTS = {
    "V_wp": (1, "survivors within stages"),
    "V_wb": (1, "births within stages"),
    "C_x": (2, "survivors with births, within stages"),
    "C_ij": (2, "covariances between stages"),
}
_TERMS = {"lambda_tilde": "λ̃", "C_wb": "C_wb", "C_wp": "C_wp"}
_MOST_DENSITIES = 6
#: A smaller variance is rounding.
_LEAST_VARIANCE = 1e-24


def sections(result: "Dataset") -> list[Section]:
    builders = {"expected_growth_mean": _accounting, "growth_density": _density}
    return [build(result) for name, build in builders.items() if name in result]


def _table(shown: Parts, header: list[str], rows: list[list[float]], title: str = "") -> Table:
    if len(shown) == 1:
        return Table(title, header, rows)
    return Table(title, ["scenario", *header], [[name, *row] for (name, _), row in zip(shown, rows, strict=True)])


def _components(part: "Dataset", values: str = "growth_variance_component_mean") -> np.ndarray:
    return part[values].sel(component=list(_COMPONENTS)).values * [times for times, _ in _COMPONENTS.values()]


def _span(values: list[float], style: str = ".4g") -> str:
    known = [value for value in values if np.isfinite(value)]
    return " to ".join(dict.fromkeys(f"{value:{style}}" for value in (min(known), max(known)))) if known else "unknown"


def _accounting(result: "Dataset") -> Section:
    title, shown = "Accounting for growth", scenarios(result)
    terms = [part["expected_growth_mean"].sel(term=list(_TERMS)).values for _, part in shown]
    parts = [_components(part) for _, part in shown]
    if np.isnan(terms).all():
        return Section(title, ["No replicate that persisted has a summary."], notes=selection_notes(result))
    mean = _span([own.sum() for own in terms], ".5g")
    if len(shown) == 1 and "mean_growth_sd" in result:
        mean = with_error(terms[0].sum(), standard_error(shown[0][1], "mean_growth"))
    answer = [
        f"Mean growth is {mean}, of which the covariances of rates with structure make "
        f"{_span([own[1:].sum() for own in terms], '.2g')}."
    ]
    if largest := dict.fromkeys(
        list(_COMPONENTS)[np.abs(own).argmax()] for own in parts if own.sum() > _LEAST_VARIANCE
    ):
        names = " or ".join(f"{name} ({_COMPONENTS[name][1]})" for name in largest)
        answer.append(f"Its variance is {_span([own.sum() for own in parts])}, and the largest component is {names}.")
    counted = [f"{'2 ' * (times > 1)}{name}" for name, (times, _) in _COMPONENTS.items()]
    others = ("log_growth_mean", "taylor_log_growth_mean", "structure_distance")
    means = [
        [own.sum(), *own, *(part[name].item() for name in others)] for (_, part), own in zip(shown, terms, strict=True)
    ]
    variances = [[own.sum(), *own] for own in parts]
    errors = [
        [
            *standard_error(part, "expected_growth").sel(term=list(_TERMS)).values,
            *_components(part.assign(error=standard_error(part, "growth_variance_component")), "error"),
        ]
        for _, part in shown
    ]
    notes = [
        "λ̃ is growth at the mean rates and structure; C_wb and C_wp are the covariances of structure with fecundity "
        "and survival. " + "; ".join(f"{name}: {text}" for name, (_, text) in _COMPONENTS.items()) + ".",
        "r_T approximates log λ from the mean and variance. Δ is the distance of the mean structure from the stable "
        "one. Over T steps, C_wb and C_wp have a bias of order 1/T.",
        *selection_notes(result),
    ]
    run = stored_study(result)["run"]
    if run.get("demographic_stochasticity") or "ceiling" in run:
        notes.append("These account for the growth that each step's matrix projects, before chance and any ceiling.")
    return Section(
        title,
        answer,
        [
            _table(shown, ["E[λ]", *_TERMS.values(), "log λ", "r_T", "Δ"], means),
            _table(shown, ["Var[λ]", *counted], variances),
        ],
        [
            Plot(
                "growth-variance-components",
                "The components of the variance of growth, which sum to it.",
                partial(_draw_components, [name for name, _ in shown], np.array(parts), counted),
                (7.5, 1.8 + 0.5 * len(shown)),
            )
        ],
        notes,
        [_table(shown, [*_TERMS.values(), *counted], errors, "Monte Carlo standard errors")],
    )


def _draw_components(names: list[str], parts: np.ndarray, labels: list[str], figure: "Figure") -> None:
    axes = figure.subplots()
    bars = grouped_bars(axes, parts)
    name_rows(axes, names, fontsize=8)
    axes.set_xlabel("Contribution to Var[λ]")
    legend(figure, bars, labels, loc="outside upper center", ncols=len(labels))


def _density(result: "Dataset") -> Section:
    title, shown = "The distribution of mean growth", scenarios(result)
    columns = {"mean": "mean_growth_mean", "sd": "mean_growth_sd"}
    if "kullback_leibler_loss" in result:
        columns |= {"pooled mean": "pooled_mean_growth_mean", "pooled sd": "pooled_mean_growth_sd"}
        columns |= {"loss": "kullback_leibler_loss"}
    rows = [[part[name].item() for name in columns.values()] for _, part in shown]
    spans = [
        _span(list(values), ".5g" if k % 2 == 0 and k < 4 else ".2g")
        for k, values in enumerate(zip(*rows, strict=True))
    ]
    if spans[0] == "unknown":
        return Section(title, ["No replicate that persisted has a summary."], notes=selection_notes(result))
    answer = [f"A replicate's mean growth averages {spans[0]}, with a standard deviation of {spans[1]}."]
    notes = selection_notes(result)
    if "loss" in columns:
        answer.append(f"With one class of adults it averages {spans[2]}, a Kullback–Leibler loss of {spans[4]} nats.")
        notes.append("The loss takes both distributions to be normal. A shift of one standard deviation loses 0.5.")
    inside = [(part["growth_density"].mean() * np.ptp(part["growth_bin_centre"].values)).item() for _, part in shown]
    bins = result.sizes["growth_bin"]
    if any(share * bins / (bins - 1) < 0.99 for share in inside):
        notes.append("Over 1% of the replicates lie outside a histogram: set analysis.growth_density.limits.")
    drawn = scenarios(result, _MOST_DENSITIES)
    caption = "The density of mean growth among replicates" + (
        "; dashed, with one class of adults." if "loss" in columns else "."
    )
    plot = Plot("growth-density", caption, partial(_draw_densities, drawn))
    return Section(title, answer, [_table(shown, list(columns), rows)], [plot], notes)


def _draw_densities(shown: Parts, figure: "Figure") -> None:
    axes, lines = figure.subplots(), []
    for (_, part), colour in zip(shown, COLOURS, strict=False):
        for prefix, style in (("", "-"), ("pooled_", "--"))[: 1 + ("pooled_growth_density" in part)]:
            centres, density = part[f"{prefix}growth_bin_centre"].values, part[f"{prefix}growth_density"].values
            filled = np.flatnonzero(density > 0)
            if len(filled) > 2:
                kept = slice(max(filled[0] - 1, 0), filled[-1] + 2)
                (line,) = axes.step(centres[kept], density[kept], style, where="mid", color=colour)
            else:
                # Growth that does not vary has a spike for a density, which would flatten the others.
                line = axes.axvline(part[f"{prefix}mean_growth_mean"].item(), linestyle=style, color=colour)
            lines += [] if prefix else [line]
    axes.set(xlabel="Mean growth", ylabel="Density")
    axes.set_ylim(bottom=0)
    if len(shown) > 1:
        legend(figure, lines, [name for name, _ in shown], loc="outside lower center", fontsize=8)
