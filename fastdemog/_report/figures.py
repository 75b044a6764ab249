"""A result's figures, as matplotlib objects."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from fastdemog._errors import refuse
from fastdemog._report.files import Result, opened
from fastdemog._report.parts import Section
from fastdemog._report.sections import sections_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


def figures(result: Result) -> dict[str, "Figure"]:
    """The figures of a result's report, by name. `result` is a result file or a Dataset.

    They are not registered with pyplot: change one through `figure.axes`, and save it with `figure.savefig`.
    """
    from fastdemog._report.drawing import draw

    with opened(result) as dataset:
        return {plot.name: draw(plot) for section in named_sections(dataset) for plot in section.plots}


def named_sections(result: "xarray.Dataset") -> list[Section]:
    """The result's sections, with a name for each plot that is its own and can be that of a file."""
    if not {"kind", "study"} <= result.attrs.keys():
        remedy = "Give the Dataset that a run or a fit returned, or the path of its file."
        raise refuse("result", "the Dataset lacks the attributes of a result", remedy)
    taken: set[str] = set()
    return [
        replace(section, plots=[replace(plot, name=_claim(plot.name, taken)) for plot in section.plots])
        for section in sections_of(result)
    ]


def _claim(wanted: str, taken: set[str]) -> str:
    stem = re.sub(r"[^\w-]+", "-", wanted)[:60].strip("-") or "figure"
    numbered = (f"{stem}-{number}" for number in range(2, len(taken) + 2))
    name = next(name for name in (stem, *numbered) if name.casefold() not in taken)
    taken.add(name.casefold())
    return name
