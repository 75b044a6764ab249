"""A fan for a result that stored none, from its first replicates simulated again."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.abundance import Fan, draw_fans, fan_size
from fastdemog._report.parts import Plot
from fastdemog._report.scenarios import Parts, spread_evenly
from fastdemog._report.wording import counted_abundance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STEPS, _MOST_SCENARIOS = 20_000, 6
_FEWEST_REPLICATES, _MOST_REPLICATES = 40, 2000
_NANOSECONDS = 1e9


def replayed_fans(study: dict[str, Any], parts: Parts) -> list[Plot]:
    """Nothing where that would take long. The simulation waits until the plot is drawn."""
    run, options = study["run"], study["analysis"]["extinction"]
    chosen = [parts[k] for k in spread_evenly(len(parts), _MOST_SCENARIOS)]
    if run["burn_in"] + run["steps"] > _MOST_STEPS or any(
        axis not in parts[0][1].coords for axis in study.get("grid", {})
    ):
        return []

    def draw(figure: "Figure") -> None:
        fans, count = _simulate(study, options.get("weights"), chosen)
        draw_fans(figure, fans, options["threshold"])
        figure.suptitle(f"The first {count:,} replicates", fontsize="medium")

    caption = (
        f"Quantiles of {counted_abundance(study, 'extinction')}, from replicates simulated again. To store those of "
        "a whole run, add the analysis `abundance`."
    )
    return [Plot("abundance", caption, draw, fan_size(len(chosen)))]


def _simulate(stored: dict[str, Any], weights: Any, parts: Parts) -> tuple[list[Fan], int]:
    import xarray

    from fastdemog._job import Unit
    from fastdemog._spec.grid import strides
    from fastdemog._study.job import StudyJob
    from fastdemog._study.study import Study

    def job_of(replicates: int) -> StudyJob:
        run = stored["run"] | {"replicates": min(replicates, stored["run"]["replicates"]), "keep": "summary"}
        return StudyJob(Study._from(stored | {"run": run, "analysis": {"abundance": {"weights": weights}}}))

    job = job_of(_MOST_REPLICATES)
    affordable = int(_NANOSECONDS / len(parts) / max(program.nanoseconds()[1] for program in job.programs.values()))
    if affordable < job.layout.replicates:
        job = job_of(max(affordable, _FEWEST_REPLICATES))
    fans, grid, count = [], job.study.grid, job.layout.replicates
    labels = {name: job.layout.coordinates[name] for name in ("census", "quantile")}
    for name, part in parts:
        number = sum(list(grid[axis]).index(part[axis].item()) * stride for axis, stride in strides(grid).items())
        unit = Unit(range(number, number + 1), 0, count)
        found = job.finish(unit.scenarios, job.compute(unit, np.zeros(1, np.int64)).partial)
        fans.append((name, xarray.DataArray(found["abundance_quantile"][0], labels, tuple(labels))))
    return fans, count
