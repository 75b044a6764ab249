"""Transient LTREs of a user's own data."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from fastdemog._errors import refuse
from fastdemog._ltre.model import load_model
from fastdemog._ltre.pipeline import Source, analyse
from fastdemog._models.base import Model
from fastdemog._study.loading import StudySource

if TYPE_CHECKING:
    import xarray


def transient_ltre(
    model: StudySource | Model,
    data: Any,
    *,
    design: Literal["variance", "sequential", "period", "elasticity"] = "variance",
    method: Literal["first-order", "exact"] | None = None,
    periods: Sequence[Sequence[int] | str] | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    pairs: bool | None = None,
    stage_sensitivity: Literal["relative", "column-sum"] | None = None,
    names: Mapping[str, str] | None = None,
    abundance: str = "N",
    years: int | Sequence[int] | None = None,
    versus: Any = None,
    versus_names: Mapping[str, str] | None = None,
    versus_abundance: str | None = None,
    level: float = 0.95,
    set: Mapping[str, Any] | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Decompose past growth into contributions of the vital rates and of population structure.

    `model` is a study (a file, a built-in name, a `Study` or a dict) or a model alone. `data` is a table of years or
    posterior draws: one or more files, a DataFrame, a Dataset or a dict of arrays. An option that is left out is taken
    from the design's entry under [analysis], if the study has one.

    - `design`: what is explained. The variance of growth, its change from year to year, or the difference in mean log
      growth between two `periods`. "elasticity" gives the real-time elasticities alone.
    - `method`: "first-order" (the default, as published) or "exact" (no residual).
    - `periods`: two inclusive ranges of years, as [(1990, 1999), (2000, 2009)] or ["1990:1999", "2000:2009"].
    - `groups`: names for sums of contributions, as {"survival": ["SJ", "SA"], "structure": ["n_*"]}.
    - `pairs`: whether the variance design adds the contribution of every pair of parameters.
    - `stage_sensitivity`: "relative" (the default), or "column-sum" as in the 2016 script.
    - `names`, `abundance`: the data's names for rates and stages, and for the array of abundance.
    - `years`: the label of the data's first year, or of all its years.
    - `versus`: the data of a second place or treatment. The sequential and period designs then explain how it differs
      from `data`. `versus_names` and `versus_abundance` replace names for it.
    - `level`: the probability within each credible interval.
    - `set`: changes to the study, as in `load_study`.

    The attribute `notes` is a JSON list that says which years were used and which draws were left out.
    """
    options = {"method": method, "periods": periods, "groups": groups, "pairs": pairs}
    study, analysis = load_model(model, design, options | {"stage_sensitivity": stage_sensitivity}, set)
    sources = sources_of(Source(data, names, abundance, years), versus, versus_names, versus_abundance)
    command = "fastdemog.transient_ltre"
    return analyse(
        study, analysis, sources, level=level, threads=threads, out=out, overwrite=overwrite, command=command
    )


def sources_of(first: Source, versus: Any, names: Mapping[str, str] | None, abundance: str | None) -> list[Source]:
    """The second data set is read as the first is, except where it has names of its own."""
    if versus is not None:
        merged = {**(first.names or {}), **(names or {})}
        return [first, Source(versus, merged, abundance or first.abundance, first.years, "the second data set")]
    if names or abundance:
        remedy = "Give it with --versus (versus=), even if it is the same file."
        raise refuse("versus", "names are given for a second data set, but there is none", remedy)
    return [first]
