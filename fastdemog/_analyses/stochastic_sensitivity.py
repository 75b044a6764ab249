"""How log λ_s responds to the rates and to the entries of the matrix (Tuljapurkar, Horvitz & Pascarella 2003)."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._analyses.small_noise import abundance_names
from fastdemog._engine.results import Results
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import listing, refuse
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import jacobian
from fastdemog._tape.graph import Node, Operand
from fastdemog._variables import declare

_PLACE = "analysis.stochastic_sensitivity"
_ENTRY = ("to_stage", "from_stage")
_PERTURBATIONS = ("total", "mean", "sd")
#: Each entry carries two vectors through every step.
_MOST_ENTRIES_TIMES_STAGES = 100_000

_SENSITIVITY = declare(
    "stochastic_sensitivity", _ENTRY, "change in log λ_s per unit added to an entry in every step", per_sample=True
)
_ELASTICITY = declare(
    "stochastic_elasticity",
    (*_ENTRY, "perturbation"),
    "change in log λ_s per relative change in an entry: in all its values, in its mean alone, or in its sd alone",
    per_sample=True,
)
_RATE_SENSITIVITY = declare(
    "stochastic_rate_sensitivity", ("rate",), "as stochastic_sensitivity, for a rate", per_sample=True
)
_RATE_ELASTICITY = declare(
    "stochastic_rate_elasticity", ("rate", "perturbation"), "as stochastic_elasticity, for a rate", per_sample=True
)


class StochasticSensitivity(Analysis):
    """Sensitivities and elasticities of log λ_s: total, of the mean and of the standard deviation."""

    #: The entries of the matrix to perturb, besides the rates. An integral model has only rates.
    entries: Literal["non-zero", "all", "none"] = "non-zero"

    def _build(self, simulation: Simulation, results: Results) -> None:
        _require_linear(simulation)
        dynamics, tangents = simulation.dynamics, _Tangents(simulation)
        by_entry = dynamics.has_matrix and self.entries != "none"
        if not dynamics.rates and not by_entry:
            raise refuse(_PLACE, "there is no rate or entry to perturb", "Define a rate under [rates].")
        results.label(perturbation=_PERTURBATIONS)
        if dynamics.rates:
            _, slopes = jacobian(lambda moved: dynamics.project(moved, simulation.structure), simulation.rates)
            found = if_persisted(
                simulation,
                [
                    tangents.responses(rate, [cell.get(k, dynamics.zero) for cell in slopes])
                    for k, rate in enumerate(simulation.rates)
                ],
            )
            results.label(rate=dynamics.rates)
            results.per_replicate(_RATE_SENSITIVITY, found[:, 0])
            results.per_replicate(_RATE_ELASTICITY, found[:, 1:])
        if by_entry:
            found = if_persisted(simulation, self._of_entries(simulation, tangents))
            results.label(to_stage=dynamics.stages, from_stage=dynamics.stages)
            results.per_replicate(_SENSITIVITY, found[..., 0])
            results.per_replicate(_ELASTICITY, found[..., 1:])

    def _of_entries(self, simulation: Simulation, tangents: "_Tangents") -> np.ndarray:
        size, zero = simulation.dynamics.size, simulation.dynamics.zero
        entries = simulation.dynamics.matrix(simulation.rates).entries
        places = list(itertools.product(range(size), range(size)) if self.entries == "all" else entries)
        if len(places) * size > _MOST_ENTRIES_TIMES_STAGES:
            problem = f"{len(places):,} entries × {size:,} stages are above the limit of {_MOST_ENTRIES_TIMES_STAGES:,}"
            raise refuse(f"{_PLACE}.entries", problem, 'Set it to "non-zero", or to "none" for the rates alone.')
        found = np.full((size, size, 4), zero, dtype=object)
        found[..., 0] = simulation.graph.node(math.nan)
        for row, column in places:
            push = [simulation.structure[column] if k == row else zero for k in range(size)]
            found[row, column] = tangents.responses(entries.get((row, column), zero), push)
        return found


def _require_linear(simulation: Simulation) -> None:
    run, names = simulation.design.run, abundance_names(simulation.design)
    causes = [f"rates that depend on abundance ({listing(names)})"] * bool(names)
    causes += ["demographic stochasticity"] * run.demographic_stochasticity + ["a ceiling"] * (run.ceiling is not None)
    if causes:
        problem = f"λ_s is the growth of a large population with no limit, but the study has {' and '.join(causes)}"
        raise refuse(_PLACE, problem, "Remove that, or vary a rate along a grid axis and compare the scenarios.")


class _Tangents:
    """Derivatives of the population, carried forward beside it.

    Each is divided by abundance in every step, so it grows only in proportion to the steps and needs no history. Its
    sum at the end is the derivative of log abundance.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._loop = simulation, simulation.loop
        self._known: dict[tuple[Operand, ...], Node] = {}

    def responses(self, value: Node, push: Sequence[Node]) -> list[Node]:
        """The sensitivity and the three elasticities of a value, one unit of which adds `push` to A n̂."""
        sensitivity = self._slope(push, 1.0)
        if value.block is not self._loop:
            elasticity = fn.where(value, value * sensitivity, 0.0)
            return [sensitivity, elasticity, elasticity, value.graph.node(0)]
        # The mean is known only after the loop, but the response is linear in it.
        total, of_mean = self._slope(push, value), self._loop.sum(value) / self._loop.count * sensitivity
        return [sensitivity, total, of_mean, total - of_mean]

    def _slope(self, push: Sequence[Node], size: Operand) -> Node:
        if (key := (size, *push)) not in self._known:
            simulation, loop = self._simulation, self._loop
            tangent, inverse = [loop.carry(0) for _ in push], 1 / simulation.growth
            moved = simulation.dynamics.project(simulation.rates, tangent)
            ends = [
                loop.update(carry, fn.dot([cell, added], [inverse, inverse * size]))
                for carry, cell, added in zip(tangent, moved, push, strict=True)
            ]
            self._known[key] = fn.total(ends) / loop.count
        return self._known[key]
