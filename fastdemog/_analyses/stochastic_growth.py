"""The stochastic growth rate with its error, and Tuljapurkar's small-noise approximation of it."""

import functools
import math
from typing import Literal

import numpy as np

from fastdemog._analyses import small_noise
from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._analyses.basics import LOG_GROWTH
from fastdemog._analyses.snapshots import log_abundance_at_ends
from fastdemog._engine.constants import uncertain_names
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import refuse
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._variables import declare

_MOST_BATCHES = 32
#: With this many replicates their own spread gives the error, and that holds under any autocorrelation.
_ENOUGH_REPLICATES = 20

_GROWTH = declare("log_stochastic_growth", (), "log λ_s: mean log growth per step of the replicates that never hit 0")
_ERROR = declare("log_stochastic_growth_se", (), "standard error of log_stochastic_growth")
_MEAN_MATRIX = declare("log_mean_matrix_growth", (), "log λ₁ of the mean matrix")
_SMALL_NOISE = declare("log_tuljapurkar_growth", (), "Tuljapurkar's approximation of log λ_s, for independent steps")


class StochasticGrowth(Analysis):
    """log λ_s with its standard error, log λ₁ of the mean matrix, and Tuljapurkar's approximation."""

    #: Of the covariances among a set of n matrices or rows. "n" gives those of what is simulated; popbio uses "n-1".
    divisor: Literal["n", "n-1"] = "n"

    def _build(self, simulation: Simulation, results: Results) -> None:
        uncertain = bool(uncertain_names(simulation.design) or simulation.design.model._draws())
        results.reduced("batch_variance", if_persisted(simulation, _variance_by_batches(simulation)))
        results.derive([_GROWTH, _ERROR], functools.partial(_estimate, uncertain))
        picker, inflation = small_noise.lone_picker(simulation), 1.0
        if self.divisor == "n-1":
            if picker is None or picker.count == 1:
                problem = '"n-1" is for a study whose only noise is a choice among several matrices or rows of a table'
                raise refuse("analysis.stochastic_growth.divisor", problem, "Remove it.")
            inflation = picker.count / (picker.count - 1)
        if uncertain:
            # Each replicate has a mean matrix of its own, and pooling them would pass parameters off as noise.
            value, *sums = [simulation.graph.node(math.nan)] * 4
        elif picker is None:
            value, *sums = small_noise.simulated_moments(simulation)
        else:
            value, *sums = small_noise.exact_moments(simulation, picker)
        results.constant("small_noise_reference", [value, simulation.graph.node(inflation)])
        results.reduced("small_noise_sums", sums)
        results.derive([_MEAN_MATRIX, _SMALL_NOISE], _approximate)


def _variance_by_batches(simulation: Simulation) -> Node:
    """The variance of a replicate's log growth, from that of consecutive batches of its steps."""
    loop, steps = simulation.loop, simulation.loop.count
    count = min(math.isqrt(steps), _MOST_BATCHES)
    if count < 2:
        return simulation.graph.node(math.nan)
    ends = log_abundance_at_ends(loop, simulation.after, fn.floor(loop.index * count / steps), count)
    lengths = np.diff([-(-k * steps // count) for k in range(count + 1)]).tolist()
    gaps = [
        (end - start - simulation.log_growth * length) * length**-0.5
        for start, end, length in zip([simulation.first.log_abundance, *ends[:-1]], ends, lengths, strict=True)
    ]
    return fn.dot(gaps, gaps) / ((count - 1) * steps)


def _estimate(uncertain: bool, summary: Summary) -> dict[str, np.ndarray]:
    count, between = summary.count(LOG_GROWTH.name), summary.variance(LOG_GROWTH.name)
    within = summary.mean("batch_variance")
    # Batches of one replicate cannot see the parameters that differ between replicates.
    variance = np.where(uncertain | (count >= _ENOUGH_REPLICATES) | np.isnan(within), between, within)
    return {_GROWTH.name: summary.mean(LOG_GROWTH.name), _ERROR.name: np.sqrt(variance / count)}


def _approximate(summary: Summary) -> dict[str, np.ndarray]:
    reference, inflation = summary.constant("small_noise_reference").T
    count, gaps, squares = summary.mean("small_noise_sums").T
    mean, variance = reference + gaps / count, np.maximum(squares / count - (gaps / count) ** 2, 0) * inflation
    return {_MEAN_MATRIX.name: np.log(mean), _SMALL_NOISE.name: np.log(mean) - variance / (2 * mean**2)}
