"""When populations fall below a threshold, and how low they get."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from fastdemog._analyses.base import Analysis
from fastdemog._analyses.counted import Counted
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import refuse
from fastdemog._spec.base import Expression
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import LARGEST
from fastdemog._tape.graph import Operator
from fastdemog._variables import declare
from fastdemog_kernels import abundance

#: The curve has a value for every step.
MOST_STEPS = 10_000_000
#: The normal quantile of a 95% interval.
Z_95 = 1.959963984540054

_TIME = declare(
    "extinction_time",
    (),
    "the first step, from 1, after which counted abundance was below the threshold; NaN if it never was",
    per_sample=True,
)
_MINIMUM = declare("minimum_abundance", (), "the lowest counted abundance after any step", per_sample=True)
_FINAL = declare("final_abundance", (), "counted abundance after the last step", per_sample=True)
_PROBABILITY = declare("extinction_probability", ("step",), "the share of replicates extinct by the end of the step")
_LOWER = declare("extinction_probability_lower", ("step",), "lower end of its 95% Monte Carlo interval (Wilson's)")
_UPPER = declare("extinction_probability_upper", ("step",), "upper end of its 95% Monte Carlo interval (Wilson's)")
_CENSORED = declare("extinction_censored", (), "the number of replicates that were not extinct when the run ended")
_RESTRICTED = declare(
    "restricted_extinction_time", (), "mean time to extinction, with each censored replicate counted at the last step"
)
_RESTRICTED_SE = declare("restricted_extinction_time_se", (), "standard error of restricted_extinction_time")
_MEDIAN = declare(
    "median_extinction_time", (), "the first step by which half of all replicates were extinct; NaN if there is none"
)

_WATCH_LOWEST = Operator(abundance.watch_lowest, "pairwise")


class Extinction(Analysis):
    """Times to extinction or quasi-extinction, the cumulative risk, and minimum and final abundance."""

    #: A population is extinct once its counted abundance is strictly below this after a step.
    threshold: Expression = 1
    #: What an individual of each stage counts for. Left out, each counts for 1.
    weights: Sequence[Expression] | None = None

    def _build(self, simulation: Simulation, results: Results) -> None:
        loop = simulation.loop
        if loop.count > MOST_STEPS:
            problem = f"{loop.count:,} steps are above the limit of {MOST_STEPS:,} for an extinction curve"
            raise refuse("analysis.extinction", problem, "Use fewer steps.")
        place = "analysis.extinction.threshold"
        threshold = simulation.constants.evaluate(self.threshold, place)
        remedy = "Extinct means strictly below the threshold, so 1 asks for the loss of the last individual."
        simulation.constants.require(
            [threshold],
            sys.float_info.min,
            LARGEST,
            lambda _, value, __: (place, f"it is {value:.6g}, but must be a number above 0", remedy),
        )
        counted = Counted(simulation, self.weights, "analysis.extinction.weights")
        # Both carries hold still once the population is 0, so it does not matter whether its steps are then run.
        so_far, after = [loop.carry(math.inf), loop.carry(0)], counted.of(simulation.after)
        watched = simulation.graph.apply(_WATCH_LOWEST, [*so_far, after.total, after.exponent, threshold], 2)
        lowest, outlived = map(loop.update, so_far, watched)
        results.label(step=np.arange(1, loop.count + 1))
        results.per_replicate(_TIME, fn.where(fn.less(outlived, loop.count), outlived + 1, math.nan))
        results.per_replicate(_MINIMUM, lowest)
        results.per_replicate(_FINAL, counted.of(simulation.last).abundance)
        results.tally(_TIME.name, [outlived], loop.count)
        results.derive([_PROBABILITY, _LOWER, _UPPER, _CENSORED, _RESTRICTED, _RESTRICTED_SE, _MEDIAN], _summarise)


def _summarise(summary: Summary) -> dict[str, np.ndarray]:
    replicates, lost = float(summary.replicates), summary.tally(_TIME.name)[:, 0]
    steps = np.arange(1.0, lost.shape[1] + 1)
    extinct = lost.cumsum(axis=1)
    censored = replicates - extinct[:, -1]
    # Not a matrix product, whose rounding could depend on how many scenarios are finished together.
    mean = ((lost * steps).sum(axis=1) + censored * steps[-1]) / replicates
    squares = (lost * (steps - mean[:, None]) ** 2).sum(axis=1) + censored * (steps[-1] - mean) ** 2
    halved = 2 * extinct >= replicates
    return {
        _PROBABILITY.name: extinct / replicates,
        _LOWER.name: _wilson_lower(extinct, replicates),
        _UPPER.name: 1 - _wilson_lower(replicates - extinct, replicates),
        _CENSORED.name: censored,
        _RESTRICTED.name: mean,
        _RESTRICTED_SE.name: np.sqrt(squares / (replicates * (replicates - 1))),
        _MEDIAN.name: np.where(halved[:, -1], halved.argmax(axis=1) + 1, np.nan),
    }


def _wilson_lower(count: np.ndarray, total: float) -> np.ndarray:
    """In the form without a subtraction, which is exactly 0 for a count of 0."""
    spread = Z_95 * np.sqrt(count * (total - count) / total + Z_95**2 / 4)
    return count**2 / (total * (count + Z_95**2 / 2 + spread))
