"""Which sections a result has."""

import importlib
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from fastdemog._report.parts import Section
from fastdemog._report.scenarios import FEW, scenario_count

if TYPE_CHECKING:
    import xarray

#: Modules with a function `sections(result)`, in the order of a report, and the variables that call for each.
#: Those of the papers give nothing unless the study is theirs.
_PAPERS = {
    "koons": ("variance_error_mean",),
    "koons_trend": ("period_contribution_mean",),
    "colchero": ("log_growth_mean",),
    "marmot": ("lag_share",),
}
_GENERAL = {
    "mortality": ("dic",),
    "extinction": ("extinction_probability",),
    "abundance": ("abundance_quantile",),
    "ltre": tuple(
        name + ending
        for name in ("variance_contribution", "sequential_contribution", "period_contribution", "realtime_elasticity")
        for ending in ("", "_mean")
    ),
    "monte_carlo": ("lag_share",),
    "accounting": ("expected_growth_mean", "growth_density"),
    "traits": ("trait_share_mean",),
    "growth": ("log_growth_mean",),
}


def sections_of(result: "xarray.Dataset") -> list[Section]:
    of_paper = _sections(result, _PAPERS)
    # A paper's sections sum up its whole grid; a few of its scenarios, one by one, would only bury them.
    if of_paper and scenario_count(result) > FEW:
        return of_paper
    general = _sections(result, _GENERAL)
    return of_paper + [_folded(section) for section in general] if of_paper else general


def _folded(section: Section) -> Section:
    """Without its tables in the terminal, where the paper's have the same numbers."""
    return replace(section, tables=(), details=[*section.tables, *section.details])


def _sections(result: "xarray.Dataset", modules: Mapping[str, tuple[str, ...]]) -> list[Section]:
    called = [module for module, variables in modules.items() if any(name in result for name in variables)]
    return [part for name in called for part in importlib.import_module(f"fastdemog._report.{name}").sections(result)]
