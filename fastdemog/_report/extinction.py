"""The risk of extinction, and how scenarios differ in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.charts import colour_of, panel_grid
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend
from fastdemog._report.replay import replayed_fans
from fastdemog._report.scenarios import (
    ERRORS_IN_95,
    FEW,
    grid_axes,
    scenario_count,
    scenarios,
    selection_notes,
    spread_evenly,
    standard_error,
    stored_study,
)
from fastdemog._report.wording import cell_text, counted_abundance, with_error

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_MOST_PAIRS = 2_000_000
_MOST_POINTS = 1000
_CURVE = ["extinction_probability", "extinction_probability_lower", "extinction_probability_upper"]


@dataclass(frozen=True)
class _Scenario:
    name: str
    part: "xarray.Dataset"
    #: The risk and the two ends of its interval, by step.
    curve: np.ndarray

    @property
    def risk(self) -> float:
        return float(self.curve[0, -1])

    @property
    def replicates(self) -> int:
        return int(self.part["extinction_censored"] + self.part["extinction_time_count"])


def sections(result: "xarray.Dataset") -> list[Section]:
    shown = [
        _Scenario(name, part, np.array([part[variable].values for variable in _CURVE]))
        for name, part in scenarios(result)
        if part["extinction_censored"].notnull()
    ]
    if not shown:
        return [Section("Extinction risk", ["No scenario is finished yet."])]
    study, steps, count = stored_study(result), result["step"].values, scenario_count(result)
    threshold = study["analysis"]["extinction"]["threshold"]
    event = f"{counted_abundance(study, 'extinction')} falls below {cell_text(threshold)}"
    plots = [
        Plot(
            "extinction",
            f"The risk that {event}, with 95% Monte Carlo intervals.",
            lambda f: _draw_curves(f, shown, steps),
        )
    ]
    notes = selection_notes(result)
    if count == 1:
        answer, tables = _answer_of_one(shown[0], event, steps), [_by_horizon(shown[0], steps)]
    else:
        answer, tables = [_range_of_risk(result, event, steps)], _side_by_side(shown, steps)
        if count > FEW:
            plots.append(
                Plot(
                    "extinction-by-axis",
                    "The final risk along each axis of the grid: its mean and range over the other axes.",
                    lambda f: _draw_margins(f, result),
                )
            )
        elif len(shown) > 1:
            size = 7.5, 1.2 + 0.35 * len(shown)
            plots.append(
                Plot(
                    "extinction-scenarios",
                    "The scenarios side by side, with 95% Monte Carlo intervals.",
                    lambda f: _draw_scenarios(f, shown),
                    size,
                )
            )
            sentence, table, note = _differences(shown, study["run"]["common_random_numbers"])
            answer, tables, notes = [*answer, sentence], [*tables, table], [*notes, note]
    if "abundance_quantile" not in result:
        plots += replayed_fans(study, [(one.name, one.part) for one in shown])
    notes.append("Intervals and ± (one standard error) measure the simulation's own error, not that of the model.")
    return [Section("Extinction risk", answer, tables, plots, notes)]


def _percent(share: float) -> str:
    """A risk that is nearly 100% is not rounded to it."""
    digits = 3 + max(int(-math.log10(1 - share)) - 1, 0) if 0.5 < share < 1 else 3
    return f"{np.format_float_positional(100 * share, digits, fractional=False, trim='-')}%"


def _interval(curve: np.ndarray) -> str:
    return f"{_percent(curve[1])} to {_percent(curve[2])}"


def _restricted(one: _Scenario) -> str:
    return with_error(one.part["restricted_extinction_time"], one.part["restricted_extinction_time_se"])


def _minimum(one: _Scenario) -> str:
    return with_error(one.part["minimum_abundance_mean"], standard_error(one.part, "minimum_abundance"))


def _answer_of_one(one: _Scenario, event: str, steps: np.ndarray) -> list[str]:
    censored, median = int(one.part["extinction_censored"]), float(one.part["median_extinction_time"])
    risk = (
        f"The risk that {event} within {steps[-1]:,} steps is {_percent(one.risk)} "
        f"(95% interval {_interval(one.curve[:, -1])})."
    )
    if censored == one.replicates:
        times = f"None of the {censored:,} replicates went extinct: all are censored, so there is no time to estimate."
    elif not censored:
        times = (
            f"All {one.replicates:,} replicates went extinct, so none is censored. The mean time to extinction is "
            f"{_restricted(one)} steps, and the median is {median:,.0f}."
        )
    else:
        times = (
            f"{censored:,} of the {one.replicates:,} replicates outlived the run and are censored. The median time to "
            f"extinction is {'beyond the run' if math.isnan(median) else f'{median:,.0f} steps'}. The mean is at "
            f"least {_restricted(one)} steps, which counts the censored at the last step."
        )
    return [risk, times, f"Expected minimum abundance is {_minimum(one)}."]


def _by_horizon(one: _Scenario, steps: np.ndarray) -> Table:
    places = np.unique(np.ceil(np.arange(1, 6) * len(steps) / 5).astype(int) - 1)
    rows: list[list[str | float]] = [
        [int(steps[k]), _percent(one.curve[0, k]), _interval(one.curve[:, k])] for k in places
    ]
    return Table("", ["by step", "risk", "95% interval"], rows)


def _final_risk(result: "xarray.Dataset") -> "xarray.DataArray":
    """Without reading the curves."""
    return result["extinction_time_count"] / (result["extinction_time_count"] + result["extinction_censored"])


def _range_of_risk(result: "xarray.Dataset", event: str, steps: np.ndarray) -> str:
    risks = _final_risk(result)
    return (
        f"The risk that {event} within {steps[-1]:,} steps is from {_percent(float(risks.min()))} to "
        f"{_percent(float(risks.max()))} in the {int(risks.count()):,} scenarios."
    )


def _side_by_side(shown: Sequence[_Scenario], steps: np.ndarray) -> list[Table]:
    risks = [[one.name, _percent(one.risk), _interval(one.curve[:, -1]), _minimum(one)] for one in shown]
    times = []
    for one in shown:
        median = float(one.part["median_extinction_time"])
        text = f"over {steps[-1]:,}" if math.isnan(median) else f"{median:,.0f}"
        times.append(
            [one.name, text, _restricted(one), f"{int(one.part['extinction_censored']):,} of {one.replicates:,}"]
        )
    return [
        Table(f"Risk by step {steps[-1]:,}", ["scenario", "risk", "95% interval", "expected minimum abundance"], risks),
        Table(
            "Time to extinction (the restricted mean counts the censored at the last step)",
            ["scenario", "median", "restricted mean", "censored"],
            times,
        ),
    ]


def _differences(shown: Sequence[_Scenario], common: bool) -> tuple[str, Table, str]:
    """Of each scenario's final risk from the first's."""
    first, others = shown[0], shown[1:]
    paired = common and "extinction_time" in first.part
    if paired:
        # Any replicates estimate the variance of a pair, and the error is scaled to all of them.
        lost = [one.part["extinction_time"].isel(replicate=slice(_MOST_PAIRS)).notnull().values for one in shown]
        variances = [np.var(own.astype(float) - lost[0]) for own in lost[1:]]
        note = "Differences are paired: replicate k meets the same random numbers in every scenario."
    else:
        variances = [one.risk * (1 - one.risk) + first.risk * (1 - first.risk) for one in others]
        note = (
            'The errors of the differences treat the scenarios as independent; keep = "replicates" pairs them.'
            if common
            else "common_random_numbers = true under [run] would make the differences more precise."
        )
    texts = [
        with_error(100 * (one.risk - first.risk), 100 * math.sqrt(variance / (one.replicates - 1 or math.nan)))
        for one, variance in zip(others, variances, strict=True)
    ]
    best = min(range(len(others)), key=lambda k: others[k].risk)
    sentence = (
        f"From “{first.name}” ({_percent(first.risk)}) to “{others[best].name}” ({_percent(others[best].risk)})"
        f"{', the safest of the others,' * (len(others) > 1)} it changes by {texts[best]} percentage points."
    )
    rows = [[one.name, text] for one, text in zip(others, texts, strict=True)]
    return sentence, Table(f"Difference in risk from “{first.name}”", ["scenario", "percentage points"], rows), note


def _draw_curves(figure: "Figure", shown: Sequence[_Scenario], steps: np.ndarray) -> None:
    axes, lines = figure.subplots(), []
    places = spread_evenly(len(steps), _MOST_POINTS)
    for k, one in enumerate(shown):
        (risk, lower, upper), colour = 100 * one.curve[:, places], colour_of(k)
        axes.fill_between(steps[places], lower, upper, color=colour, alpha=0.25, linewidth=0)
        style = "-" if k < len(COLOURS) else "--"
        lines += axes.plot(steps[places], risk, color=colour, linestyle=style, marker="o" * (len(steps) == 1))
    axes.set(xlabel="Step", ylabel="Extinct by this step (%)", xlim=(0, None), ylim=(0, None))
    if shown[0].name:
        names = [one.name for one in shown]
        legend(figure, lines, names, loc="outside lower center", ncols=max(min(90 // (max(map(len, names)) + 8), 4), 1))


def _draw_scenarios(figure: "Figure", shown: Sequence[_Scenario]) -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    for k, one in enumerate(shown):
        (risk, lower, upper), colour = 100 * one.curve[:, -1], colour_of(k)
        mean, error = float(one.part["minimum_abundance_mean"]), float(standard_error(one.part, "minimum_abundance"))
        for axes, centre, ends in (
            (left, risk, [lower, upper]),
            (right, mean, [mean - ERRORS_IN_95 * error, mean + ERRORS_IN_95 * error]),
        ):
            axes.plot(ends, [k, k], color=colour)
            axes.plot(centre, k, "o", color=colour, markersize=4, clip_on=False)
    left.set_yticks(range(len(shown)), [one.name for one in shown])
    left.set(xlabel="Extinct by the last step (%)", xlim=(0, None), ylim=(len(shown) - 0.5, -0.5))
    right.set(xlabel="Expected minimum abundance", xlim=(0, None))


def _draw_margins(figure: "Figure", result: "xarray.Dataset") -> None:
    risks, every = 100 * _final_risk(result), grid_axes(result)
    names = [axis for axis in every if result.sizes[axis] > 1]
    panels = panel_grid(figure, len(names), sharey=True)
    for axes, name in zip(panels, names, strict=False):
        rows = risks.transpose(name, ...).values.reshape(result.sizes[name], -1)
        finished = np.isfinite(rows).any(axis=1)
        labels, rows = result[name].values[finished], rows[finished]
        if len(labels) > _MOST_POINTS:
            labels, rows = labels[:: len(labels) // _MOST_POINTS], rows[:: len(labels) // _MOST_POINTS]
        axes.vlines(labels, np.nanmin(rows, axis=1), np.nanmax(rows, axis=1), color=COLOURS[0], alpha=0.35)
        axes.plot(labels, np.nanmean(rows, axis=1), "o", color=COLOURS[0], markersize=3)
        axes.set_xlabel(name)
        axes.tick_params(axis="x", labelrotation=0 if labels.dtype.kind in "fiu" else 45)
    figure.supylabel("Extinct by the last step (%)", fontsize="medium")
