"""The distribution of an integral model's trait."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fastdemog._report.charts import name_panel
from fastdemog._report.parts import COLOURS, Plot, Section, Table, legend
from fastdemog._report.scenarios import Parts, scenarios, selection_notes, stored_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

_MOST_SCENARIOS = 4


def sections(result: "Dataset") -> list[Section]:
    model, parts = stored_study(result)["model"], scenarios(result, _MOST_SCENARIOS)
    trait = model["trait"]["name"]
    stages = [stage for stage in model["stages"] if stage not in model.get("without_trait", ())][: len(COLOURS)]
    rows = [(name, stage, *_moments(part, stage)) for name, part in parts for stage in stages]
    known = [row for row in rows if math.isfinite(row[3])]
    if not known:
        return [Section("Trait distribution", ["No finished replicate has individuals with the trait throughout."])]
    name, stage, share, mean, sd = max((row for row in known if row[0] == known[0][0]), key=lambda row: row[2])
    answer = (
        f"Over time{f' ({name})' if name else ''}, {share:.1%} of the population is in the stage {stage}, "
        f"where {trait} has mean {mean:.4g} and standard deviation {sd:.3g}."
    )
    skipped = 0 if name else 1
    header = ("scenario", "stage", "share", f"mean {trait}", f"sd of {trait}")
    table = Table("Averages over steps and replicates", header[skipped:], [row[skipped:] for row in rows])
    caption = "The mean distribution over time, and the stable one at the mean rates (dashed); and reproductive value."
    draw = functools.partial(_draw, parts, stages, trait)
    plot = Plot("trait-distribution", caption, draw, (7.5, 0.8 + 2.4 * len(parts)))
    return [Section("Trait distribution", [answer], [table], [plot], selection_notes(result, _MOST_SCENARIOS))]


def _moments(part: "Dataset", stage: str) -> tuple[float, float, float]:
    shares, points = part.trait_share_mean.sel(stage=stage).values, part.trait.values
    total = float(shares.sum())
    if not total > 0:
        return total, math.nan, math.nan
    mean = float(shares @ points) / total
    return total, mean, math.sqrt(shares @ (points - mean) ** 2 / total)


def _draw(parts: Parts, stages: Sequence[str], trait: str, figure: "Figure") -> None:
    for (name, part), (left, right) in zip(parts, figure.subplots(len(parts), 2, squeeze=False), strict=True):
        points, lines = part.trait.values, []
        width = np.diff(points)[0]
        for stage, colour in zip(stages, COLOURS, strict=False):
            own = part.sel(stage=stage)
            lines += left.plot(points, own.trait_share_mean / width, color=colour, linewidth=3, alpha=0.45)
            left.plot(points, own.trait_stable_share / width, color=colour, linestyle="--", linewidth=0.9)
            right.plot(points, own.trait_reproductive_value, color=colour)
        left.set(xlabel=trait, ylabel=f"share per unit of {trait}", ylim=(0, None))
        name_panel(left, name)
        right.set(xlabel=trait, ylabel="reproductive value", ylim=(0, None))
        legend(left, lines, stages)
