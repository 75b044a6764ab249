"""The figures of a Monte Carlo LTRE."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.charts import grouped_bars, name_rows
from fastdemog._report.monte_carlo_terms import Cells, Terms
from fastdemog._report.parts import COLOURS, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CURVES = len(COLOURS)
MOST_PANELS = 3
_MOST_RATES = 12
_PERCENT = "% of the variance"
#: For a panel beside one whose colours mean something else.
_GREYS = ("0.25", "0.7")


def _bars(
    axes: "Axes", names: Sequence[str], values: np.ndarray, series: Sequence[str], colours: Sequence[str] = COLOURS
) -> None:
    handles = grouped_bars(axes, np.reshape(values, (len(names), len(series))), colours)
    name_rows(axes, [name.replace(" & ", " &\n") if len(name) > 34 else name for name in names], fontsize=8)
    axes.set_xlabel(_PERCENT)
    legend(axes, handles, series, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2, fontsize=8)


def _leading_rates(terms: Terms, most: int) -> np.ndarray:
    sizes = np.diag(terms.shares.values[-1]).reshape(len(terms.lags), -1).sum(axis=0)
    return np.sort(np.argsort(-sizes, kind="stable")[:most])


def surfaces(terms: Terms, response: str, figure: "Figure") -> None:
    part, lags = terms.part, terms.lags[:MOST_PANELS]
    along = (part["surface_value"] - part["surface_centre"]).values
    effects, rates = part["sensitivity_surface"].values[-1], _leading_rates(terms, MOST_CURVES)
    widths = along[:, -2] - along[:, 1]
    spreads = [width for width in widths[rates] if width > 0] or [1.0]
    # Rates in unlike units cannot share an axis.
    alike = max(spreads) <= 2.5 * np.median(spreads)
    panels = figure.subplots(1, len(lags), sharey=True, squeeze=False)[0]
    for lag, axes in zip(lags, panels, strict=True):
        handles = []
        for k, rate in enumerate(rates):
            x = along[rate] if alike else along[rate] / (widths[rate] or np.ptp(along[rate]) or 1)
            handles += axes.plot(x, effects[lag, rate], color=COLOURS[k])
            rug = np.full(len(x), 0.012 + 0.018 * k)
            axes.plot(x, rug, "|", color=COLOURS[k], markersize=3, transform=axes.get_xaxis_transform())
        axes.margins(y=0.22)
        axes.locator_params(axis="x", nbins=6)
        axes.set_title(f"Lag {lag}" if lag else "Direct (lag 0)")
        axes.set_xlabel("rate less its mean" + ("" if alike else ", over its 95% range"))
    panels[0].set_ylabel(f"effect on {response}")
    legend(figure, handles, [terms.rates[rate] for rate in rates], loc="outside lower center", ncols=4)


def shares(terms: Terms, figure: "Figure") -> None:
    left, *others = figure.subplots(1, min(len(terms.rates), 2), squeeze=False)[0]
    pairs = terms.shares.largest(10, 0)
    _bars(
        left,
        [terms.shares.name(pair) for pair in pairs],
        np.array([terms.shares.of(p) for p in pairs]),
        terms.fits,
        _GREYS,
    )
    left.set_title("A. Largest variances and covariances")
    for axes in others:
        _pairs_of_rates(terms, axes)


def _pairs_of_rates(terms: Terms, axes: "Axes") -> None:
    rates = _leading_rates(terms, _MOST_RATES)
    count, lags = len(terms.rates), len(terms.lags)
    by_rate = terms.shares.values[-1].reshape(lags, count, lags, count).sum(axis=(0, 2))
    correlation = terms.part["term_correlation"].values[0, :, 0]
    for column, row in itertools.combinations(range(len(rates)), 2):
        a, b = rates[row], rates[column]
        if np.isfinite(r := correlation[a, b]):
            colour = COLOURS[4] if r > 0 else COLOURS[1]
            axes.scatter(column, row, s=abs(r) * 40_000 / max(len(rates), 5) ** 2, color=colour, linewidths=0)
            axes.text(column, row, f"{round(2 * by_rate[a, b], 1) + 0:.1f}", ha="center", va="center", fontsize=7)
    names = [terms.rates[rate] for rate in rates]
    axes.set_xticks(range(len(names) - 1), names[:-1], rotation=60, ha="right", fontsize=8)
    axes.set_yticks(range(1, len(names)), names[1:], fontsize=8)
    axes.set(xlim=(-0.6, len(names) - 1.4), ylim=(len(names) - 0.4, 0.4), title="B. Pairs of rates")


def drivers(terms: Terms, figure: "Figure") -> None:
    left, right = figure.subplots(1, 2, sharey=True)
    origins, split = terms.by_origin(), terms.by_drivers()
    pairs = origins.largest(6, 0)
    names = [origins.name(pair) for pair in pairs]
    _bars(left, names, np.array([origins.of(pair)[:2] for pair in pairs]), ["drivers", "unexplained"], _GREYS)
    sources = split.largest(5, 0)
    values = np.array([[Cells(origins.names, split.of(source)).of(pair) for source in sources] for pair in pairs])
    _bars(right, names, values, [split.name(source) for source in sources])
    left.set_title("A. Drivers and the unexplained")
    right.set_title("B. By driver")


def residuals(terms: Terms, response: str, figure: "Figure") -> None:
    from statistics import NormalDist

    left, right = figure.subplots(1, 2, sharey=True)
    fitted, errors = terms.part["pilot_fitted"].values, terms.part["pilot_residual"].values
    handles = []
    for x, y, colour in zip(fitted, errors, COLOURS, strict=False):
        handles += left.plot(x, y, ".", color=colour, markersize=3, alpha=0.7)
        ordered = np.sort(y[np.isfinite(y)])
        scores = [NormalDist().inv_cdf((k + 0.5) / len(ordered)) for k in range(len(ordered))]
        right.plot(scores, ordered, ".", color=colour, markersize=3)
    left.axhline(0, color="0.3", linewidth=0.7)
    left.set(xlabel=f"fitted {response}", ylabel="residual")
    right.set_xlabel("normal quantile")
    legend(right, handles, terms.fits, loc="upper left", markerscale=3)
