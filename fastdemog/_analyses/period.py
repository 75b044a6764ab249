"""Why mean log growth differs between two periods, or two places (Koons et al. 2016, eqns 7 and 8)."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from fastdemog._analyses.ltre import Ltre, Recorder, declare_sampled, is_inexact
from fastdemog._analyses.paths import between, integrate, scaled
from fastdemog._analyses.projection import PATHWAYS, Projection, rate_moments
from fastdemog._analyses.realtime import MOMENTS, elasticities, require_rates
from fastdemog._analyses.stretch import Stretch
from fastdemog._engine.results import Results
from fastdemog._engine.trajectory import Trajectory
from fastdemog._errors import refuse, shorten
from fastdemog._spec.base import Flag
from fastdemog._spec.expressions import Objection
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Block, Node
from fastdemog._tape.loops import Loop
from fastdemog._variables import declare

_TERMS = ("rate", "moment", "pathway")
_CONTRIBUTION = declare_sampled("period_contribution", _TERMS, "contribution to period_difference")
_INITIAL = declare_sampled(
    "initial_structure_contribution", (), "contribution of the starting structure to period_difference"
)
_BY_RATE = declare_sampled("period_rate_contribution", ("rate",), "sum of a rate's period contributions")
_SHARE = declare_sampled("period_share", _TERMS, "absolute period contribution as a fraction of their sum")
_GROUP = declare_sampled("period_group_contribution", ("group",), "sum of a group's period contributions")
_GROUP_SHARE = declare_sampled("period_group_share", ("group",), "sum of a group's period shares")
_ELASTICITY = declare_sampled("period_elasticity", _TERMS, "real-time elasticity of the reference population")
_DIFFERENCE = declare_sampled(
    "period_difference", (), "mean log growth of the second period less the first, each projected from its start"
)
_RESIDUAL = declare_sampled("period_residual", (), "period_difference, less the summed contributions")
_ERROR = declare_sampled("period_error", (), "log(period_difference / summed contributions); NaN if their signs differ")
_REMAINDER = declare_sampled("period_remainder", (), "difference in observed mean log growth, less period_difference")
_EXACT_BY_RATE = declare_sampled("exact_period_rate_contribution", ("rate",), "period_rate_contribution, exact method")
_EXACT_RESIDUAL = declare_sampled("exact_period_residual", (), "period_residual, exact method")
_INEXACT = declare("period_inexact", (), "replicates or draws whose exact period contributions miss their target")

_POINTS = 8
_RANGE = re.compile(r"\s*(-?\d{1,10})\s*[:–-]\s*(-?\d{1,10})\s*")


def _periods(given: Any) -> tuple[tuple[int, int], ...]:
    remedy = "Give the first and last year of each, as in 1990:1999 2000:2009, or [[1990, 1999], [2000, 2009]]."
    if not isinstance(given, tuple) or len(given) != 2:
        raise Objection(f"{shorten(given)} is not two periods", remedy)
    found = []
    for period in given:
        ends = (
            tuple(map(int, text.groups())) if isinstance(period, str) and (text := _RANGE.fullmatch(period)) else period
        )
        if not isinstance(ends, tuple) or len(ends) != 2 or any(type(x) not in (int, float) or x % 1 for x in ends):
            raise Objection(f"{shorten(period)} is not a period", remedy)
        first, last = map(int, ends)
        if last <= first:
            raise Objection(f"the period {first}:{last} does not run forwards over two or more steps", remedy)
        found.append((first, last))
    lengths = [last - first + 1 for first, last in found]
    if lengths[0] != lengths[1]:
        problem = f"the periods have unequal lengths, {lengths[0]} and {lengths[1]} steps"
        raise Objection(problem, "Make them equal, since their steps are compared one by one. Both ends count.")
    return tuple(found)


class PeriodLtre(Ltre):
    """Contributions of the rates' means and standard deviations to the difference in mean log growth."""

    #: The first and last step of each period, as [A, B] or "A:B": values of t in a run, and years in data.
    periods: Annotated[Sequence[Sequence[int] | str], PlainValidator(_periods)] | None = None
    #: Whether the first-order method also stores the exact method's sum for each rate, and its residual.
    with_exact: Flag = False

    def _build(self, simulation: Trajectory, results: Results) -> None:
        if self.periods is None:
            remedy = "Give two of equal length: --periods A:B C:D, or periods = [[A, B], [C, D]]."
            raise refuse("period_ltre", "no periods are given", remedy)
        self._compare(simulation, simulation, results)

    def _stretch(self, trajectory: Trajectory, which: int) -> Stretch:
        if self.periods is None:
            return Stretch(trajectory)
        (first, last), times = map(int, self.periods[which]), trajectory.times
        if first < times[0] or last > times[-1]:
            problem = f"the period {first}:{last} is not within the steps, which start in {times[0]} to {times[-1]}"
            raise refuse("periods", problem, "Name each step by its start: its year in data, or t (from 0) in a run.")
        return Stretch(trajectory, first - times[0], last - first + 1)

    def _compare(self, first: Trajectory, second: Trajectory, results: Results) -> None:
        """The first period of one trajectory with the second period of another, or else the whole of each."""
        rates, record = first.dynamics.rates, Recorder(results, first, second)
        require_rates(first.dynamics, "period_ltre")
        pair = _Pair(self._stretch(first, 0), self._stretch(second, 1))
        difference, is_exact = pair.ends[1] - pair.ends[0], self.method == "exact"
        results.label(rate=rates, moment=[*MOMENTS, *["timing"] * is_exact], pathway=PATHWAYS)
        initial = first.dynamics.zero
        if is_exact or self.with_exact:
            parts, start = pair.exact()
            residual = difference - fn.total([*parts.flat, start])
            record.count_inexact(_INEXACT, is_inexact(residual, difference, 1.0))
            if is_exact:
                record(_INITIAL, initial := start)
            else:
                record(_EXACT_BY_RATE, _by_rate(parts))
                record(_EXACT_RESIDUAL, residual)
        if not is_exact:
            parts, reference = pair.first_order()
            record(_ELASTICITY, reference)
        explained = fn.total([*parts.flat, initial])
        sizes = [fn.absolute(part) for part in parts.flat]
        shares = np.array([size / fn.total(sizes) for size in sizes], dtype=object).reshape(parts.shape)
        record(_CONTRIBUTION, parts)
        record(_BY_RATE, _by_rate(parts))
        record(_SHARE, shares)
        record(_DIFFERENCE, difference)
        record(_RESIDUAL, difference - explained)
        record(_ERROR, fn.log(difference / explained))
        if record.has_remainder:
            record(_REMAINDER, pair.observed_difference() - difference)
        if self.groups:
            record(_GROUP, self._group_sums(results, rates, _by_rate(parts)))
            record(_GROUP_SHARE, self._group_sums(results, rates, _by_rate(shares)))


def _by_rate(parts: np.ndarray) -> list[Node]:
    return [fn.total(own.flat) for own in parts]


class _Pair:
    """Two equally long series of rates, and the straight path from one to the other."""

    def __init__(self, first: Stretch, second: Stretch) -> None:
        if first.count != second.count or first.count < 2:
            problem = f"the two data sets have {first.count} and {second.count} steps"
            raise refuse("period_ltre", problem, "Choose two or more steps of each, equally many, with --periods.")
        self._stretches, self._dynamics, self._block = (first, second), first.dynamics, first.block
        self._starts = first.at(0).structure, second.at(0).structure
        self._means, self._sds = zip(rate_moments(first), rate_moments(second), strict=True)
        #: Each one's mean log growth, projected from its start.
        self.ends = self._end(0), self._end(1)

    def _steps(self, block: Block) -> tuple[Loop, Sequence[Node], Sequence[Node]]:
        first, second = self._stretches
        loop = Loop(block, first.count)
        return loop, first.at(loop.index).rates, second.at(loop.index).rates

    def _end(self, which: int) -> Node:
        loop, *rates = self._steps(self._block)
        return Projection(self._dynamics, loop, rates[which], self._starts[which]).log_growth()

    def observed_difference(self) -> Node:
        loop, _, _ = self._steps(self._block)
        first, second = (stretch.at(loop.index).growth for stretch in self._stretches)
        return loop.sum(fn.log(second / first)) / loop.count

    def first_order(self) -> tuple[np.ndarray, np.ndarray]:
        """The contributions, all NaN if any needs a logarithm that does not exist, and the elasticities."""
        loop, first, second = self._steps(self._block)
        start, means = between(*self._starts, 0.5), between(self._means[0], self._means[1], 0.5)
        found = np.array(elasticities(self._dynamics, loop, between(first, second, 0.5), start, means), dtype=object)
        parts = np.empty_like(found)
        for rate, moment, pathway in np.ndindex(found.shape):
            before, after = (values[rate] for values in (self._means, self._sds)[moment])
            change = fn.where(fn.equal(before, after), 0.0, fn.log(after / before))
            parts[rate, moment, pathway] = scaled(change, found.item(rate, moment, pathway))
        is_whole = fn.finite(fn.total(parts.flat))
        whole = [fn.where(is_whole, part, math.nan) for part in parts.flat]
        return np.array(whole, dtype=object).reshape(parts.shape), found

    def exact(self) -> tuple[np.ndarray, Node]:
        """The contributions of the rates, and that of the starting structure."""
        sizes = [
            size
            for mean, other_mean, sd, other_sd in zip(*self._means, *self._sds, strict=True)
            for size in (other_mean - mean, other_sd - sd, (sd + other_sd) * 0.5)
        ]
        factors = [*(size for size in sizes for _ in PATHWAYS), self._dynamics.zero + 1]
        *parts, start = integrate(
            self._block, self.ends, self._height, self._slopes, factors, points=_POINTS, least_size=1.0
        )
        return np.array(parts, dtype=object).reshape(len(self._dynamics.rates), -1, len(PATHWAYS)), start

    def _projection(self, position: Node, loop: Loop, first: Sequence[Node], second: Sequence[Node]) -> Projection:
        return Projection(self._dynamics, loop, between(first, second, position), between(*self._starts, position))

    def _height(self, position: Node, block: Block) -> Node:
        return self._projection(position, *self._steps(block)).log_growth()

    def _slopes(self, position: Node, block: Block) -> list[Node]:
        loop, first, second = self._steps(block)
        profiles = []
        for rate, values in enumerate(zip(first, second, strict=True)):
            sds = [sd[rate] for sd in self._sds]
            own = [(value - mean[rate]) * (1 / sd) for value, mean, sd in zip(values, self._means, sds, strict=True)]
            # A constant series has no pattern of its own, and takes the other's.
            before, after = (fn.where(sds[k], own[k], fn.where(sds[1 - k], own[1 - k], 0.0)) for k in (0, 1))
            profiles.append((1.0, (before + after) * 0.5, after - before))
        projection = self._projection(position, loop, first, second)
        slopes = [slope for own in projection.responses(profiles) for pathways in own for slope in pathways]
        return [*slopes, projection.response_to_start([b - a for a, b in zip(*self._starts, strict=True)])]
