"""How fast the population grows, and what its growth responds to."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.charts import grouped_bars, name_rows
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend
from fastdemog._report.scenarios import (
    ERRORS_IN_95,
    FEW,
    Parts,
    scenario_count,
    scenarios,
    selection_notes,
    standard_error,
    stored_study,
)
from fastdemog._report.wording import cell_text, with_error

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

#: Over fewer steps, the start of a run may still show in an estimate of long-run growth.
_LONG_RUN = 1000
_LEADING = 12
#: Beyond these, a growth rate holds only rounding.
_DECIMALS = 14
_APPROXIMATIONS = {
    "log_tuljapurkar_growth": "Tuljapurkar's approximation",
    "log_mean_matrix_growth": "log λ₁ of the mean matrix",
}


def sections(result: "xarray.Dataset") -> list[Section]:
    if result.attrs.get("kind") != "run":
        # The draws of an LTRE are a posterior, whose spread is no Monte Carlo error.
        return []
    study = stored_study(result)
    parts = [(name, part) for name, part in scenarios(result) if part["log_growth_count"].notnull()]
    if not parts:
        return [Section("Growth", ["No scenario is finished yet."])]
    has_elasticities = "stochastic_rate_elasticity_mean" in result or "stochastic_elasticity_mean" in result
    return [_growth(result, parts, study), *([_elasticities(result, parts, study["run"])] if has_elasticities else [])]


def _error(part: "xarray.Dataset") -> float:
    return float(
        part["log_stochastic_growth_se"] if "log_stochastic_growth_se" in part else standard_error(part, "log_growth")
    )


def _estimate(part: "xarray.Dataset") -> str:
    return with_error(round(float(part["log_growth_mean"]), _DECIMALS), round(_error(part), _DECIMALS))


def _growth(result: "xarray.Dataset", parts: Parts, study: Mapping[str, Any]) -> Section:
    run, count, means = study["run"], scenario_count(result), result["log_growth_mean"].values.ravel()
    means, asked = means[np.isfinite(means)], "log_stochastic_growth" in result
    if not len(means):
        return Section("Growth", ["Every replicate fell to 0, so there is no mean growth to give."])
    notes, plots = [], []
    if (lost := float((run["replicates"] - result["log_growth_count"]).sum())) > 0:
        notes.append(f"{lost:,.0f} of the replicates died out and are left out, which raises mean log growth.")
    if asked and run["steps"] < _LONG_RUN:
        notes.append(
            f"This is growth over {run['steps']:,} steps from the start; long-run growth needs more, and a burn-in."
        )
    if asked and result["log_tuljapurkar_growth"].notnull().any():
        notes.append("Tuljapurkar's approximation assumes small noise, independent steps and no limit to growth.")
    elif asked:
        notes.append("The approximation needs fixed parameters, and a mean matrix whose λ₁ is a simple root above 0.")
    if count == 1:
        return Section("Growth", _answer_of_one(parts[0][1], run["steps"]), notes=notes)
    answer = (
        f"Mean log growth per step is from {cell_text(means.min())} to {cell_text(means.max())}, and is negative in "
        f"{int((means < 0).sum()):,} of {len(means):,} scenarios."
    )
    extra = [name for name in _APPROXIMATIONS if name in result]
    rows: list[list[str | float]] = [
        [name, _estimate(part), *(float(part[key]) for key in extra)] for name, part in parts
    ]
    header = ["scenario", "log growth ± s.e.", *(["Tuljapurkar", "mean matrix"] if extra else [])]
    if count > FEW:
        plots.append(
            Plot("growth", "Mean log growth over the scenarios.", lambda f: _draw_histogram(f, means), (7.5, 3))
        )
        table = Table(" ".join(selection_notes(result)), header, rows)
        return Section("Growth", [answer], plots=plots, notes=notes, details=[table])
    caption = "Mean log growth per step, with 95% Monte Carlo intervals."
    plots.append(Plot("growth", caption, lambda f: _draw_scenarios(f, parts, extra), (7.5, 1.4 + 0.35 * len(parts))))
    return Section("Growth", [answer], [Table("Growth in each scenario", header, rows)], plots, notes)


def _answer_of_one(part: "xarray.Dataset", steps: int) -> list[str]:
    mean, symbol = float(part["log_growth_mean"]), "λ_s" if "log_stochastic_growth" in part else "λ_g"
    answer = [
        f"Mean log growth per step over {steps:,} steps is {_estimate(part)}"
        f"{' (standard error)' * ('±' in _estimate(part))}: {symbol} = {math.exp(mean):.5g}, a change of "
        f"{cell_text(round(100 * math.expm1(mean), 6))}% a step."
    ]
    found = [
        f"{label} is {float(part[name]):.5g}"
        for name, label in _APPROXIMATIONS.items()
        if name in part and part[name].notnull()
    ]
    return answer + [", and ".join(found) + "."] * bool(found)


def _draw_histogram(figure: "Figure", means: np.ndarray) -> None:
    axes, margin = figure.subplots(), 1e-6 * max(np.abs(means).max(), 1)
    axes.hist(
        means,
        bins=min(max(math.isqrt(len(means)), 10), 80),
        range=(means.min() - margin, means.max() + margin),
        color=COLOURS[0],
    )
    axes.set(xlabel="Mean log growth per step", ylabel="Scenarios")


def _draw_scenarios(figure: "Figure", parts: Parts, extra: Sequence[str]) -> None:
    axes, places = figure.subplots(), range(len(parts))
    means, errors = (
        [float(part["log_growth_mean"]) for _, part in parts],
        [ERRORS_IN_95 * _error(part) for _, part in parts],
    )
    handles: list[object] = [axes.errorbar(means, places, xerr=errors, fmt="o", color=COLOURS[0], markersize=4)]
    for name, marker, colour in zip(extra, "x|", COLOURS[1:], strict=False):
        handles += axes.plot([float(part[name]) for _, part in parts], places, marker, color=colour, markersize=8)
    name_rows(axes, [name for name, _ in parts])
    axes.set_xlabel("Mean log growth per step")
    if extra:
        legend(
            figure,
            handles,
            ["simulated", *map(_APPROXIMATIONS.__getitem__, extra)],
            loc="outside lower center",
            ncols=3,
        )


def _leading(part: "xarray.Dataset", stem: str) -> list[tuple[str, float, np.ndarray, float]]:
    """The leading rates or entries: each one's name, sensitivity, three elasticities, and the first one's error."""
    elasticity = part[f"{stem}_elasticity_mean"]
    values, errors = elasticity.values.reshape(-1, 3), standard_error(part, f"{stem}_elasticity").values.reshape(-1, 3)
    sensitivities, labels = (
        part[f"{stem}_sensitivity_mean"].values.ravel(),
        [part[d].values for d in elasticity.dims[:-1]],
    )
    order = np.argsort(-np.nan_to_num(np.abs(values).max(axis=1)), kind="stable")
    found = []
    for k in order[np.isfinite(sensitivities[order])][:_LEADING]:
        names = [str(axis[i]) for axis, i in zip(labels, np.unravel_index(k, elasticity.shape[:-1]), strict=True)]
        found.append((" → ".join(reversed(names)), float(sensitivities[k]), values[k], float(errors[k, 0])))
    return found


def _elasticities(result: "xarray.Dataset", parts: Parts, run: Mapping[str, Any]) -> Section:
    kinds = {"rate": "stochastic_rate", "entry": "stochastic"}
    kinds = {kind: stem for kind, stem in kinds.items() if f"{stem}_elasticity_mean" in result}
    if len(kinds) > 1 and all(re.fullmatch(r"[asf]_\d+_\d+", name) for name in result["rate"].values):
        # The rates of a set of matrices are its entries over again.
        del kinds["rate"]
    tables, answer, panels = [], [], []
    for number, (name, part) in enumerate(parts):
        for kind, stem in kinds.items():
            if not (leading := _leading(part, stem)):
                continue
            rows: list[list[str | float]] = [
                [label, slope, with_error(e[0], error), e[1], e[2]] for label, slope, e, error in leading
            ]
            title = f"The largest elasticities by {kind}" + f": {name}" * bool(name)
            tables.append((number, Table(title, [kind, "sensitivity", "elasticity", "of the mean", "of the sd"], rows)))
            if not number:
                where = f" ({name})" * bool(name)
                answer.append(f"The {kind} with the largest elasticity of λ_s{where} is {rows[0][0]}: {rows[0][2]}.")
                panels.append((kind, leading))
    notes = ["Sensitivities are those of log λ_s. The elasticities of the mean and of the sd sum to the total."]
    if run["steps"] < _LONG_RUN:
        notes.append(f"They describe growth over {run['steps']:,} steps. Long-run values need {_LONG_RUN:,} or more.")
    caption = (
        "Elasticities of λ_s to the mean and to the standard deviation" + f": {parts[0][0]}" * bool(parts[0][0]) + "."
    )
    return Section(
        "Sensitivity of growth",
        answer or ["Every replicate fell to 0, so there is no growth to perturb."],
        [table for number, table in tables if not number],
        [Plot("stochastic-elasticity", caption, lambda f: _draw_elasticities(f, panels))] if panels else [],
        notes + selection_notes(result),
        [table for number, table in tables if number],
    )


def _draw_elasticities(
    figure: "Figure", panels: Sequence[tuple[str, Sequence[tuple[str, float, np.ndarray, float]]]]
) -> None:
    for axes, (kind, leading) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        bars = grouped_bars(axes, np.array([item[2][1:] for item in leading]))
        name_rows(axes, [item[0] for item in leading])
        axes.set(title=f"By {kind}", xlabel="Elasticity")
    legend(figure, bars, ["of the mean", "of the sd"], loc="outside lower center", ncols=2)
