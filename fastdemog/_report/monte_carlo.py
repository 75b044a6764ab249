"""The Monte Carlo LTRE: shares by rate and lag, their drivers, and how far to trust the fits."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._errors import listing
from fastdemog._regression.additive import Status
from fastdemog._report import monte_carlo_figures as figures
from fastdemog._report.monte_carlo_terms import FIT_NAMES, Cells, Terms
from fastdemog._report.parts import Plot, Section, Table
from fastdemog._report.scenarios import scenario_count, scenarios, selection_notes, stored_study

if TYPE_CHECKING:
    from xarray import Dataset

_TITLE = "Monte Carlo LTRE"
_PAPER = "Maldonado-Chaparro et al. 2018"
_MOST_IN_FULL = 3
#: A term of which the others explain more than this has an unstable share.
_NEARLY_COLLINEAR = 0.95


def sections(result: "Dataset") -> list[Section]:
    study = stored_study(result)
    options = study["analysis"]["monte_carlo_ltre"]
    response = "log " * options["log"] + ("realised growth" if options["response"] == "realised" else "λ₁")
    found = [_overview(result, response)] if scenario_count(result) > 1 else []
    for name, part in scenarios(result, _MOST_IN_FULL if scenario_count(result) <= _MOST_IN_FULL else 1):
        terms, where = Terms(part), f" ({name})" if name else ""
        if np.isnan(terms.r_squared).any():
            found.append(Section(_TITLE + where, [_why_missing(part, response)]))
            continue
        persisted = terms.steps / (study["run"]["steps"] - int(part["longest_lag"][-1]))
        found.append(_shares(terms, response, where, study["run"]["replicates"] - int(persisted)))
        found += [_drivers(terms, where)] if "source_share" in part else []
        found.append(_adequacy(terms, response, where))
    return found


def _why_missing(part: "Dataset", response: str) -> str:
    if part["regression_steps"].isnull():
        return "This scenario is not finished."
    if part["response_variance"] == 0:
        return f"There is nothing to decompose: {response} does not vary."
    return f"Too few steps are left to fit: only replicates that persist, with finite {response} throughout, count."


def _overview(result: "Dataset", response: str) -> Section:
    rows: list[list[str | float]] = []
    for name, part in scenarios(result):
        terms = Terms(part)
        shares = Cells(terms.names, terms.shares.values[-1])
        leader = [(shares.name(pair), _rounded(shares.of(pair))) for pair in shares.largest(1)] or [("–", np.nan)]
        rows.append([name, *map(_rounded, terms.r_squared), *leader[0]])
    header = ["scenario", *(f"R², {FIT_NAMES[fit]}" for fit in result["fit"].values), "largest term", "its share"]
    table = Table(f"% of the variance of {response}", header, rows)
    return Section(f"{_TITLE} by scenario", [], [table], notes=selection_notes(result))


def _rounded(percent: np.ndarray | float, digits: int = 1) -> float:
    return round(float(percent), digits)


def _share_rows(cells: Cells, most: int, digits: int = 1) -> list[list[str | float]]:
    pairs = cells.largest(most, 0.5 / 10**digits)
    return [[cells.name(pair), *(_rounded(share, digits) for share in cells.of(pair))] for pair in pairs]


def _shares(terms: Terms, response: str, where: str, lost: int) -> Section:
    cells, pairs = terms.shares, terms.shares.largest(8)
    fits = f"the linear fit explains {terms.r_squared[0]:.1f}%"
    fits += f" and the GAM {terms.r_squared[-1]:.1f}%" * (len(terms.fits) > 1)
    lags = f"lags up to {terms.lags[-1]}" if terms.lags[-1] else "no lags"
    answer = [f"Of the variance of {response} in {terms.steps:,.0f} steps, with {lags}, {fits}."]
    if pairs:
        leaders = [f"{cells.name(p)} ({cells.of(p)[-1]:.1f} ± {max(terms.error(p), 0.1):.1f}%)" for p in pairs[:4]]
        answer.append(f"The largest shares in the {terms.fits[-1]} fit: {'; '.join(leaders)}.")
    rows = [[*row, _rounded(terms.error(pair), 2)] for row, pair in zip(_share_rows(cells, 8), pairs, strict=True)]
    others = terms.r_squared - sum(cells.of(pair) for pair in pairs)
    rows += [
        ["all others", *map(_rounded, others), np.nan],
        ["residual", *map(_rounded, 100 - terms.r_squared), np.nan],
    ]
    title = '% of the variance; "&" is a covariance, and ± a rough standard error that takes steps as independent'
    tables = [Table(title, ["term", *terms.fits, "±"], rows)]
    if "lag_group_share" in terms.part:
        groups = terms.cells("lag_group_share", "rate_group")
        tables.append(Table("The same by group", ["group", *terms.fits], _share_rows(groups, 8)))
    notes = _term_notes(terms)
    notes += [f"{lost:,} replicates died out or had an infinite response, and are left out."] * (lost > 0)
    plots = [
        Plot(
            "sensitivity-surfaces",
            f"As Fig. 1 of {_PAPER}: each rate's effect in the {terms.fits[-1]} fit, for at most {figures.MOST_CURVES} "
            f"rates and {figures.MOST_PANELS} lags. The marks along the axis are each rate's quantiles.",
            partial(figures.surfaces, terms, response),
        ),
        Plot(
            "lag-shares",
            f"As Fig. 2 of {_PAPER}. A: shares of the variance of {response}. B: a dot's area is the size of two "
            "rates' correlation (blue: positive, orange: negative), and its number is their share in %, over all lags.",
            partial(figures.shares, terms),
            (9, 4.8),
        ),
    ]
    details = [Table("The larger shares, in %", ["term", *terms.fits], _share_rows(cells, 40))]
    return Section(_TITLE + where, answer, tables, plots, notes, details)


def _named(terms: Terms, chosen: np.ndarray) -> str:
    """Terms by name; a rate that is chosen at every lag stands once."""
    by_lag = chosen.reshape(len(terms.lags), -1)
    always = by_lag.all(axis=0)
    some = [f"{terms.rates[rate]} (lag {lag})" for lag, rate in np.argwhere(by_lag & ~always)]
    return listing([*(terms.rates[k] for k in np.flatnonzero(always)), *some])


def _term_notes(terms: Terms) -> list[str]:
    status = terms.by_term("term_status")
    aliased = status == Status.COLLINEAR
    unstable = ((terms.by_term("term_collinearity") > _NEARLY_COLLINEAR) & (status == Status.FITTED)).any(axis=0)
    kinds = {
        "Constant, and so with a share of 0: {}.": status[0] == Status.CONSTANT,
        "Left out, because earlier terms determine them and take their share: {}.": aliased[0],
        "Left out of the GAM, as functions of another term that takes their share: {}.": aliased[-1] & ~aliased[0],
        "Nearly collinear: {}. The shares of these terms, and sums of absolute shares, are unstable: read their sum "
        "as a group.": unstable,
    }
    return [text.format(_named(terms, chosen)) for text, chosen in kinds.items() if chosen.any()]


def _drivers(terms: Terms, where: str) -> Section:
    origins, split = terms.by_origin(), terms.by_drivers()
    driven, unexplained, mixed = origins.values.sum(axis=(1, 2))
    answer = f"In the linear fit the drivers make a net {driven:.1f}% of the variance, "
    answer += f"and variation in the rates that they do not explain makes {unexplained:.1f}%."
    answer += f" The covariance of the two across lags makes {mixed:.1f}%." * bool(abs(mixed) >= 0.5)
    net = Cells(split.names, split.values.sum(axis=(0, 1))[None])
    rows = [row[:3] for row in _share_rows(origins, 6)]
    caption = f"As Fig. 3 of {_PAPER}: the largest linear shares, split by the source of the rates' variation."
    return Section(
        "Environmental drivers" + where,
        [answer],
        [Table("% of the variance", ["term", "drivers", "unexplained"], rows)],
        [Plot("driver-shares", caption, partial(figures.drivers, terms), (9, 4.8))],
        details=[Table("Net % of the variance, over all terms", ["driver", "share"], _share_rows(net, 20))],
    )


def _adequacy(terms: Terms, response: str, where: str) -> Section:
    part = terms.part
    by_lag = 100 * part["r_squared_by_lag"].values.T
    rows: list[list[str | float]] = [
        [f"R², lags up to {lag} (%)", *(_rounded(r, 2) for r in row)] for lag, row in enumerate(by_lag)
    ]
    tables = []
    if "interaction_share" in part:
        rows.append(["R² with interactions (%)", *(_rounded(100 * r, 2) for r in part["r_squared_with_interactions"])])
        listed = _share_rows(terms.cells("interaction_share"), 5, digits=2)
        tables += [Table("Points of R² that one interaction adds", ["pair", *terms.fits], listed)] * bool(listed)
    diagnostics = {
        "residual_skewness": "residual skewness",
        "residual_kurtosis": "residual excess kurtosis",
        "residual_spread_trend": "correlation of |residual| with the fit",
    }
    rows += [[label, *(_rounded(x, 2) for x in part[name].values)] for name, label in diagnostics.items()]
    notes = []
    if (gain := by_lag[-1, -1] - terms.r_squared[-1]) >= 1:
        notes.append(f"Longer lags would explain {gain:.1f} points more: consider raising `lags`.")
    if terms.r_squared[-1] < 90:
        notes.append(
            f"{100 - terms.r_squared[-1]:.0f}% is unexplained. Longer lags, interactions, demographic stochasticity "
            "and parameters that differ between replicates can each leave such a residual."
        )
    count = int(part["pilot_residual"][0].count())
    caption = f"Residuals at {count} steps of a pilot run, which were not used to fit the coefficients."
    plot = Plot("ltre-residuals", caption, partial(figures.residuals, terms, response), (7.5, 3.2))
    tables.insert(0, Table(f"R² by lag, and residuals at {count} further steps", ["", *terms.fits], rows))
    return Section("How well the regression fits" + where, [], tables, [plot], notes)
