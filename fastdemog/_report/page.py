"""The report: one HTML page that needs no other file and no network."""

import base64
import importlib.resources
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from fastdemog._errors import refuse, shorten, suggest
from fastdemog._report.figures import named_sections
from fastdemog._report.files import FilePath, Result, check_target, opened, whole_file
from fastdemog._report.parts import Section, Table
from fastdemog._report.scenarios import scenario_count, stored_study
from fastdemog._report.terminal import number_columns
from fastdemog._report.wording import cell_text
from fastdemog._store.outputs import real_path

if TYPE_CHECKING:
    import xarray

FORMATS = ("pdf", "svg", "png")
_PAGE_DPI, _PRINT_DPI = 180, 300
_TITLES = {"run": "A simulated population", "ltre": "Transient LTRE", "mortality": "Age-specific mortality"}
#: A study can hold its data, and a browser is slow to lay out megabytes of text.
_LONGEST_STUDY = 200_000


def report(
    result: Result,
    out: FilePath,
    *,
    figures: FilePath | None = None,
    format: Literal["pdf", "svg", "png"] = "pdf",
    overwrite: bool = False,
) -> None:
    """Write a result's report to `out`, as one self-contained HTML page. `result` is a result file or a Dataset.

    `figures` is a folder that also gets each figure as a file in `format`. Existing files are kept, and the report
    refused, unless `overwrite` is true.
    """
    from fastdemog._report.drawing import draw, image

    if format not in FORMATS:
        raise refuse("format", f"{shorten(format)} is not a format of figures", suggest(str(format), FORMATS))
    with opened(result) as dataset:
        check_target(out, dataset, overwrite)
        sections = named_sections(dataset)
        plots = [plot for section in sections for plot in section.plots]
        paths = {} if figures is None else {plot.name: real_path(figures) / f"{plot.name}.{format}" for plot in plots}
        if figures is not None:
            _make_folder(figures, list(paths.values()), out)
        for path in paths.values():
            check_target(path, dataset, overwrite)
        images, files = {}, {}
        for plot in plots:
            figure = draw(plot)
            images[plot.name] = base64.b64encode(image(figure, "png", dpi=_PAGE_DPI)).decode()
            if paths:
                files[paths[plot.name]] = image(figure, format, dpi=_PRINT_DPI)
        page = _page(dataset, sections, images).encode(errors="replace")
    for name, content in (*files.items(), (out, page)):
        with whole_file(name, overwrite) as file:
            file.write(content)


def _make_folder(folder: FilePath, paths: Sequence[Path], out: FilePath) -> None:
    if real_path(out) in (real_path(folder), *real_path(folder).parents, *paths):
        raise refuse(str(out), "the page would take the place of its figures", "Choose another output.")
    try:
        real_path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"the folder for figures cannot be made ({error.strerror})"
        raise refuse(str(folder), problem, "Choose another folder.") from None


def _page(result: "xarray.Dataset", sections: Sequence[Section], images: Mapping[str, str]) -> str:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"cell": cell_text, "number_columns": number_columns}
    template = importlib.resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    study: dict[str, Any] = {}
    # Only the title depends on it.
    with suppress(ValueError):
        study = stored_study(result)
    return environment.from_string(template).render(
        title=study.get("title") or _TITLES.get(result.attrs["kind"], "Results"),
        description=study.get("description", ""),
        caution=_caution(result.attrs),
        sections=sections,
        images=images,
        numbers={name: number for number, name in enumerate(images, 1)},
        provenance=_provenance(result),
        variables=_variables(result),
        study=result.attrs["study"][:_LONGEST_STUDY],
        study_is_cut=len(result.attrs["study"]) > _LONGEST_STUDY,
    )


def _caution(attributes: Mapping[str, Any]) -> str:
    sentences = []
    if not attributes.get("complete", 1):
        sentences.append(
            f"This run is unfinished: it holds {attributes.get('replicates_done', 0):,} of "
            f"{attributes.get('replicates_planned', 0):,} replicates, and a scenario has no summary until all of its "
            "replicates are done. Repeat its command with --resume to finish it."
        )
    if "shard" in attributes:
        sentences.append(
            f"This is shard {attributes['shard']} of a run, and lacks the work of the other shards. Join them with "
            "fastdemog merge."
        )
    return " ".join(sentences)


def _provenance(result: "xarray.Dataset") -> dict[str, str]:
    attributes = result.attrs
    facts = {"Result file": Path(result.encoding.get("source", "")).name, "Command": attributes.get("command", "")}
    facts |= {"Data": attributes.get("data", ""), "Seed": str(attributes.get("seed", ""))}
    if "replicates" in attributes:
        count = scenario_count(result)
        facts["Replicates"] = f"{attributes['replicates']:,}" + (f" in each of {count:,} scenarios" * (count > 1))
    if "draw" in result.dims:
        facts["Draws"] = f"{result.sizes['draw']:,}"
    facts["Software"] = ", ".join(
        f"{name.removesuffix('_version')} {version}"
        for name, version in attributes.items()
        if name.endswith("_version") and name != "format_version"
    )
    return {name: value for name, value in facts.items() if value}


def _variables(result: "xarray.Dataset") -> Table:
    rows = [
        [str(name), ", ".join(map(str, variable.dims)), variable.attrs.get("description", "")]
        for name, variable in result.data_vars.items()
    ]
    return Table("Variables in the result", ["variable", "dimensions", "meaning"], rows)
