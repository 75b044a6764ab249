"""The density of mean growth, and what is lost by pooling adults (Colchero et al. 2019, Fig. 3)."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._analyses.basics import variance_over_time
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import InputError, refuse
from fastdemog._models.age import AgeModel
from fastdemog._spec.base import Flag, Number, whole
from fastdemog._spec.expressions import Objection
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._variables import Variable, declare

_BINS = ("growth_bin",)
_OWN = (
    declare("mean_growth", (), "arithmetic mean of realised growth over time", per_sample=True),
    declare("growth_bin_centre", _BINS, "the value of mean_growth at the middle of each bin"),
    declare("growth_density", _BINS, "density of mean_growth among the replicates that persisted"),
)
_POOLED = (
    declare("pooled_mean_growth", (), "mean_growth with one class of adults, in the same environment", per_sample=True),
    declare("pooled_growth_bin_centre", _BINS, "the value of pooled_mean_growth at the middle of each bin"),
    declare("pooled_growth_density", _BINS, "density of pooled_mean_growth among the replicates that persisted"),
)
_LOSS = declare(
    "kullback_leibler_loss",
    (),
    "information lost, in nats, by using pooled_mean_growth for mean_growth, with both taken to be normal",
)

#: A pilot has only eight replicates, so its standard deviation can be a third of the true one.
_PILOT_DEVIATIONS = 10
#: Growth that varies less than this is constant but for rounding.
_RESOLUTION = 1e-12


class GrowthDensity(Analysis):
    """A histogram of each replicate's mean growth. For an age model, also that of its pooled form, and the loss."""

    bins: Annotated[int, whole(2, 10_000)] = 100
    #: The lowest and the highest growth. Left out, a pilot run finds them for each scenario.
    limits: Sequence[Number] | None = None
    #: Whether to run the model with one class of adults too. Left out, it is run for age models.
    pooled: Flag | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.limits is not None and not (len(self.limits) == 2 and self.limits[0] < self.limits[1]):
            raise Objection("`limits` is not a lower and a higher number", "Give two, such as [0.9, 1.1].")
        return self

    def _build(self, simulation: Simulation, results: Results) -> None:
        results.label(growth_bin=range(1, self.bins + 1))
        self._histogram(simulation, results, _OWN)
        if isinstance(simulation.design.model, AgeModel) if self.pooled is None else self.pooled:
            self._histogram(_pooled(simulation), results, _POOLED)
            results.derive([_LOSS], _loss)

    def _histogram(self, simulation: Simulation, results: Results, variables: Sequence[Variable]) -> None:
        mean, centre, density = variables
        low, high = map(simulation.graph.node, self.limits or _likely_limits(simulation))
        value, width = _mean_growth(simulation), (high - low) / self.bins
        results.per_replicate(mean, value)
        results.tally(density.name, [fn.floor((value - low) / width)], self.bins)
        results.constant(centre.name, [low, width])
        results.derive([centre, density], partial(_density, variables))


def _mean_growth(simulation: Simulation) -> Node:
    return if_persisted(simulation, simulation.loop.moments([simulation.growth]).means[0]).item()


def _likely_limits(simulation: Simulation) -> tuple[Node, Node]:
    run = simulation.design.run
    pilot = simulation.pilot(burn_in=run.burn_in, steps=run.steps)
    value = _mean_growth(pilot)
    centre = fn.mean_of_lanes(value)
    between = fn.mean_of_lanes(fn.power(value - centre, 2))
    # Eight replicates can agree by chance. Their many steps give the variance that independent steps would have.
    within = fn.mean_of_lanes(if_persisted(pilot, variance_over_time(pilot, pilot.growth)).item()) / run.steps
    deviation = fn.sqrt(fn.maximum(between, within) if run.steps > 1 else between)
    reach = fn.maximum(deviation * _PILOT_DEVIATIONS, centre * (1e3 * _RESOLUTION))
    # A few survivors of the pilot say little of the spread, and none say nothing of the centre.
    known = fn.less(0.5, fn.mean_of_lanes(fn.finite(value)))
    return fn.where(known, fn.maximum(centre - reach, 0), 0.5), fn.where(known, centre + reach, 1.5)


def _pooled(simulation: Simulation) -> Simulation:
    design, dynamics, place = simulation.design, simulation.dynamics, "analysis.growth_density.pooled"
    if not isinstance(design.model, AgeModel):
        raise refuse(place, "only an age model has adults to pool", "Remove it.")
    model, initial, setting = design.model._with(adults="pooled"), design.run.initial, copy.copy(simulation.setting)
    young = len(model._stage_names()) - 1
    if dynamics.size == young + 1:
        return simulation
    if not isinstance(initial, str):
        numbers = sum(count for count in initial[young:] if not isinstance(count, str))
        adults = " + ".join([repr(numbers), *(f"({count})" for count in initial[young:] if isinstance(count, str))])
        setting.design = design.model_copy(update={"run": design.run._with(initial=[*initial[:young], adults])})
    try:
        return Simulation(setting, model=model)
    except InputError as error:
        problem = f"the study does not suit a model with one class of adults ({error})"
        raise refuse(place, problem, "Set it to false.") from None


def _density(variables: Sequence[Variable], summary: Summary) -> dict[str, np.ndarray]:
    mean, centre, density = (variable.name for variable in variables)
    counts, (low, width) = summary.tally(density)[:, 0], summary.constant(centre).T[:, :, None]
    return {
        centre: low + width * (np.arange(counts.shape[1]) + 0.5),
        density: counts / (width * summary.count(mean)[:, None]),
    }


def _loss(summary: Summary) -> dict[str, np.ndarray]:
    """Between normals, since histograms give infinity wherever one has a count and the other has none."""
    own, pooled = _OWN[0].name, _POOLED[0].name
    gap = np.abs(summary.mean(own) - summary.mean(pooled))
    variance, other = (np.maximum(summary.variance(name), _RESOLUTION**2) for name in (own, pooled))
    ratio = variance / other
    return {_LOSS.name: (ratio - 1 - np.log(ratio) + np.where(gap < _RESOLUTION, 0, gap**2) / other) / 2}
