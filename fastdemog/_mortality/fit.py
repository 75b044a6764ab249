"""From a table of individual records to a ranked set of mortality models."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas
    import xarray

DEFAULT_DRAWS = 8000


def fit_mortality(
    data: "str | os.PathLike[str] | pandas.DataFrame",
    *,
    models: str | Sequence[str] | None = None,
    by: str | None = None,
    covariates: str | Sequence[str] | None = None,
    reference: Mapping[str, str] | None = None,
    minimum_age: float = 0,
    date_order: str | None = None,
    marked_at_birth: bool | None = None,
    prior_scale: float = 1,
    draws: int = DEFAULT_DRAWS,
    seed: int | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> "xarray.Dataset":
    """Fit models of age-specific mortality to census records or capture–recapture histories, and rank them by DIC.

    `data` is in one of BaSTA's two layouts, or has the columns enter, exit and event.

    - `models`: names such as "gompertz" and "weibull-bathtub". All ten by default.
    - `by`: a column whose groups each get hazard parameters of their own.
    - `covariates`: columns that multiply the hazard by exp(γᵀz). Numbers other than 0 and 1 count from their mean.
    - `reference`: the level of a categorical covariate that others are compared with; else the alphabetically first.
    - `minimum_age`: the age from which mortality is modelled.
    - `date_order`: "day-first" or "month-first", for dates that do not show it.
    - `marked_at_birth`: whether a capture–recapture table lists everyone marked at birth, seen again or not.
    - `prior_scale`: multiplies the standard deviation of every normal prior.
    - `draws`: posterior draws of each model, over all 16 chains.
    """
    from fastdemog._mortality.pipeline import fit_records
    from fastdemog._mortality.settings import Settings, chosen_models

    settings = Settings(
        models=chosen_models(models),
        by=by,
        covariates=() if covariates is None else covariates,
        reference=reference or {},
        minimum_age=minimum_age,
        date_order=date_order,
        marked_at_birth=marked_at_birth,
        prior_scale=prior_scale,
        draws=draws,
    )
    return fit_records(
        data, settings, seed=seed, threads=threads, out=out, overwrite=overwrite, command="fastdemog.fit_mortality"
    )
