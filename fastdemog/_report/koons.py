"""The life-history study of Koons et al. (2016): its errors beside the published ones, and its Figs 1 to 3."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report import koons_figures as figures
from fastdemog._report.parts import Plot, Section, Table
from fastdemog._report.scenarios import grid_axes, standard_error, stored_study
from fastdemog._report.wording import with_error
from fastdemog._study.loading import load_study
from fastdemog._study.study import Study

if TYPE_CHECKING:
    from xarray import Dataset

_ERRORS = {"asymptotic_error": "asymptotic", "variance_error": "transient"}
#: The paper's mean errors with buffering, by variance level.
_PUBLISHED = {
    "asymptotic_error": {0.25: 0.75, 0.5: 0.86, 0.75: 0.95},
    "variance_error": {0.25: 0.01, 0.5: 0.04, 0.75: 0.06},
}
#: The part of the grid that the paper's figures show.
_FOCUS = {"buffered": 1, "variance_level": 0.5, "maturation": 0.5}
_EXAMPLE = {"juvenile_survival": 0.15, "adult_survival": 0.85}
_AVERAGED = ("maturation", *_EXAMPLE)


def sections(result: "Dataset") -> list[Section]:
    axes = grid_axes(result)
    if (
        set(axes) != {*_FOCUS, *_EXAMPLE}
        or any(result[axis].dtype.kind not in "iuf" for axis in axes)
        or any(f"{name}_mean" not in result for name in (*_ERRORS, "variance_contribution", "asymptotic_contribution"))
        or set(result["parameter"].values) != set(figures.PARAMETERS)
    ):
        return []
    ours, theirs = load_study(stored_study(result)), load_study("koons2016")
    if ours.model != theirs.model:
        return []
    focus = _nearest(result, _FOCUS)
    if result["variance_error_mean"].isnull().all():
        return [Section("Life histories of Koons et al. 2016", ["No scenario has a summary."])]
    errors = _errors(result, focus, _is_comparable(result, ours, theirs))
    return [_trajectory(result, focus), _drivers(result, focus), errors]


def _nearest(result: "Dataset", wanted: dict[str, float]) -> dict[str, float]:
    """A grid that was narrowed may lack the paper's values."""
    return {axis: min(result[axis].values.tolist(), key=lambda x: abs(x - value)) for axis, value in wanted.items()}


def _setting(focus: dict[str, float]) -> str:
    buffering = "with" if focus["buffered"] else "without"
    return f"γ = {focus['maturation']:g} and variance level {focus['variance_level']:g}, {buffering} buffering"


def _trajectory(result: "Dataset", focus: dict[str, float]) -> Section:
    example = _nearest(result, _EXAMPLE)
    caption = (
        "After the paper's Fig. 1: one simulated population with mean juvenile survival "
        f"{example['juvenile_survival']:g} and adult survival {example['adult_survival']:g}, at {_setting(focus)}. "
        "Realised growth depends on the population's structure as well as on the step's rates; λ₁ of the step's "
        "matrix does not. The paper's own example has more recruitment, and so grows."
    )
    plot = Plot("koons-trajectory", caption, partial(figures.trajectory, result, focus | example), (7.5, 4.6))
    return Section("Realised and asymptotic growth", [], plots=[plot])


def _drivers(result: "Dataset", focus: dict[str, float]) -> Section:
    part = figures.life_histories(result, focus)
    share = figures.structure_share(part)
    title = "What drives growth across life histories"
    if not (count := int(np.isfinite(share).sum())):
        return Section(title, [f"No life history at {_setting(focus)} has a summary."])
    rows: list[list[str | float]] = [
        [name, *(_led(part, variable, name) for variable in ("variance_contribution", "asymptotic_contribution"))]
        for name in figures.PARAMETERS
    ]
    low, high = np.nanmin(share), np.nanmax(share)
    peak = part.isel(dict(zip(figures.MAP, np.unravel_index(np.nanargmax(share), share.shape), strict=True)))
    answer = f"At {_setting(focus)}, population structure contributes "
    if count == 1:
        answer += f"{high:.0%} of the variance of realised growth."
    else:
        answer += (
            f"from {low:.0%} to {high:.0%} of the variance of realised growth in {count:,} life histories, and most at "
            f"juvenile survival {float(peak['juvenile_survival']):g} and adult survival "
            f"{float(peak['adult_survival']):g}."
        )
    plots = [
        Plot(
            "koons-contributions",
            f"After the paper's Fig. 2, at {_setting(focus)}. A: population structure's share of the summed "
            "contributions. B and C: the parameter with the largest contribution in each LTRE. Contributions are "
            "averaged over replicates first.",
            partial(figures.contributions, part),
            (8, 3.6),
        )
    ]
    if replicates := figures.affordable_replicates(result, share.size):
        caption = (
            "How often each parameter makes the largest transient contribution in a single replicate, which is what "
            f"one field study would see. From {replicates:,} new replicates of each life history at {_setting(focus)}. "
            "Titles give the share over all life histories."
        )
        plots.append(Plot("koons-leaders", caption, partial(figures.leaders, result, focus, replicates), (8, 2.2)))
    header = ["parameter", "transient LTRE", "asymptotic LTRE"]
    table = Table("Life histories in which each parameter has the largest mean contribution", header, rows)
    return Section(title, [answer], [table], plots)


def _led(part: "Dataset", variable: str, name: str) -> float:
    contributions = part[f"{variable}_mean"]
    if name not in contributions[contributions.dims[-1]].values:
        return np.nan
    return int((figures.leading(contributions) == list(figures.PARAMETERS).index(name)).sum())


def _errors(result: "Dataset", focus: dict[str, float], is_comparable: bool) -> Section:
    # A mean over the scenarios that happen to be finished would be that of other life histories.
    means = {name: result[f"{name}_mean"].mean(_AVERAGED, skipna=False) for name in _ERRORS}
    count = np.prod([result.sizes[axis] for axis in _AVERAGED])
    errors = {name: (standard_error(result, name) ** 2).sum(_AVERAGED, skipna=False) ** 0.5 / count for name in _ERRORS}

    def estimate(name: str, **where: float) -> str:
        return with_error(means[name].sel(where), errors[name].sel(where))

    rows = []
    for buffered in sorted(result["buffered"].values.tolist(), reverse=True):
        for level in sorted(result["variance_level"].values.tolist()):
            row = ["yes" if buffered else "no", level]
            for name, published in _PUBLISHED.items():
                row += [estimate(name, buffered=buffered, variance_level=level)]
                row += [published.get(level, np.nan) if buffered else np.nan]
            rows.append(row)
    header = ["buffered", "variance level", *(text for kind in _ERRORS.values() for text in (kind, "published"))]
    where = {axis: focus[axis] for axis in ("buffered", "variance_level")}
    asymptotic, transient = (float(means[name].sel(where)) for name in _ERRORS)
    answer = []
    if np.isfinite(asymptotic + transient):
        answer.append(
            f"At variance level {focus['variance_level']:g}, {'with' if focus['buffered'] else 'without'} buffering, "
            f"the transient LTRE typically accounts for {np.exp(-transient):.0%} of the variance of realised growth, "
            f"and the asymptotic LTRE for {np.exp(-asymptotic):.0%}. Their mean log errors are "
            f"{estimate('variance_error', **where)} and {estimate('asymptotic_error', **where)}."
        )
    caption = (
        f"After the paper's Fig. 3: the mean log error of each LTRE at {_setting(focus)}, on one scale. Above 0, the "
        "contributions sum to less than the variance of realised growth."
    )
    plot = Plot("koons-errors", caption, partial(figures.errors, figures.life_histories(result, focus)), (7.5, 3.4))
    title = "Mean of log(variance / summed contributions) over life histories, ± its Monte Carlo standard error"
    notes = [] if is_comparable else ["This study differs from the one that the published errors are for."]
    return Section("Errors of the two LTREs", answer, [Table(title, header, rows)], [plot], notes)


def _is_comparable(result: "Dataset", ours: Study, theirs: Study) -> bool:
    """Whether only the sampling differs, or which of the table's rows there are."""
    sampling = {key: getattr(theirs.run, key) for key in ("replicates", "seed", "keep")}
    same = {key: getattr(theirs, key) for key in ("title", "description", "grid")}
    return (
        ours._with(run=ours.run._with(**sampling), analysis={}, **same) == theirs._with(analysis={})
        and ours.analysis["variance_ltre"] == theirs.analysis["variance_ltre"]
        and all(set(result[axis].values.tolist()) == set(theirs.grid[axis]) for axis in _AVERAGED)
    )
