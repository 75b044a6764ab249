"""Which rates, at which lags, make growth vary: the Monte Carlo LTRE of Maldonado-Chaparro et al. (2018)."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import model_validator

from fastdemog._analyses.base import Analysis, may_drift
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import refuse, shorten, suggest
from fastdemog._regression import gathering, variables
from fastdemog._regression.columns import Columns
from fastdemog._regression.decomposition import SURFACE_POINTS, Pilot, decompose, fewest_steps
from fastdemog._spec.base import Flag, Identifier, Identifiers, either, whole
from fastdemog._spec.environment import MOST_STEPS
from fastdemog._spec.expressions import Objection
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node
from fastdemog._variables import Variable

MOST_COLUMNS = 750
_MOST_SOURCE_CELLS = 4_000_000
_PILOT_STEPS = 128
_PLACE = "analysis.monte_carlo_ltre"
_UNEXPLAINED = "unexplained"
_PRODUCTS, _SCALING, _KNOTS, _SAMPLE = (f"monte_carlo_{name}" for name in ("products", "scaling", "knots", "sample"))


class MonteCarloLtre(Analysis):
    """Shares of the variance of growth, from a regression on the rates of this step and of earlier ones."""

    #: Realised growth, or the dominant eigenvalue of each step's projection.
    response: Literal["realised", "eigenvalue"] = "realised"
    #: Whether the response is logged.
    log: Flag = True
    #: The longest lag in the fit. Left out, it is 1 for realised growth and 0 for the eigenvalue.
    lags: Annotated[int, whole(0, MOST_STEPS)] | None = None
    #: The longest lag in the table of R² by lag, if that should go beyond `lags`.
    compare_lags: Annotated[int, whole(0, MOST_STEPS)] | None = None
    #: Whether to fit a penalised spline for each term, as well as the linear model.
    gam: Flag = True
    #: Of each spline. They limit how much it can bend; how much it does is chosen from the data.
    knots: Annotated[int, whole(3, 30)] = 10
    #: Whether to measure what pairwise interactions add, or the rates among whose terms to do so.
    interactions: Annotated[
        bool | Sequence[str], either(lambda value: Identifiers if isinstance(value, tuple) else Flag)
    ] = False
    #: Along each side of an interaction in the GAM. With 2 it is the plain product.
    interaction_knots: Annotated[int, whole(2, 6)] = 3
    #: Names for sets of rates whose shares are summed.
    groups: Mapping[Identifier, Identifiers] = {}
    #: What the linear shares are split among, such as weather; the rest is "unexplained".
    drivers: Identifiers | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.compare_lags is not None and self.compare_lags < self._lags():
            problem = f"`compare_lags` is {self.compare_lags}, below the {self._lags()} of `lags`"
            raise Objection(problem, "Raise it, or leave it out.")
        if _UNEXPLAINED in (self.drivers or ()):
            raise Objection(f"'{_UNEXPLAINED}' is the label of what no driver explains", "Rename that driver.")
        return self

    def _lags(self) -> int:
        return int(self.response == "realised") if self.lags is None else self.lags

    def _build(self, simulation: Simulation, results: Results) -> None:
        columns, rates = self._columns(simulation), simulation.dynamics.rates
        groups = self._group_of_each(rates)
        group_names = list(dict.fromkeys(groups))
        pilot_steps = self._gather(simulation, columns, results)
        lags = range(columns.lags + 1)
        results.label(fit=["linear", "gam"][: 1 + self.gam], lag=lags, rate=rates, other_lag=lags, other_rate=rates)
        results.label(longest_lag=range(columns.compared_lags + 1), surface_point=SURFACE_POINTS)
        results.label(pilot_step=range(pilot_steps))
        wanted = list(variables.ALWAYS)
        if self.groups:
            results.label(rate_group=group_names, other_rate_group=group_names)
            wanted += [variables.GROUP_SHARE]
        if self.drivers:
            results.label(source=[*self.drivers, _UNEXPLAINED], other_source=[*self.drivers, _UNEXPLAINED])
            wanted += [variables.SOURCE_SHARE]
        if columns.pairs:
            wanted += [variables.INTERACTION, variables.WITH_INTERACTIONS]
        shapes = {variable: [len(results.coordinates[name]) for name in variable.dims] for variable in wanted}
        steps, members = simulation.loop.count - columns.compared_lags, [group_names.index(name) for name in groups]
        results.derive(wanted, functools.partial(_derive, columns, steps, members, shapes))

    def _margin_knots(self) -> int:
        return min(self.interaction_knots, self.knots) if self.gam else 2

    def _columns(self, simulation: Simulation) -> Columns:
        """Refuses a regression that the run cannot support."""
        run, rates, lags = simulation.design.run, simulation.dynamics.rates, self._lags()
        longest = max(lags, self.compare_lags or 0)
        if not rates:
            raise refuse(_PLACE, "no rate of the model changes through time", "Define some under [rates].")
        if longest >= run.steps:
            problem = f"a lag of {longest:,} leaves none of a replicate's {run.steps:,} steps to analyse"
            key = "lags" if longest == lags else "compare_lags"
            raise refuse(f"{_PLACE}.{key}", problem, "Use fewer lags, or more steps.")
        per_term, per_pair = self.knots - 1 if self.gam else 1, (self._margin_knots() - 1) ** 2
        columns = Columns(len(rates), lags, longest, per_term, len(self.drivers or ()), (), per_pair)
        _check_size(columns)
        named = (rates if self.interactions else []) if isinstance(self.interactions, bool) else self.interactions
        chosen = {_position(name, rates, "interactions") for name in named}
        terms = [term for term in range(columns.terms(lags)) if term % len(rates) in chosen]
        if len(terms) == 1:
            raise refuse(f"{_PLACE}.interactions", "one term makes no pair", "Add a rate or a lag, or remove the key.")
        columns = dataclasses.replace(columns, pairs=list(itertools.combinations(terms, 2)))
        _check_size(columns)
        if (usable := run.replicates * (run.steps - longest)) < fewest_steps(columns):
            problem = (
                f"the run has {usable:,} steps with all their lags, but a fit of {columns.count - 1:,} coefficients"
                f" needs at least {fewest_steps(columns):,}"
            )
            raise refuse(_PLACE, problem, "Use more steps or replicates, fewer lags or knots, or gam = false.")
        return columns

    def _group_of_each(self, rates: Sequence[str]) -> list[str]:
        """A rate in no group is a group of its own."""
        found: dict[int, str] = {}
        for group, members in self.groups.items():
            for name in members:
                if (other := found.setdefault(_position(name, rates, f"groups.{group}"), group)) != group:
                    problem = f"{shorten(name)} is in the group {shorten(other)} too"
                    raise refuse(f"{_PLACE}.groups.{group}", problem, "Put each rate in one group at most.")
        for group in self.groups:
            if group in rates and rates.index(group) not in found:
                problem = f"{shorten(group)} is also the name of a rate that is in no group"
                raise refuse(f"{_PLACE}.groups.{group}", problem, "Rename the group, or add the rate to it.")
        return [found.get(k, name) for k, name in enumerate(rates)]

    def _observed(self, simulation: Simulation) -> tuple[Node, list[Node]]:
        """A step's response and its drivers."""
        realised = self.response == "realised"
        growth = simulation.growth if realised else simulation.dynamics.eigen(simulation.rates).value
        drivers = [simulation.scope.value(name, f"{_PLACE}.drivers") for name in self.drivers or ()]
        return fn.log(growth) if self.log else growth, drivers

    def _gather(self, simulation: Simulation, columns: Columns, results: Results) -> int:
        """Hand the pilot's sample and the replicates' cross-products over. Returns the size of the sample."""
        loop, skipped, terms = simulation.loop, columns.compared_lags, columns.terms(columns.lags)
        steps = loop.count if may_drift(simulation) else min(loop.count, skipped + _PILOT_STEPS)
        pilot = simulation.pilot(burn_in=simulation.design.run.burn_in, steps=steps)
        response, drivers = self._observed(pilot)
        past = gathering.lagged(pilot.loop, pilot.rates, columns.lags)
        sample = gathering.Sample(pilot.loop, [response, *past, *drivers], skipped)
        scalings = [sample.scaling(1 + k, columns.per_term + 1) for k in range(columns.rates)]
        # Growth is near 1, so rounding in it or in its log is on that scale.
        centre = sample.scaling(0, 2).centre
        of_response = gathering.Scaling(centre, fn.maximum(fn.absolute(centre), 1), ())

        response, drivers = self._observed(simulation)
        values = [simulation.graph.node(1), of_response.apply(response)]
        values += gathering.term_columns(loop, simulation.rates, scalings, columns.per_term + 1, skipped)
        drivers = [sample.scaling(1 + terms + k, 2).apply(driver) for k, driver in enumerate(drivers)]
        values += gathering.lagged(loop, drivers, columns.lags)
        if columns.pairs:
            margins = gathering.term_columns(loop, simulation.rates, scalings, self._margin_knots(), columns.lags)
            values += gathering.pair_columns(columns, margins)
        results.reduced(_PRODUCTS, gathering.mean_products(loop, values, skipped, simulation.persisted))
        results.constant(_SCALING, [(each.centre, each.scale) for each in (of_response, *scalings)])
        results.constant(_KNOTS, [each.knots for each in scalings])
        results.constant(_SAMPLE, sample.values()[: 1 + terms])
        return sample.size


def _position(name: str, rates: Sequence[str], key: str) -> int:
    if name not in rates:
        raise refuse(f"{_PLACE}.{key}", f"{shorten(name)} is not a rate of the model", suggest(name, rates))
    return rates.index(name)


def _check_size(columns: Columns) -> None:
    if columns.count > MOST_COLUMNS:
        problem = f"the regression needs {columns.count:,} columns, above the limit of {MOST_COLUMNS}"
        raise refuse(_PLACE, problem, "Use fewer lags, knots or interactions, or gam = false.")
    if (cells := (columns.terms(columns.lags) * (columns.drivers + 1)) ** 2) > _MOST_SOURCE_CELLS:
        problem = f"the split has {cells:,} cells, above the limit of {_MOST_SOURCE_CELLS:,}"
        raise refuse(f"{_PLACE}.drivers", problem, "Use fewer drivers or lags.")


def _derive(
    columns: Columns, steps: int, groups: Sequence[int], shapes: Mapping[Variable, Sequence[int]], summary: Summary
) -> dict[str, np.ndarray]:
    arrays = {variable: np.full((len(summary.scenarios), *shape), np.nan) for variable, shape in shapes.items()}
    products, replicates = summary.mean(_PRODUCTS), summary.count(_PRODUCTS)[:, 0]
    scaling, knots, sample = map(summary.constant, (_SCALING, _KNOTS, _SAMPLE))
    for k in range(len(summary.scenarios)):
        found = decompose(columns, products[k], replicates[k] * steps, Pilot(scaling[k].T, knots[k], sample[k]), groups)
        for variable in found.keys() & shapes.keys():
            arrays[variable][k] = np.reshape(found[variable], shapes[variable])
    return {variable.name: array for variable, array in arrays.items()}
