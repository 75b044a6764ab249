"""The trend study of Koons et al. (2016): its Fig. 4, and how far first-order contributions miss their target."""

import itertools
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.ltre_figures import shading
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend
from fastdemog._report.scenarios import FEW, grid_axes, labels_of, sample, scenario_count, standard_error
from fastdemog._report.wording import with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_AXES = {"declining", "juvenile_survival", "adult_survival"}
#: Below this, a relative error is drawn at the edge of the logarithmic axis.
_LEAST_ERROR = 1e-16


def sections(result: "Dataset") -> list[Section]:
    is_theirs = set(grid_axes(result)) == _AXES and "period_share_mean" in result
    if not is_theirs or scenario_count(result) > FEW or result["period_share_mean"].isnull().all():
        return []
    if result["declining"].dtype.kind in "iuf" or any(result[x].dtype.kind not in "iuf" for x in _AXES - {"declining"}):
        return []
    return [_pathways(result), _errors(result)]


def _corners(result: "Dataset") -> list[tuple[str, "Dataset"]]:
    """In the order of the paper's panels."""
    adults, juveniles = (sorted(result[axis].values.tolist()) for axis in ("adult_survival", "juvenile_survival"))
    return [
        (f"SA {adult:g}, SJ {juvenile:g}", result.sel(adult_survival=adult, juvenile_survival=juvenile))
        for adult, juvenile in itertools.product(reversed(adults), juveniles)
    ]


def _cases(result: "Dataset") -> list[tuple[str, str, "Dataset"]]:
    """The finished scenarios: the declining rate, the life history, and their part of the result."""
    return [
        (rate, name, part)
        for rate in labels_of(result, "declining")
        for name, corner in _corners(result)
        if (part := corner.sel(declining=rate))["period_share_mean"].notnull().any()
    ]


def _pathways(result: "Dataset") -> Section:
    rows: list[list[str | float]] = []
    indirect, leads = [], 0
    for rate, name, part in _cases(result):
        shares = part["period_share_mean"]
        leader = labels_of(part, "rate")[int(shares.sum(["moment", "pathway"]).values.argmax())]
        indirect.append(float(shares.sel(pathway="indirect").sum()))
        leads += leader == rate
        difference = with_error(part["period_difference_mean"], standard_error(part, "period_difference"))
        rows.append([rate, name, difference, leader, f"{indirect[-1]:.0%}", f"{shares.sel(moment='sd').sum():.0%}"])
    answer = (
        f"Indirect effects, through population structure, make up {min(indirect):.0%} to {max(indirect):.0%} of the "
        f"absolute contributions. The declining rate has the largest share in {leads} of {len(rows)} scenarios."
    )
    header = ["declining", "life history", "change in log growth ± s.e.", "largest share", "indirect", "through sd"]
    plots = [
        Plot(
            f"koons-trend-{rate}",
            f"After the paper's Fig. 4, with {rate} declining: each term's absolute contribution to the difference in "
            "mean log growth, as a share of all of them in one replicate, averaged over replicates.",
            partial(_draw_shares, result.sel(declining=rate)),
            (7.5, 5.2),
        )
        for rate in sorted(labels_of(result, "declining"), key=lambda rate: rate != "SA")
    ]
    notes = ["SJ is juvenile survival, SA adult survival and rho recruitment."]
    return Section("What changes growth when one rate declines", [answer], [Table("", header, rows)], plots, notes)


def _draw_shares(result: "Dataset", figure: "Figure") -> None:
    corners, rates, moments = _corners(result), labels_of(result, "rate"), labels_of(result, "moment")
    down, handles = result.sizes["adult_survival"], {}
    panels = figure.subplots(down, len(corners) // down, sharey=True, squeeze=False)
    for axes, (name, part), letter in zip(panels.flat, corners, "ABCDEFGHIJKL", strict=False):
        shares, width = np.nan_to_num(part["period_share_mean"].values), 0.8 / len(moments)
        for moment, pathway in np.ndindex(shares.shape[1:]):
            handles[f"{moments[moment]}, {labels_of(result, 'pathway')[pathway]}"] = axes.bar(
                np.arange(len(rates)) - 0.4 + (moment + 0.5) * width,
                shares[:, moment, pathway],
                width,
                bottom=shares[:, moment, :pathway].sum(axis=1),
                **shading(moment, pathway),
            )
        axes.set_xticks(range(len(rates)), rates)
        axes.set(title=f"{letter}. {name}", ylim=(0, 1))
    figure.supxlabel("Rate", fontsize="medium")
    figure.supylabel("Relative contribution", fontsize="medium")
    legend(figure, list(handles.values()), list(handles), loc="outside upper center", ncols=len(handles))


def _relative_errors(part: "Dataset", name: str) -> np.ndarray:
    errors = abs(sample(part[name]) / sample(part["period_difference"])).values
    return errors[np.isfinite(errors)]


def _errors(result: "Dataset") -> Section:
    title, cases = "How well the contributions add up", _cases(result)
    is_exact = "initial_structure_contribution_mean" in result
    residuals = {"exact" if is_exact else "first-order": "period_residual"}
    residuals |= {"exact": "exact_period_residual"} if "exact_period_residual_mean" in result else {}
    if "period_residual" not in result:
        sizes: list[list[str | float]] = [
            [rate, name, *(float(np.hypot(part[f"{x}_mean"], part[f"{x}_sd"])) for x in residuals.values())]
            for rate, name, part in cases
        ]
        table = Table("Root mean square residual", ["declining", "life history", *residuals], sizes)
        return Section(title, [], [table], notes=['For the distribution of errors, run with keep = "replicates".'])
    errors = {method: [_relative_errors(part, name) for *_, part in cases] for method, name in residuals.items()}
    rows: list[list[str | float]] = []
    for k, (rate, name, part) in enumerate(cases):
        logs = sample(part["period_error"]).values
        has_sum = np.isfinite(sample(part["period_residual"]).values)
        median = float(np.nanmedian(np.abs(logs))) if np.isfinite(logs).any() else np.nan
        rows.append([rate, name, float(f"{median:.2g}"), f"{np.isnan(logs[has_sum]).mean():.1%}"])
        rows[-1] += [f"{errors['exact'][k].max(initial=0):.0e}"] if "exact" in errors else []
    header = ["declining", "life history", "median |log error|", "wrong sign"]
    header += ["exact: worst relative error"] * ("exact" in errors)
    answer = [
        f"The {method} contributions miss the difference in mean log growth by a median of {np.median(pooled):.2g} "
        f"times its size, and in 5% of replicates by more than {np.quantile(pooled, 0.95):.2g} times."
        for method, own in errors.items()
        if (pooled := np.concatenate(own)).size
    ]
    caption = (
        "The residual, relative to the difference in mean log growth, over replicates: the median, the middle half "
        "and the middle 95%."
    )
    plot = Plot("koons-trend-errors", caption, partial(_draw_errors, [f"{r} falls; {n}" for r, n, _ in cases], errors))
    return Section(title, answer, [Table("", header, rows)], [plot])


def _draw_errors(names: list[str], errors: dict[str, list[np.ndarray]], figure: "Figure") -> None:
    panels = figure.subplots(1, len(errors), sharey=True, squeeze=False)[0]
    for axes, (method, by_case), colour in zip(panels, errors.items(), COLOURS, strict=False):
        for row, own in ((row, own) for row, own in enumerate(by_case) if own.size):
            low, *middle, high, median = np.quantile(np.maximum(own, _LEAST_ERROR), [0.025, 0.25, 0.75, 0.975, 0.5])
            axes.plot([low, high], [row, row], color=colour, linewidth=1)
            axes.plot(middle, [row, row], color=colour, linewidth=5, solid_capstyle="butt")
            axes.plot(median, row, "|", color="black", markersize=9)
        axes.set(title=method.capitalize(), xscale="log", xlabel="|residual / difference|")
    panels[0].set_yticks(range(len(names)), names)
    panels[0].invert_yaxis()
