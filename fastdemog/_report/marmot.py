"""The marmot study of Maldonado-Chaparro et al. (2018) beside its published numbers."""

from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.monte_carlo_terms import Terms
from fastdemog._report.parts import Section, Table
from fastdemog._report.scenarios import scenario_count, scenarios, stored_study
from fastdemog._study.loading import load_study

if TYPE_CHECKING:
    from xarray import Dataset

_CLIMATE = {"T_winter", "T_spring", "snow_free_day"}
#: Two terms, and their published share in the linear fit and the GAM.
_SHARES = {
    ("survival", "survival"): (59, 65),
    ("reproduction", "reproduction"): (37, 37),
    ("reproduction (lag 1)", "reproduction (lag 1)"): (7, 9),
    ("survival", "reproduction"): (-7, -8),
}
_R_SQUARED = (97.5, 99.5)
#: The paper has no figure for this; it is from the authors' script.
_R_SQUARED_WITHOUT_LAG = 91.1
_PAIR_BY_ORIGIN = {"climate": -20, "unexplained": 10}
_NET_TEMPERATURE = 2


def sections(result: "Dataset") -> list[Section]:
    if "winter_growth_J" not in result["rate"].values or scenario_count(result) > 1 or result.sizes["lag"] != 2:
        return []
    ours, theirs = load_study(stored_study(result)), load_study("marmot2018")
    options = stored_study(result)["analysis"]["monte_carlo_ltre"]
    terms = Terms(scenarios(result)[0][1])
    if (
        set(terms.rates) != set(theirs._rate_names())
        or (options["response"], options["log"]) != ("realised", True)
        or np.isnan(terms.r_squared).any()
    ):
        return []
    rows = _rows(terms)
    survival, reproduction, delayed, _ = (terms.shares.of(_pair(terms, names))[-1] for names in _SHARES)
    published = [share[len(terms.fits) - 1] for share in _SHARES.values()]
    answer = (
        f"In the {terms.fits[-1]} fit, survival makes {survival:.0f}% of the variance of log growth, reproduction "
        f"{reproduction:.0f}% and the previous year's reproduction {delayed:.0f}%. The paper has {published[0]}%, "
        f"{published[1]}% and {published[2]}%."
    )
    notes = ["The paper's linear shares are smaller than ours also when its years are resampled; we do not know why."]
    if (ours.model, ours.parameters) != (theirs.model, theirs.parameters):
        notes.append("This study's model differs from the one that the published numbers are for.")
    elif (ours.rates, ours.correlations) == (theirs.rates, theirs.correlations):
        notes.append("The paper resamples 37 observed years. This study draws normal variates with their moments.")
    table = Table("% of the variance of log growth", ["", "fastdemog", "published"], rows)
    return [Section("Marmots of Maldonado-Chaparro et al. 2018", [answer], [table], notes=notes)]


def _pair(terms: Terms, names: tuple[str, str]) -> tuple[int, int]:
    return terms.names.index(names[0]), terms.names.index(names[1])


def _rows(terms: Terms) -> list[list[str | float]]:
    without_lag = 100 * terms.part["r_squared_by_lag"].values[0, 0]
    rows = [("R², linear, no lag (authors' script)", without_lag, _R_SQUARED_WITHOUT_LAG)]
    rows += [(f"R², {fit}, lag 1", terms.r_squared[k], _R_SQUARED[k]) for k, fit in enumerate(terms.fits)]
    for k, fit in enumerate(terms.fits):
        for names, published in _SHARES.items():
            pair = _pair(terms, names)
            rows.append((f"{fit}: {terms.shares.name(pair)}", terms.shares.of(pair)[k], published[k]))
    if "source_share" in terms.part and set(terms.part["source"].values[:-1]) == _CLIMATE:
        split = terms.by_origin().of(_pair(terms, ("survival", "reproduction")))
        rows += [(f"survival & reproduction: {key}", split[k], x) for k, (key, x) in enumerate(_PAIR_BY_ORIGIN.items())]
        rows.append(("climate, net (published: temperature)", terms.by_drivers().values.sum(), _NET_TEMPERATURE))
    return [[name, round(float(value), 1), published] for name, value, published in rows]
