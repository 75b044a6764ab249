"""The report of transient LTREs and real-time elasticities, of data or of a run."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report import ltre_figures as figures
from fastdemog._report.ltre_estimates import Estimate, columns, estimate, format_of, has, largest, meaning
from fastdemog._report.parts import Plot, Section, Table
from fastdemog._report.scenarios import Parts, labels_of, scenarios, selection_notes, stored_study

if TYPE_CHECKING:
    from xarray import Dataset

_MOST_ROWS = 30
_MOST_DETAILS = 1000
_GLOSSES = {
    "residual": "The residual is the method's error: what the contributions miss of projected growth.",
    "remainder": "The remainder is the part of observed growth that the matrix does not project.",
}
#: A smaller residual, relative to its target, is the exact method's rounding.
_ROUNDING = 1e-9

_Row = list[str | float]
#: From one scenario: the answer, and the tables.
_Account = Callable[["Dataset"], tuple[list[str], list[Table]]]


def sections(result: "Dataset") -> list[Section]:
    designs = {
        "variance_contribution": ("variance_ltre", _variance),
        "sequential_contribution": ("sequential_ltre", _sequential),
        "period_contribution": ("period_ltre", _period),
        "realtime_elasticity": ("realtime_elasticity", _elasticity),
    }
    options, parts = stored_study(result).get("analysis", {}), scenarios(result)
    found = [make(result, parts, options.get(key, {})) for name, (key, make) in designs.items() if has(result, name)]
    if result.attrs["kind"] != "ltre":
        return found
    (section,) = found
    caption = "Growth in each step. The LTRE decomposes projected growth; the gap to observed growth is the remainder."
    plots = [Plot("ltre-growth", caption, partial(figures.growth, result), (7.5, 3.4))] * has(result, "growth")
    return [
        replace(section, plots=[*section.plots, *plots], notes=[*section.notes, *json.loads(result.attrs["notes"])])
    ]


def _section(
    result: "Dataset", parts: Parts, title: str, name: str, account: _Account, leaders: str, plots: Sequence[Plot]
) -> Section:
    """One scenario in full, or a row for each. `leaders` is the variable whose largest value that row names."""
    known = [(scenario, part) for scenario, part in parts if np.isfinite(estimate(part, name).mean).any()]
    notes = [*selection_notes(result), *_cautions(parts, name)]
    if not known:
        return Section(title, ["There are no values yet, or no replicate has any."], notes=notes)
    if len(parts) == 1:
        answer, tables = account(parts[0][1])
        answer += [meaning(result)] * bool(meaning(result))
        notes += [text for ending, text in _GLOSSES.items() if has(result, f"{name.partition('_')[0]}_{ending}")]
        long = [table for table in tables if len(table.rows) > _MOST_ROWS]
        notes += [f"'{table.title}' has {len(table.rows)} rows; see `fastdemog report` or `export`." for table in long]
        return Section(title, answer, [table for table in tables if table not in long], plots, notes, long)
    rows: list[_Row] = []
    for scenario, part in known:
        leader, place = _leader(part, leaders)
        rows.append([scenario, leader, *estimate(part, leaders)[place].cells(format_of(part, leaders))])
    counts = ", ".join(f"{leader} in {count}" for leader, count in Counter(row[1] for row in rows).most_common())
    answer = [f"Of the {len(rows)} scenarios shown, the largest term is that of {counts}."]
    table = Table("The largest terms", ["scenario", "largest", *columns(result, leaders.rpartition("_")[2])], rows)
    details = [replace(own, title=f"{scenario}: {own.title}") for scenario, part in known for own in account(part)[1]]
    return Section(title, answer, [table], plots, [meaning(result), *notes], details)


def _cautions(parts: Parts, name: str) -> list[str]:
    """Of a run. An LTRE of data has notes of its own on draws."""
    notes, counter = [], name.replace("contribution", "inexact")
    if counter != name and (inexact := sum(np.nansum(part[counter].values) for _, part in parts if counter in part)):
        notes.append(f"In {inexact:,.0f} cases the exact contributions miss their target: the matrix probably jumps.")
    if parts[0][1].attrs["kind"] == "run":
        replicates = stored_study(parts[0][1])["run"]["replicates"]
        counts = [np.nanmax(count) for _, part in parts if np.isfinite(count := part[f"{name}_count"].values).any()]
        if lost := sum(replicates - count for count in counts):
            causes = "the population died out" + (
                ", or the first-order method needs the logarithm of a mean or sd that has none (the exact one does not)"
                if name == "period_contribution"
                else ""
            )
            notes.append(f"{lost:,.0f} of {replicates * len(counts):,} replicates are left out, because {causes}.")
    return notes


def _dimensions(part: "Dataset", name: str) -> tuple[str, ...]:
    return tuple(map(str, part[f"{name}_mean" if f"{name}_mean" in part else name].dims))


def _leader(part: "Dataset", name: str) -> tuple[str, tuple[Any, ...]]:
    """The labels and the place of a variable's largest absolute value."""
    values = np.nan_to_num(np.abs(estimate(part, name).mean), nan=-1)
    place = np.unravel_index(values.argmax(), values.shape)
    names = [labels_of(part, dimension)[k] for dimension, k in zip(_dimensions(part, name), place, strict=True)]
    return names[0] + (f" ({', '.join(names[1:])})" if names[1:] else ""), place


def _table(part: "Dataset", title: str, variables: Mapping[str, str], totals: Mapping[str, str] | None = None) -> Table:
    """A row for each finite value of variables that share their dimensions, and then rows of single values."""
    variables = {name: heading for name, heading in variables.items() if has(part, name)}
    dimensions, values = _dimensions(part, next(iter(variables))), [estimate(part, name) for name in variables]
    labels = [labels_of(part, dimension) for dimension in dimensions]
    header = [*dimensions, *(text for heading in variables.values() for text in columns(part, heading))]
    places, forms = np.argwhere(np.isfinite(values[0].mean)), [format_of(part, name) for name in variables]
    rows: list[_Row] = [
        [
            *(own[k] for own, k in zip(labels, place, strict=True)),
            *(x for v, form in zip(values, forms, strict=True) for x in v[tuple(place)].cells(form)),
        ]
        for place in places[:_MOST_DETAILS]
    ]
    for name, label in (totals or {}).items():
        if has(part, name):
            row: _Row = [label, *[""] * (len(dimensions) - 1), *estimate(part, name).cells(forms[0])]
            rows.append(row + [""] * (len(header) - len(row)))
    return Table(title + f" (the first {_MOST_DETAILS:,} rows)" * (len(places) > _MOST_DETAILS), header, rows)


def _groups(part: "Dataset", variables: Mapping[str, str]) -> list[Table]:
    return [_table(part, "Groups", variables)] if has(part, next(iter(variables))) else []


def _plot(result: "Dataset", parts: Parts, name: str, caption: str, draw: Callable[..., None], *given: str) -> Plot:
    return Plot(name, f"{caption} {meaning(result)}".strip(), partial(draw, parts, *given), figures.size(parts))


def _variance(result: "Dataset", parts: Parts, options: Mapping[str, Any]) -> Section:
    name, label = "variance_contribution", "Contribution to the variance of realised growth"
    caption = (
        f"Each parameter's contribution, with its covariances (the {figures.MOST_BARS} largest at most). "
        "n_ marks a stage's share of the population."
    )
    plots = [_plot(result, parts, "ltre-variance", caption, figures.contributions, name, label)]
    if has(result, "variance_pair_contribution"):
        caption = "Contributions of variances (the diagonal) and of covariances. A pair's is the sum of its two cells."
        plots.append(Plot("ltre-pairs", caption, partial(figures.pairs, parts), figures.size(parts)))
    title = f"Variance of growth: {options.get('method', 'first-order')} transient LTRE"
    return _section(result, parts, title, name, _variance_account, name, plots)


def _variance_account(part: "Dataset") -> tuple[list[str], list[Table]]:
    values, variance = estimate(part, "variance_contribution"), estimate(part, "growth_variance")
    leader, place = _leader(part, "variance_contribution")
    answer = f"The variance of realised growth is {variance.text()}."
    if explained := np.nansum(values.mean):
        share = f"{values.mean[place] / explained:.0%}"
        if has(part, "variance_share"):
            share = estimate(part, "variance_share")[place].text(".0%")
        answer += f" The largest contribution is that of {leader}: {share} of their sum, which is {explained:.3g}."
    totals = {"variance_residual": "(residual)", "variance_remainder": "(remainder)"}
    tables = [
        _table(part, "Contributions", {"variance_contribution": "contribution", "variance_share": "share"}, totals)
    ]
    tables += _groups(part, {"variance_group_contribution": "contribution", "variance_group_share": "share"})
    if has(part, "asymptotic_contribution"):
        tables.append(_table(part, "The asymptotic LTRE, for comparison", {"asymptotic_contribution": "contribution"}))
    return [answer], tables


def _sequential(result: "Dataset", parts: Parts, options: Mapping[str, Any]) -> Section:
    if "versus" in result.attrs:
        subject, step, label = f"Growth in {_comparison(result)}", "Year", "Contribution to the difference in growth"
    else:
        subject, label = "Changes in growth", "Contribution to the change in growth"
        step = f"{'Step' if result.attrs['kind'] == 'run' else 'Year'} from which the change starts"
    caption = "Each parameter's share of the absolute contributions over all steps."
    plots = [
        _plot(result, parts, "ltre-sequential", f"{subject}, step by step.", figures.stacked_steps, step, label),
        _plot(result, parts, "ltre-sequential-share", caption, figures.contributions, "sequential_share", "Share"),
    ]
    title = f"{subject}: {options.get('method', 'first-order')} sequential LTRE"
    return _section(result, parts, title, "sequential_contribution", _sequential_account, "sequential_share", plots)


def _comparison(result: "Dataset") -> str:
    first, second = result.attrs["data"], result.attrs["versus"]
    return "the second data set less that in the first" if first == second else f"{second} less that in {first}"


def _sequential_account(part: "Dataset") -> tuple[list[str], list[Table]]:
    leader, place = _leader(part, "sequential_share")
    share, values = estimate(part, "sequential_share")[place], estimate(part, "sequential_contribution")
    answer = f"The largest share of the absolute contributions is that of {leader}: {share.text('.0%')}."
    if np.isnan(share.mean):
        answer = "No rate and no share of a stage changes."
    tables = [_table(part, "Over all steps", {"sequential_average": "average", "sequential_share": "share"})]
    tables += _groups(part, {"sequential_group_share": "share"})
    names, steps = labels_of(part, "parameter"), labels_of(part, "step")
    change = estimate(part, "sequential_change")
    others = {n: estimate(part, f"sequential_{n}").mean for n in _GLOSSES if has(part, f"sequential_{n}")}
    form = format_of(part, "sequential_contribution")
    rows: list[_Row] = []
    for step in np.flatnonzero(np.isfinite(change.mean))[:_MOST_DETAILS]:
        (top,) = largest(values.mean[step], 1) or [0]
        total, *rest = (Estimate(own[step], ()).cells(form)[0] for own in (change.mean, *others.values()))
        rows.append([str(steps[step]), total, names[top], *values[step, top].cells(form), *rest])
    header = ["step", "change", "largest", *columns(part, "contribution"), *others]
    return [answer], [*tables, Table("Step by step", header, rows)]


def _period(result: "Dataset", parts: Parts, options: Mapping[str, Any]) -> Section:
    subject = f"Mean log growth in {_comparison(result)}" if "versus" in result.attrs else "Mean log growth"
    if "periods" in options:
        first, second = (f"{start}:{end}" for start, end in options["periods"])
        subject += f", {second} less {first}"
    caption = "Contributions of each rate's moments: direct, and indirect through population structure."
    label = "Contribution to the difference in mean log growth"
    plots = [_plot(result, parts, "ltre-period", caption, figures.terms, "period_contribution", label)]
    title = f"{subject}: {options.get('method', 'first-order')} period LTRE"
    return _section(result, parts, title, "period_contribution", _period_account, "period_rate_contribution", plots)


def _period_account(part: "Dataset") -> tuple[list[str], list[Table]]:
    leader, place = _leader(part, "period_rate_contribution")
    difference, residual = estimate(part, "period_difference"), estimate(part, "period_residual")
    answer = (
        f"Projected mean log growth differs by {difference.text()}. The largest contribution is that of {leader}: "
        f"{estimate(part, 'period_rate_contribution')[place].text()}."
    )
    if any(abs(value) > _ROUNDING * abs(difference.mean) for value in (residual.mean, *residual.ends)):
        answer += f" The contributions leave a residual of {residual.text('.2g')}."
    totals = {
        "initial_structure_contribution": "(starting structure)",
        "period_residual": "(residual)",
        "period_remainder": "(remainder)",
    }
    by_rate = {"period_rate_contribution": "contribution", "exact_period_rate_contribution": "exact"}
    return [answer], [
        _table(part, "By rate", by_rate, totals),
        *_groups(part, {"period_group_contribution": "contribution", "period_group_share": "share"}),
        _table(part, "By moment and pathway", {"period_contribution": "contribution", "period_share": "share"}),
    ]


def _elasticity(result: "Dataset", parts: Parts, _: Mapping[str, Any]) -> Section:
    name, caption = "realtime_elasticity", "Elasticities to each rate's mean and standard deviation."
    plots = [_plot(result, parts, "realtime-elasticity", caption, figures.terms, name, "Real-time elasticity")]
    return _section(result, parts, "Real-time elasticities", name, _elasticity_account, name, plots)


def _elasticity_account(part: "Dataset") -> tuple[list[str], list[Table]]:
    leader, place = _leader(part, "realtime_elasticity")
    answer = f"The largest elasticity is that to {leader}: {estimate(part, 'realtime_elasticity')[place].text()}."
    return [answer], [_table(part, "Elasticities", {"realtime_elasticity": "elasticity"})]
