"""What `describe` found, as sections for the terminal."""

import itertools
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._errors import listing
from fastdemog._execution.resources import amount_text
from fastdemog._report.parts import Section, Table
from fastdemog._report.scenarios import stored_study
from fastdemog._report.wording import cell_text

if TYPE_CHECKING:
    import xarray

#: A wider matrix does not fit a terminal.
_MOST_COLUMNS = 8
_MOST_ROWS = 30
_LEADING_ENTRIES = 10
_MEASURES = {
    "dominant_eigenvalue": "growth rate λ₁",
    "damping_ratio": "damping ratio",
    "net_reproductive_rate": "net reproductive rate R₀",
    "generation_time": "generation time",
    "reactivity": "reactivity",
    "first_step_attenuation": "first-step attenuation",
    "inertia_upper": "inertia, upper bound",
    "inertia_lower": "inertia, lower bound",
}
_HEADINGS = ("λ₁", "damping", "R₀", "generation", "reactivity", "attenuation", "inertia max", "inertia min")


def sections(found: "xarray.Dataset") -> list[Section]:
    if "study" not in found.attrs:
        return [_batch(found)] if found.sizes["matrix"] > 1 else [_analysis(found.isel(matrix=0), "The matrix")]
    study = stored_study(found)
    if "dominant_eigenvalue" not in found and "scenarios" in found.attrs:
        analysis = Section(
            "Asymptotic analysis", ["The mesh has too many cells for it. Describe a coarser one with --set."]
        )
        return [_model(study, found), analysis, _size(study, found.attrs)]
    if "dominant_eigenvalue" not in found:
        answer = (
            f"These rates are not defined: {listing(found['rate'].values, _MOST_ROWS)}. `fastdemog ltre` takes them "
            "from data. For an asymptotic analysis or a run, give them under [rates]."
        )
        return [_model(study, found), Section("Rates", [answer])]
    first, title = found.isel(matrix=0, missing_dims="ignore"), "Asymptotic analysis at the mean rates"
    parts = [_model(study, first), _analysis(first, title, study["model"]["kind"] == "integral")]
    if found.sizes.get("matrix", 1) > 1:
        parts.append(_batch(found, "scenario"))
    return [*parts, _size(study, found.attrs)]


def _model(study: Mapping[str, Any], found: "xarray.Dataset") -> Section:
    model, stages = study["model"], _stages(found)
    answer = [text for text in (study.get("title"), study.get("description")) if text]
    names = model.get("stages") or stages
    cells = f" in {len(stages):,} cells" * (len(names) != len(stages))
    answer.append(f"{model['kind'].capitalize()} model; {len(names):,} stages{cells}: {listing(names)}.")
    if "matrices" in model:
        answer.append(f"Each step takes one of these matrices: {listing(model['matrices'])}.")
    if "matrix" in found.coords:
        answer.append(f"Values are those of the first scenario: {found['matrix'].item()}.")
    written = [part for part in ("survival", "fecundity", "matrix") if model["kind"] == "matrix" and part in model]
    tables = [
        _square(f"{part.capitalize()} as written", stages, [[str(entry) for entry in row] for row in model[part]])
        for part in written
        if len(stages) <= _MOST_COLUMNS
    ]
    definitions = {
        name: _definition(given) for part in ("parameters", "rates") for name, given in study.get(part, {}).items()
    }
    definitions |= dict.fromkeys(study.get("grid", {}), "grid axis")
    for axis, options in study.get("grid", {}).items():
        named = itertools.chain(*options.values()) if isinstance(options, Mapping) else ()
        definitions |= dict.fromkeys(named, f"set by {axis}")
    definitions |= dict.fromkeys(study.get("catastrophes", {}), "catastrophe")
    definitions |= dict.fromkeys(study.get("posterior", {}).get("draws", {}), "posterior draws")
    if "mean_value" in found:
        values = dict(zip(found["name"].values.tolist(), found["mean_value"].values.tolist(), strict=True))
        rows = [[name, value, definitions[name]] for name, value in values.items() if name in definitions]
        tables += [_limited("Parameters and rates", ["name", "at the mean", "definition"], rows)] * bool(rows)
    elif definitions:
        tables.append(_limited("Parameters", ["name", "definition"], list(definitions.items())))
    counts = {part: len(study[part]) for part in ("correlations", "tables", "regimes") if part in study}
    notes = [f"It also has {', '.join(f'{part} ({count})' for part, count in counts.items())}."] if counts else []
    return Section("Model", answer, tables, notes=notes)


def _definition(given: Any) -> str:
    if not isinstance(given, Mapping):
        return " ".join(str(given).split())
    return ", ".join(value if key == "distribution" else f"{key} = {value}" for key, value in given.items())


def _stages(found: "xarray.Dataset") -> list[str]:
    """Of one matrix, without the padding of a batch."""
    own = [str(name) for name in found["stage_name"].values if name] if "stage_name" in found.coords else []
    return own or [str(name) for name in found["stage"].values]


def _square(title: str, stages: list[str], rows: Any) -> Table:
    return Table(
        title, ["to \\ from", *stages], [[name, *row[: len(stages)]] for name, row in zip(stages, rows, strict=False)]
    )


def _limited(title: str, header: list[str], rows: list[Any]) -> Table:
    """At most `_MOST_ROWS` rows."""
    return Table(
        title + f" (the first {_MOST_ROWS} of {len(rows):,})" * (len(rows) > _MOST_ROWS), header, rows[:_MOST_ROWS]
    )


def _analysis(found: "xarray.Dataset", title: str, has_mesh: bool = False) -> Section:
    stages, growth = _stages(found), float(found["dominant_eigenvalue"])
    answer = f"λ₁ = {growth:.6f}: a change of {cell_text(100 * (growth - 1))}% a step at the stable structure."
    tables = [Table("", ["measure", "value"], [[label, float(found[name])] for name, label in _MEASURES.items()])]
    tables.append(_by_mesh_stage(found, stages) if has_mesh else _by_stage(found, stages))
    if len(stages) <= _MOST_COLUMNS:
        titles = {"projection_matrix": "Matrix", "sensitivity": "Sensitivities", "elasticity": "Elasticities"}
        tables += [_square(text, stages, found[name].values.tolist()) for name, text in titles.items() if name in found]
    elif not has_mesh:
        tables.append(_leading_entries(found, stages))
    if found.sizes.get("rate"):
        names = found["rate"].values.tolist()
        columns = [found["mean_value"].sel(name=names), found["rate_sensitivity"], found["rate_elasticity"]]
        rows = list(zip(names, *(column.values.tolist() for column in columns), strict=True))
        if len(rows) > _MOST_ROWS:
            rows.sort(key=lambda row: -np.nan_to_num(abs(row[-1])))
        tables.append(_limited("Rates", ["name", "value", "sensitivity", "elasticity"], rows))
    notes = [text] if (text := _without_padding(found["notes"].item())) else []
    if has_mesh and found["stable_structure"].notnull().any():
        notes = ["An integral model is not split into survival and fecundity, so it has no R₀ or generation time."]
    return Section(title, [answer if np.isfinite(growth) else "It has no λ₁."], tables, notes=notes)


def _without_padding(note: str) -> str:
    """The padding of a batch is not printed, so neither is its note."""
    return re.sub(r" ?Values beyond its last stage[^.]*\.", "", note)


def _by_stage(found: "xarray.Dataset", stages: list[str]) -> Table:
    columns = [found[name].values.tolist() for name in ("stable_structure", "reproductive_value", "life_expectancy")]
    rows = list(zip(stages, *columns, strict=False))
    return _limited("Stages", ["stage", "stable share", "reproductive value", "life expectancy"], rows)


def _by_mesh_stage(found: "xarray.Dataset", cells: list[str]) -> Table:
    stages = np.array([cell.rpartition("[")[0] or cell for cell in cells])
    shares = found["stable_structure"].values[: len(cells)]
    values = shares * found["reproductive_value"].values[: len(cells)]
    rows = [
        [str(stage), shares[stages == stage].sum(), values[stages == stage].sum() / values.sum()]
        for stage in dict.fromkeys(stages)
    ]
    return _limited("Stages", ["stage", "stable share", "share of reproductive value"], rows)


def _leading_entries(found: "xarray.Dataset", stages: list[str]) -> Table:
    elasticity, sensitivity = found["elasticity"].values, found["sensitivity"].values
    order = np.argsort(-np.nan_to_num(elasticity), axis=None, kind="stable")[:_LEADING_ENTRIES]
    rows = [
        [stages[column], stages[row], sensitivity[row, column], elasticity[row, column]]
        for row, column in zip(*np.unravel_index(order, elasticity.shape), strict=True)
        if elasticity[row, column] > 0
    ]
    return Table("The entries with the largest elasticities", ["from", "to", "sensitivity", "elasticity"], rows)


def _batch(found: "xarray.Dataset", kind: str = "matrix") -> Section:
    """Matrices with the same note share its number."""
    texts = [_without_padding(text) for text in found["notes"].values]
    numbers = {text: str(k) for k, text in enumerate(dict.fromkeys(filter(None, texts)), 1)}
    columns = [found[name].values.tolist() for name in ("matrix", *_MEASURES)]
    rows = [[str(name), *row, numbers.get(text, "")] for text, name, *row in zip(texts, *columns, strict=True)]
    analysed = int(np.isfinite(found["dominant_eigenvalue"]).sum())
    function = "describe" if kind == "scenario" else "analyse_matrices"
    answer = f"{analysed:,} of {len(rows):,} have a result. In Python, `fastdemog.{function}` gives all of each."
    notes = [f"({number}) {text}" for text, number in numbers.items()]
    return Section(f"Each {kind}", [answer], [Table("", [kind, *_HEADINGS, "note"], rows)], notes=notes)


def _size(study: Mapping[str, Any], sizes: Mapping[str, Any]) -> Section:
    run, count = study["run"], sizes["scenarios"]
    steps = run["burn_in"] + run["steps"]
    burn_in = f" ({run['burn_in']:,} of them burn-in)" * bool(run["burn_in"])
    axes = ", ".join(f"{name} ({len(values):,})" for name, values in study.get("grid", {}).items())
    answer = [
        f"{count:,} scenario{'s' * (count > 1)} × {run['replicates']:,} replicates × {steps:,} steps{burn_in} "
        f"= {count * run['replicates'] * steps:,} steps in all.",
        *[f"Grid: {axes}."] * bool(axes),
        f"Demographic stochasticity: {'yes' if run['demographic_stochasticity'] else 'no'}. "
        f"Ceiling: {run.get('ceiling', 'none')}. Analyses: {', '.join(study.get('analysis', {})) or 'none'}.",
        f'With keep = "{run["keep"]}" the results take {amount_text(sizes["result_bytes"])}: on disk with -o, and '
        f"otherwise in memory. Each thread works in {amount_text(sizes['bytes_per_thread'])} more.",
    ]
    return Section("Size of the run", answer)
