"""The report of a mortality fit: the ranking, the best model's coefficients, and its curves over the records."""

import json
import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._errors import listing
from fastdemog._mortality.posterior import covariates_of, ranked_models
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

#: Differences in DIC below this are usually taken as no evidence.
_CLOSE = 2
_GROUPS_IN_A_PLOT = 4


def sections(result: "Dataset") -> list[Section]:
    ranked = ranked_models(result)
    order = ranked + [str(name) for name in result["model"].sortby(result["dic"]).values if name not in ranked]
    name = order[0] if ranked else f"{order[0]} (not converged)"
    return [_ranking(result, ranked, order), _coefficients(result, order, name), _curves(result, order, name)]


def _ranking(result: "Dataset", ranked: list[str], order: list[str]) -> Section:
    records, deaths = (int(result[name].values.sum()) for name in ("record_count", "death_count"))
    answer = [
        f"{records:,} {result.attrs['records']} records with {deaths:,} recorded deaths; {result.sizes['draw']:,} "
        f"draws in {result.attrs['chains']} chains; seed {result.attrs['seed']}."
    ]
    dic = {model: float(result["dic"].sel(model=model)) for model in order}
    if not ranked:
        answer.append("No model converged, so none is ranked.")
    elif len(order) > 1:
        close = [model for model in ranked[1:] if dic[model] - dic[ranked[0]] < _CLOSE]
        rivals = f" Within {_CLOSE} of it, and so about as good: {listing(close)}." if close else ""
        answer.append(f"The best {'' if ranked == order else 'converged '}model by DIC is {ranked[0]}.{rivals}")
    rows = []
    for model in order:
        own = result.sel(model=model)
        rows.append(
            [
                str(ranked.index(model) + 1) if model in ranked else "not converged",
                model,
                f"{dic[model]:.1f}",
                f"{dic[model] - dic[ranked[0]]:.1f}" if model in ranked else "–",
                f"{float(own['effective_parameters']):.1f}",
                f"{float(own['aic']):.1f}",
                f"{float(own['max_log_likelihood']):.2f}",
                f"{float(own['largest_r_hat']):.3f}",
                f"{float(own['least_effective_sample_size']):.0f}",
            ]
        )
    header = ["rank", "model", "DIC", "ΔDIC", "pD", "AIC", "max log-lik", "worst R-hat", "least ESS"]
    return Section("Mortality models", answer, [Table("", header, rows)], notes=json.loads(result.attrs["notes"]))


def _coefficient_table(result: "Dataset", model: str, title: str) -> Table:
    own = result.sel(model=model)
    low, _, high = own["coefficient_quantile"].values.T
    columns = [own[f"coefficient_{name}"].values for name in ("mean", "sd", "mle")]
    diagnostics = own["r_hat"].values, own["effective_sample_size"].values
    rows = [
        # An estimate on its bound is a hair above it.
        [str(term), mean, sd, lower, upper, mle if abs(mle) > 1e-9 * sd else 0.0, f"{r_hat:.3f}", round(size)]
        for term, mean, sd, mle, lower, upper, r_hat, size in zip(
            own["term"].values, *columns, low, high, *diagnostics, strict=True
        )
        if not math.isnan(mean)
    ]
    return Table(title, ["term", "mean", "sd", "2.5%", "97.5%", "max likelihood", "R-hat", "ESS"], rows)


def _coefficients(result: "Dataset", order: list[str], name: str) -> Section:
    answer = [f"Ages count from {result.attrs['minimum_age']:g}."] if result.attrs["minimum_age"] else []
    if covariates := covariates_of(result):
        typical = [f"{each.name} = {each.levels[0] if each.levels else f'{each.centre:.4g}'}" for each in covariates]
        answer.append(
            f"Hazard parameters, curves and life expectancy are for {listing(typical, 30)}. A step of 1 from there, or "
            "another level, multiplies the hazard by exp(gamma)."
        )
    details = [_coefficient_table(result, model, f"Coefficients of {model}") for model in order[1:]]
    return Section(f"Coefficients of {name}", answer, [_coefficient_table(result, order[0], "")], details=details)


def _expectancies(result: "Dataset", model: str) -> list[list[str | float]]:
    values = result["remaining_life_expectancy"].sel(model=model).values
    columns = (result[name].values for name in ("group", "record_count", "death_count"))
    return [
        [str(group), records, deaths, median, low, high]
        for group, records, deaths, (low, median, high) in zip(*columns, values, strict=True)
    ]


def _curves(result: "Dataset", order: list[str], name: str) -> Section:
    best, header = order[0], ["group", "records", "deaths", "life expectancy", "2.5%", "97.5%"]
    is_census = result.attrs["records"] == "census"
    estimate = (
        "deaths over exposure (points) and the Kaplan–Meier estimate (steps)"
        if is_census
        else "a life table of the individuals of known birth, where there are enough (points)"
    )
    caption = f"Hazard and survivorship under {name}: posterior median and 95% interval. From the records: {estimate}."
    if "exponential" in order[1:]:
        caption += " The dashed line is constant mortality."
    if covariates_of(result):
        caption += " The non-parametric estimates ignore covariates."
    groups = [str(group) for group in result["group"].values]
    pages = [groups[first : first + _GROUPS_IN_A_PLOT] for first in range(0, len(groups), _GROUPS_IN_A_PLOT)]
    plots = [
        Plot(f"mortality{f'-{number}' if len(pages) > 1 else ''}", caption, partial(_draw, result, best, page))
        for number, page in enumerate(pages, 1)
    ]
    notes = []
    if np.isinf(result["remaining_life_expectancy"].sel(model=best).values).any():
        notes.append("Life expectancy is infinite where the hazard falls towards 0 beyond the ages observed.")
    others = [[model, *row] for model in order for row in _expectancies(result, model)]
    remaining = [
        f"{median:.3g} (95% interval {low:.3g} to {high:.3g})" + (f" for {group}" if len(groups) > 1 else "")
        for group, _, _, median, low, high in _expectancies(result, best)
    ]
    return Section(
        f"Life expectancy under {name}",
        [f"The mean length of life that remains at age {result.attrs['minimum_age']:g} is {listing(remaining, 4)}."],
        [Table("", header, _expectancies(result, best))],
        plots,
        notes,
        [Table("Life expectancy under each model", ["model", *header], others)] if len(order) > 1 else [],
    )


def _draw(result: "Dataset", model: str, groups: list[str], figure: "Figure") -> None:
    left, right = figure.subplots(1, 2)
    ages, tops = result["age"].values, []
    for group, colour in zip(groups, COLOURS, strict=False):
        own = result.sel(model=model, group=group)
        hazard, survivorship = own["hazard"].values, own["survivorship"].values
        observed = own["observed_survivorship"].values
        known = np.isfinite(observed)
        # Far beyond a group's last survivor, its hazard would dwarf everything that the records show.
        alive = survivorship[:, 2] >= 0.005 * survivorship[known.argmax(), 2]
        _band(left, ages[alive], hazard[alive], colour)
        _band(right, ages, survivorship, colour)
        rates = own["observed_hazard"].values
        left.plot(ages, rates, "o", color=colour, markersize=3.5)
        tops += [hazard[alive & (ages >= ages[2]), 1].max(initial=0), rates[np.isfinite(rates)].max(initial=0)]
        # The records say nothing of deaths before the first entry, so they start from the model's value there.
        observed = observed[known] * survivorship[known.argmax(), 1]
        if result.attrs["records"] == "census":
            right.step(ages[known], observed, where="post", color=colour, linewidth=0.8)
        else:
            right.plot(ages[known], observed, "o", color=colour, markersize=3.5)
        if model != "exponential" and "exponential" in result["model"].values:
            constant = result.sel(model="exponential", group=group, quantile=0.5)
            for axes, variable in ((left, "hazard"), (right, "survivorship")):
                axes.plot(ages, constant[variable].values, "--", color=colour, linewidth=0.8)
    left.set(xlabel="Age", ylabel="Hazard", xlim=ages[[0, -1]], ylim=(0, 1.15 * max(tops) or 1))
    right.set(xlabel="Age", ylabel="Survivorship", xlim=ages[[0, -1]], ylim=(0, 1.02))
    if result.sizes["group"] > 1:
        legend(right, [line for line in right.lines if line.get_gid()], groups)


def _band(axes: "Axes", ages: np.ndarray, values: np.ndarray, colour: str) -> None:
    low, median, high = np.where(np.isfinite(values), values, np.nan).T
    axes.fill_between(ages, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(ages, median, color=colour, linewidth=1.8, gid="median")
