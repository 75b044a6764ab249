"""The figures of the life-history study. Two need single replicates, which are simulated from the stored study."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.parts import COLOURS, legend
from fastdemog._report.scenarios import stored_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure
    from xarray import DataArray, Dataset

PARAMETERS = {
    "SJ": "Juvenile survival",
    "SA": "Adult survival",
    "rho": "Recruitment",
    "n_juvenile": "Juveniles' share",
    "n_adult": "Adults' share",
}
_PARAMETER_COLOURS = [COLOURS[index] for index in (0, 2, 4, 6, 5)]
#: The rows and the columns of a map.
MAP = ("adult_survival", "juvenile_survival")
#: What a figure may simulate: replicates of a life history, steps in all, and steps of the one trajectory.
_MOST_REPLICATES, _MOST_WORK, _MOST_STEPS = 1000, 10_000_000, 200


def life_histories(result: "Dataset", focus: dict[str, float]) -> "Dataset":
    """The means in one slice of the grid, arranged as a map."""
    names = ["variance_contribution", "asymptotic_contribution", "variance_error", "asymptotic_error"]
    return result[[f"{name}_mean" for name in names]].sel(focus).compute().sortby(list(MAP)).transpose(*MAP, ...)


def structure_share(part: "Dataset") -> np.ndarray:
    means = part["variance_contribution_mean"]
    structure = means.sel(parameter=["n_juvenile", "n_adult"])
    return (structure.sum("parameter", skipna=False) / means.sum("parameter", skipna=False)).values


def leading(contributions: "DataArray") -> np.ndarray:
    """The place in PARAMETERS of the largest contribution along the last dimension, or NaN if none is positive."""
    places = np.array([list(PARAMETERS).index(name) for name in contributions[contributions.dims[-1]].values])
    values = contributions.values
    return np.where(values.max(axis=-1) > 0, places[values.argmax(axis=-1)], np.nan)


def affordable_replicates(result: "Dataset", scenarios: int) -> int:
    run = stored_study(result)["run"]
    steps = scenarios * (run["steps"] + run.get("burn_in", 0))
    return int(min(result.attrs["replicates"], _MOST_REPLICATES, _MOST_WORK // steps))


def _simulate(result: "Dataset", where: dict[str, float], **options: Any) -> "Dataset":
    from fastdemog._api import run

    grid = {axis: result[axis].values.tolist() for axis in MAP} | where
    return run(stored_study(result), set=grid, **options).sel(where)


def trajectory(result: "Dataset", where: dict[str, float], figure: "Figure") -> None:
    steps = min(stored_study(result)["run"]["steps"], _MOST_STEPS)
    one = _simulate(result, where, replicates=1, steps=steps, keep="trajectories").isel(replicate=0)
    time, growth, abundance = (one[name].values for name in ("time", "growth", "abundance"))
    juvenile, adult, recruitment = one["rates"].sel(rate=["SJ", "SA", "rho"]).values.T
    staying, maturing = juvenile * (1 - where["maturation"]), juvenile * where["maturation"]
    asymptotic = (staying + adult + np.sqrt((staying - adult) ** 2 + 4 * maturing * recruitment)) / 2
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 3))
    relative = np.append(abundance, abundance[-1] * growth[-1]) / abundance[0]
    top.plot(np.append(time, time[-1] + 1), relative, "o-", color=COLOURS[-1], markersize=3)
    top.set(ylabel="Abundance (start = 1)", ylim=(0, None))
    bottom.axhline(1, color="0.75", linewidth=0.8)
    bottom.plot(time + 0.5, growth, "o-", color=COLOURS[0], markersize=3, label="Realised growth")
    bottom.plot(time + 0.5, asymptotic, "s--", color=COLOURS[1], markersize=3, label="Asymptotic growth, λ₁")
    bottom.set(xlabel="Time", ylabel="Growth over the step")
    bottom.legend(loc="lower center", bbox_to_anchor=(0.5, 0.97), ncols=2)
    figure.align_ylabels()


def contributions(part: "Dataset", figure: "Figure") -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    first, *others = _panels(figure, ["A  Structure's share", "B  Largest, transient", "C  Largest, asymptotic"])
    mesh = _map(first, part, 100 * structure_share(part), cmap="cividis", vmin=0, vmax=100)
    figure.colorbar(mesh, ax=first, location="bottom", label="% of the variance", shrink=0.9)
    colours = ListedColormap(_PARAMETER_COLOURS)
    for axes, name in zip(others, ("variance_contribution_mean", "asymptotic_contribution_mean"), strict=True):
        _map(axes, part, leading(part[name]), cmap=colours, vmin=-0.5, vmax=len(PARAMETERS) - 0.5)
    patches = [Patch(color=colour) for colour in _PARAMETER_COLOURS]
    legend(figure, patches, list(PARAMETERS.values()), loc="lower right", bbox_to_anchor=(1, 0.04), ncols=3)


def leaders(result: "Dataset", focus: dict[str, float], replicates: int, figure: "Figure") -> None:
    part = _simulate(result, focus, replicates=replicates, keep="replicates").sortby(list(MAP))
    first = leading(part["variance_contribution"].transpose(*MAP, "replicate", "parameter"))
    counts = [(first == place).sum(axis=-1) for place in range(len(PARAMETERS))]
    total = np.where(sum(counts), sum(counts), np.nan)
    titles = [
        f"{name}\n{count.sum() / max(np.nansum(total), 1):.1%}"
        for name, count in zip(PARAMETERS.values(), counts, strict=True)
    ]
    panels = _panels(figure, titles)
    for axes, count in zip(panels, counts, strict=True):
        mesh = _map(axes, part, 100 * count / total, cmap="cividis", vmin=0, vmax=100)
    figure.colorbar(mesh, ax=panels, label="% of replicates", pad=0.02, aspect=14)


def errors(part: "Dataset", figure: "Figure") -> None:
    values = np.array([part[name].values for name in ("asymptotic_error_mean", "variance_error_mean")])
    limit = np.abs(values[np.isfinite(values)]).max(initial=0.01)
    panels = _panels(figure, ["A  Asymptotic LTRE", "B  Transient LTRE"])
    for axes, error in zip(panels, values, strict=True):
        mesh = _map(axes, part, error, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(mesh, ax=panels, label="log(variance / summed contributions)")


def _panels(figure: "Figure", titles: list[str]) -> list["Axes"]:
    panels = list(figure.subplots(1, len(titles), sharex=True, sharey=True))
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(title, loc="left")
        axes.set(xlabel="Juvenile survival", facecolor="0.85")
        axes.locator_params(nbins=3 if len(titles) > 3 else 5, steps=[1, 2, 3, 5, 10])
    panels[0].set_ylabel("Adult survival")
    return panels


def _map(axes: "Axes", part: "Dataset", values: np.ndarray, **options: Any) -> "QuadMesh":
    rows, columns = (_edges(part[axis].values) for axis in MAP)
    return axes.pcolormesh(columns, rows, values, rasterized=True, **options)


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.025, 0.025])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])
