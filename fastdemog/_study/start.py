"""Warnings about a start that the study leaves to its defaults."""

from collections import defaultdict
from collections.abc import Iterable

from fastdemog._engine.design import TOTAL
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import listing
from fastdemog._models.matrix import MatrixModel
from fastdemog._spec.run import DEFAULT_TOTAL
from fastdemog._study.study import Study
from fastdemog._tape import functions as fn

#: A smaller share of a stable structure is what rounding leaves of none.
_LEAST_SHARE = 1e-9


def caution_about_start(study: Study, simulation: Simulation) -> None:
    if not isinstance(study.run.initial, str):
        return
    if study.run.initial_total is None and (reasons := _uses_of_abundance(study)):
        problem = f"the population starts at the default of {DEFAULT_TOTAL:,}, which matters with {listing(reasons)}"
        simulation.constants.warn("run.initial_total", problem, "Give it, or abundance by stage as `initial`.")
    if isinstance(study.model, MatrixModel):
        _caution_if_reducible(simulation)


def _uses_of_abundance(study: Study) -> list[str]:
    uses = {
        "density dependence": not {TOTAL, *study.model._stage_names()}.isdisjoint(study._names_used()),
        "a ceiling": study.run.ceiling is not None,
        "demographic stochasticity": study.run.demographic_stochasticity,
        "an extinction threshold": "extinction" in study.analysis,
    }
    return [use for use, applies in uses.items() if applies]


def _caution_if_reducible(simulation: Simulation) -> None:
    """A stage past reproduction makes a matrix reducible too, but does no harm while earlier stages fill it."""
    dynamics, rates = simulation.typical.dynamics, simulation.typical.rates
    founders = _founders(list(dynamics.matrix(rates).entries), dynamics.size)
    remedy = "Check the matrix for a missing transition, or give abundance by stage."
    if not founders:
        problem = "the matrix is reducible: no stage leads to all others, so a stable start is arbitrary or omits some"
        simulation.constants.warn("run.initial", problem, remedy)
    elif len(founders) < dynamics.size:
        shares = dynamics.eigen(rates).right
        names = listing(dynamics.stages[stage] for stage in founders)
        problem = f"the matrix is reducible, and its stable structure has nobody in {names}"
        share = fn.total(shares[stage] for stage in founders)
        simulation.constants.caution([share], _LEAST_SHARE, 2, lambda *_: ("run.initial", problem, remedy))


def _founders(entries: list[tuple[int, int]], size: int) -> list[int]:
    """The stages that lead to every stage. SciPy could tell, but takes longer to import than a small run takes."""
    onward, backward = defaultdict(list), defaultdict(list)
    for to, source in entries:
        onward[source].append(to)
        backward[to].append(source)
    # If there is any founder, then the last stage that no earlier one leads to is one.
    seen: set[int] = set()
    for stage in range(size):
        if stage not in seen:
            candidate = stage
            seen = _reached(onward, stage, seen)
    return sorted(_reached(backward, candidate)) if len(_reached(onward, candidate)) == size else []


def _reached(links: dict[int, list[int]], start: int, already: Iterable[int] = ()) -> set[int]:
    seen, waiting = {start, *already}, [start]
    while waiting:
        new = [stage for stage in links[waiting.pop()] if stage not in seen]
        seen.update(new)
        waiting += new
    return seen
