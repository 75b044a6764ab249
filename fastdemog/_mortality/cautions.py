"""What a user must know before trusting a set of fits."""

from collections.abc import Sequence

from fastdemog._errors import listing
from fastdemog._mortality.diagnostics import LARGEST_R_HAT, LEAST_EFFECTIVE_SIZE
from fastdemog._mortality.fitting import Fit
from fastdemog._mortality.records import Records


def _is_held_back(fit: Fit) -> bool:
    """Under weak priors the posterior's log-likelihood averages k / 2 below the maximum, for k coefficients."""
    count = len(fit.coefficients.labels)
    return fit.maximum.log_likelihood - fit.sample.log_likelihood.mean() > count + 2


def cautions(records: Records, fits: Sequence[Fit], minimum_age: float) -> list[str]:
    found = []
    if failed := [fit.coefficients.model for fit in fits if not fit.sample.diagnostics.converged]:
        found.append(
            f"Not converged, and so not ranked: {listing(failed)}. An R-hat is above {LARGEST_R_HAT} or an effective "
            f"sample size below {LEAST_EFFECTIVE_SIZE}. Fit again with more --draws."
        )
    if held := [fit.coefficients.model for fit in fits if _is_held_back(fit)]:
        found.append(
            f"The posterior stays well below the maximum likelihood for {listing(held)}, which can raise the DIC. The "
            "priors suit ages in years: compare with AIC, and with a fit that has a larger --prior-scale."
        )
    if rising := [fit.coefficients.model for fit in fits if not fit.maximum.is_settled]:
        found.append(
            f"The likelihood was still rising when the search ended for {listing(rising)}, so AIC is too high."
        )
    youngest, oldest = records.observations.ages
    if youngest > max(0.2 * oldest, 1):
        found.append(
            f"Nobody is observed before age {youngest + minimum_age:.4g}, so life expectancy and survivorship from age "
            f"{minimum_age:g} rest on extrapolation. Consider --minimum-age {youngest + minimum_age:.4g}."
        )
    return found
