"""The studies of Colchero et al. (2019): the paper's claims judged from the run, and its Figs 3 to 6."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report import colchero_claims as claims
from fastdemog._report import colchero_figures as figures
from fastdemog._report.parts import Plot, Section, Table
from fastdemog._report.scenarios import grid_axes, stored_study

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_LABELLED, _NUMERIC = ("link", "adults", "mortality", "fecundity"), ("covariation", "shock_sd")
#: The size of shock for figures that show only one.
_FOCUS = 0.5
_VERDICTS = {"holds": "upheld", "in part": "upheld in part", "fails": "not upheld"}
_OURS = (
    "The paper's supplement was not available, so the schedules, links, shocks and starting population are fastdemog's "
    "own. A claim that fails here may hold with the authors' choices."
)
_COUNTS = (
    f"Counts are of the cases for / undecided / against a claim, where {claims.DECISIVE} standard errors decide. "
    "A claim is about the age model unless it names the stage model, which has one class of adults."
)
_JENSEN = (
    "Shocks have mean 0 on the link's scale, so they raise mean fecundity and lower mean survival. That alone can "
    "raise or lower growth, in either model."
)


def sections(result: "Dataset") -> list[Section]:
    if not _is_the_study(result):
        return []
    shocked = result.sel(shock_sd=result["shock_sd"] > 0)
    if not shocked.sizes["shock_sd"]:
        return []
    found = [_growth(result, shocked)] if "growth_density" in result and "expected_growth_mean" in result else []
    return found + ([_extinction(result, shocked)] if "extinction_probability" in result else [])


def _is_the_study(result: "Dataset") -> bool:
    if set(grid_axes(result)) != {*_LABELLED, *_NUMERIC}:
        return False
    model = stored_study(result)["model"]
    follows_grid = all(isinstance(model.get(key), dict) and model[key].get("axis") == key for key in _LABELLED)
    return (
        follows_grid
        and model.get("scale_to_growth") == 1
        and all(result[axis].dtype.kind in "iuf" for axis in _NUMERIC)
    )


def _judged(listed: Sequence[claims.Claim], shocked: "Dataset") -> tuple[list[str], Table]:
    links = [str(link) for link in shocked["link"].values]
    verdicts = {link: [claim.verdict(shocked.sel(link=link, drop=True)) for claim in listed] for link in links}
    answer = []
    for link, own in verdicts.items():
        counts = Counter(verdict.partition(":")[0] for verdict in own)
        rest = counts["unclear"] + counts["not tested"]
        found = ", ".join(f"{counts[word]} {text}" for word, text in _VERDICTS.items() if counts[word])
        answer.append(
            f"On the {link} link, of {len(listed)} claims from the paper: {found or 'none is decided'}"
            + (f"; this run cannot judge {rest}." if rest else ".")
        )
    rows = [[claim.text, *row] for claim, *row in zip(listed, *verdicts.values(), strict=True)]
    return answer, Table("", ["claim", *(f"{link} link" for link in links)], rows)


def _focus(shocked: "Dataset") -> float:
    return float(min(shocked["shock_sd"].values, key=lambda sd: abs(sd - _FOCUS)))


def _by_link(result: "Dataset") -> list[tuple[str, "Dataset"]]:
    return [(str(link), result.sel(link=link)) for link in result["link"].values]


def _ranges(shocked: "Dataset", columns: dict[str, "DataArray"]) -> Table:
    """Over the life histories, at one size of shock."""
    sd, rows = _focus(shocked), []
    axes = ("link", "adults", "covariation")
    for place in np.ndindex(*(shocked.sizes[axis] for axis in axes)):
        chosen = dict(zip(axes, place, strict=True))
        row: list[str | float] = [shocked[axis].values[k].item() for axis, k in zip(axes, place, strict=True)]
        for column in columns.values():
            values = column.isel(chosen).sel(shock_sd=sd).values
            values = values[np.isfinite(values)]
            row.append(f"{values.min():.3g} to {values.max():.3g}" if values.size else "–")
        rows.append(row)
    return Table(f"Ranges over the life histories, at a shock sd of {sd:g}", [*axes, *columns], rows)


def _growth(result: "Dataset", shocked: "Dataset") -> Section:
    (answer, table), sd = _judged(claims.GROWTH, shocked), _focus(shocked)
    caption = "The schedules, before fecundity is scaled to λ₁ = 1 for each pair of them."
    plots = [Plot("colchero-schedules", caption, partial(figures.schedules, result), (7.5, 3.2))]
    for link, own in _by_link(result):
        setting = f"{link} link, shock sd {sd:g}"
        plots += [
            Plot(
                f"colchero-densities-{link}",
                f"After the paper's Fig. 3 ({setting}): densities of mean growth in the age model, shaded by the "
                "Kullback–Leibler loss, and in the stage model (orange). Cells have their own scales and a line at 1.",
                partial(figures.densities, own.sel(shock_sd=sd)),
                (9.5, 4.3),
            ),
            Plot(
                f"colchero-accounting-{link}",
                f"After the paper's Fig. 4 ({link} link): growth, the components of its variance, and the distance "
                "from the stable structure, in the age model (thick) and the stage model (thin).",
                partial(figures.accounting, own),
                (9.5, 5.2),
            ),
            Plot(
                f"colchero-variance-{link}",
                f"After the paper's Fig. 5 ({setting}): the variance of growth under each covariation.",
                partial(figures.by_life_history, own["growth_variance_mean"].sel(shock_sd=sd), "Var[λ]"),
                (9.5, 3.8),
            ),
        ]
    columns = {"log λ_s": "log_growth_mean", "Var[λ]": "growth_variance_mean", "loss": "kullback_leibler_loss"}
    ranges = _ranges(shocked, {title: result[name] for title, name in columns.items() if name in result})
    symbols = "λ_e is the arithmetic mean of growth, and λ_s its geometric mean."
    return Section("Colchero et al. 2019: growth", answer, [table], plots, [_COUNTS, symbols, _OURS, _JENSEN], [ranges])


def _extinction(result: "Dataset", shocked: "Dataset") -> Section:
    (answer, table), sd, steps = _judged(claims.EXTINCTION, shocked), _focus(shocked), result.sizes["step"]
    plots = []
    for link, own in _by_link(result):
        plots += [
            Plot(
                f"colchero-extinction-{link}",
                f"After the paper's Fig. 6 ({link} link): mean size after {steps:,} steps and mean time to extinction, "
                "with survivors counted at the last step, in the age model (thick) and the stage model (thin).",
                partial(figures.extinction, own),
                (7.5, 5.2),
            ),
            Plot(
                f"colchero-risk-{link}",
                f"The share of populations extinct within {steps:,} steps ({link} link, shock sd {sd:g}).",
                partial(figures.by_life_history, claims.risk(own).sel(shock_sd=sd), "Share extinct"),
                (9.5, 3.8),
            ),
        ]
    ranges = _ranges(shocked, {"share extinct": claims.risk(result), "mean time": result["restricted_extinction_time"]})
    return Section("Colchero et al. 2019: extinction", answer, [table], plots, [_COUNTS, _OURS, _JENSEN], [ranges])
