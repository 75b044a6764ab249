"""Quantiles of abundance through time, from histograms that add up over any split of the replicates.

A census has bins of log abundance that widen with their distance from a centre, which a pilot run places. Small whole
numbers have a bin each, before those.
"""

import functools
import math
from collections.abc import Sequence
from typing import Annotated, TypeVar

import numpy as np
from pydantic import AfterValidator

from fastdemog._analyses.base import Analysis
from fastdemog._analyses.counted import Counted
from fastdemog._analyses.snapshots import log_abundance_at_ends
from fastdemog._engine.population import Population
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.simulation import Simulation
from fastdemog._spec.base import Expression, Number, distinct
from fastdemog._spec.expressions import Objection
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._tape.tables import choose
from fastdemog._variables import declare

_MOST_CENSUSES = 100
_MOST_QUANTILES = 200
#: Whole numbers below this are counted exactly.
_EXACT = 200
#: Bin k from the centre ends at a distance of unit × (exp(k / _FINENESS) − 1). There are _SIDE on each side.
_FINENESS, _SIDE = 40, 400
#: The middle bin holds what differs from the centre by rounding alone, such as a population without noise.
_ROUNDING = 1e-7
_Values = TypeVar("_Values", Node, np.ndarray)

_QUANTILE = declare(
    "abundance_quantile",
    ("census", "quantile"),
    "quantile over all replicates, extinct ones too, of counted abundance after `census` steps",
)


def _probabilities(given: Sequence[float]) -> Sequence[float]:
    if len(given) > _MOST_QUANTILES:
        raise Objection(f"there are {len(given):,}, above the limit of {_MOST_QUANTILES}", "Ask for fewer.")
    for value in given:
        if not 0 < value < 1:
            raise Objection(f"{value} is not between 0 and 1", "Write the 5% quantile as 0.05.")
    return distinct(tuple(sorted(given)))


class Abundance(Analysis):
    """Quantiles of abundance at the start and after up to 100 evenly spaced steps."""

    quantiles: Annotated[Sequence[Number], AfterValidator(_probabilities)] = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
    #: What an individual of each stage counts for. Left out, each counts for 1.
    weights: Sequence[Expression] | None = None

    def _build(self, simulation: Simulation, results: Results) -> None:
        run, loop = simulation.design.run, simulation.loop
        interval = -(-run.steps // _MOST_CENSUSES)
        censuses = [*range(0, run.steps, interval), run.steps]
        whole = run.demographic_stochasticity and not any(isinstance(x, str) or x % 1 for x in self.weights or ())
        exact, counted = _EXACT * whole, self._counted(simulation)
        size, centres = exact + 2 * _SIDE + 1, self._centres(simulation, interval, len(censuses), exact)
        stretch = fn.floor(loop.index / interval)
        is_census = fn.equal(fn.minimum((stretch + 1) * interval, run.steps), loop.index + 1)
        place = _bin(counted.of(simulation.after), choose(stretch, [centres[1:]])[0], exact)
        results.label(census=censuses, quantile=self.quantiles)
        results.tally("first_census", [_bin(counted.of(simulation.first), centres[0], exact)], size)
        results.tally("censuses", [fn.where(is_census, stretch * size + place, -1.0)], size * len(censuses[1:]), loop)
        results.constant("census_centres", centres)
        results.constant("census_ceiling", self._ceiling(simulation))
        results.derive([_QUANTILE], functools.partial(_quantiles, np.array(self.quantiles), exact))

    def _counted(self, simulation: Simulation) -> Counted:
        return Counted(simulation, self.weights, "analysis.abundance.weights")

    def _centres(self, simulation: Simulation, interval: int, count: int, exact: int) -> list[Node]:
        """The pilot's mean log abundance at each census, or the last such where none of its populations is left."""
        pilot = simulation.pilot(burn_in=simulation.design.run.burn_in, steps=simulation.loop.count)
        counted, stretch = self._counted(pilot), fn.floor(pilot.loop.index / interval)
        later = log_abundance_at_ends(pilot.loop, counted.of(pilot.after), stretch, count - 1)
        centres = [simulation.graph.node(0)]
        for mean in map(fn.mean_of_lanes, [counted.of(pilot.first).log_abundance, *later]):
            centre = fn.where(fn.finite(mean), mean, centres[-1])
            centres.append(fn.maximum(centre, math.log(exact)) if exact else centre)
        return centres[1:]

    def _ceiling(self, simulation: Simulation) -> Node:
        """What no count can pass after a step, where that is known. A bin may reach beyond it."""
        ceiling, graph = simulation.design.run.ceiling, simulation.graph
        if ceiling is None or self.weights is not None:
            return graph.node(math.inf)
        node = simulation.scope.evaluate(ceiling, "run.ceiling")
        return node if node.block is graph.scenarios else graph.node(math.inf)


def _unit(size_of_centre: _Values) -> _Values:
    """It grows with the centre just enough for the outermost bins to lie beyond the range of float64."""
    return size_of_centre * 1e-4 + 0.1


def _bin(population: Population, centre: Node, exact: int) -> Node:
    """NaN for a population of 0, which is not counted."""
    gap = population.log_abundance - centre
    distance = fn.log(fn.absolute(gap) / _unit(fn.absolute(centre)) + 1) * _FINENESS
    inwards = fn.maximum(fn.floor(_ROUNDING - distance), -_SIDE)
    place = fn.where(fn.less(gap, 0), inwards, -inwards) + (exact + _SIDE)
    if exact:
        place = fn.where(fn.less(population.abundance, exact), population.abundance, place)
    return fn.where(population.total, place, math.nan)


def _quantiles(probabilities: np.ndarray, exact: int, summary: Summary) -> dict[str, np.ndarray]:
    centres, first = summary.constant("census_centres")[..., None], summary.tally("first_census")
    counts = np.concatenate([first, summary.tally("censuses").reshape(len(first), -1, first.shape[-1])], axis=1)
    running = counts.cumsum(axis=-1)
    # The quantile is the replicate of this rank. Without the factor, 0.07 × 100 would round up to rank 8.
    ranks = np.ceil(probabilities * summary.replicates * (1 - 1e-15)) - (summary.replicates - running[..., -1:])
    places = np.stack([(running >= rank[..., None]).argmax(axis=-1) for rank in np.moveaxis(ranks, -1, 0)], axis=-1)
    within = 1 - (np.take_along_axis(running, places, -1) - ranks + 0.5) / np.take_along_axis(counts, places, -1)
    signed = places - exact - _SIDE
    position = np.where(signed == 0, 0, signed - (signed > 0) + within)
    found = np.exp(centres + np.sign(position) * _unit(np.abs(centres)) * np.expm1(np.abs(position) / _FINENESS))
    found[:, 1:] = np.minimum(found[:, 1:], summary.constant("census_ceiling")[:, None, None])
    if exact:
        found = np.where(places < exact, places, np.maximum(found.round(), exact))
    return {_QUANTILE.name: np.where(ranks > 0, found, 0.0)}
