"""Which sections a result has."""

import importlib.util
from typing import TYPE_CHECKING

from fastdemog._report.parts import Section

if TYPE_CHECKING:
    import xarray

#: Modules with a function `sections(result)`, in the order of a report, and the variables that call for each.
#: Those of the three papers come first, and give nothing unless the study is theirs.
_MODULES = {
    "koons": ("variance_error_mean",),
    "koons_trend": ("period_contribution_mean",),
    "colchero": ("log_growth_mean",),
    "marmot": ("lag_share",),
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
    "growth": ("log_growth_mean",),
}


def sections_of(result: "xarray.Dataset") -> list[Section]:
    present = [
        module
        for module, variables in _MODULES.items()
        if any(name in result for name in variables) and importlib.util.find_spec(f"fastdemog._report.{module}")
    ]
    return [
        part for module in present for part in importlib.import_module(f"fastdemog._report.{module}").sections(result)
    ]
