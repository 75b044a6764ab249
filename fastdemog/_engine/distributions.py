"""Draws from distributions. A new family is one function here, one line in `_FAMILIES`, and its name in the spec."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass

from fastdemog._engine.streams import uniform
from fastdemog._spec.environment import Distribution
from fastdemog._spec.scope import Scope
from fastdemog._tape import functions as fn
from fastdemog._tape.effects import LARGEST
from fastdemog._tape.graph import Node, Operator
from fastdemog_kernels import gamma, normal, quantiles

#: A smaller coefficient of variation is rounding error, and the draw is its mean.
_LEAST_CV = 1e-14
#: A larger one, as when a mean dwindles under a fixed sd, draws next to nothing as this does, but can overflow.
_LARGEST_CV = 1e30

_NORMAL_TABLE = Operator(normal.normal_table, cost=300)
_NORMAL_CDF = Operator(normal.normal_cdf, cost=2)
_TABLE_DRAW = Operator(quantiles.table_draw, cost=0.5)
_TABLE_OF_SCORE = Operator(quantiles.table_of_score, cost=2)


@dataclass(frozen=True)
class _Sampler:
    table: Operator
    varying: Operator
    varying_of_score: Operator


_BETA = _Sampler(
    Operator(quantiles.beta_table, cost=300),
    Operator(gamma.beta_varying, cost=6),
    Operator(gamma.beta_varying_of_score, cost=30),
)
_GAMMA = _Sampler(
    Operator(quantiles.gamma_table, cost=300),
    Operator(gamma.gamma_varying, cost=4),
    Operator(gamma.gamma_varying_of_score, cost=30),
)


@dataclass(frozen=True)
class Chance:
    """What decides one draw: a random word, or a standard normal score that is correlated with others."""

    node: Node
    is_score: bool = False

    def score(self) -> Node:
        if self.is_score:
            return self.node
        graph = self.node.graph
        return graph.one(_TABLE_DRAW, self.node, *graph.apply(_NORMAL_TABLE, [], size=quantiles.TABLE_BYTES))

    def probability(self) -> Node:
        return self.node.graph.one(_NORMAL_CDF, self.node) if self.is_score else uniform(self.node)

    def quantile(self, sampler: _Sampler, *shapes: Node) -> Node:
        graph = self.node.graph
        if graph.deepest(shapes) is not graph.scenarios:
            return graph.one(sampler.varying_of_score if self.is_score else sampler.varying, self.node, *shapes)
        (table,) = graph.apply(sampler.table, shapes, size=quantiles.TABLE_BYTES)
        return graph.one(_TABLE_OF_SCORE if self.is_score else _TABLE_DRAW, self.node, table)


def mean_of(distribution: Distribution, scope: Scope, place: str) -> Node:
    if distribution.mean is not None:
        return scope.evaluate(distribution.mean, f"{place}.mean")
    low, high = _limits(distribution, scope.unchecked(), place)
    return (low + high) * 0.5


def draw(distribution: Distribution, scope: Scope, place: str, chance: Chance) -> Node:
    if distribution.mean is None:
        low, high = _limits(distribution, scope, place)
        return low + (high - low) * chance.probability()
    family, low_mean, high_mean, rule = _FAMILIES[distribution.distribution]
    mean = scope.bounded(distribution.mean, f"{place}.mean", low_mean, high_mean, rule)
    if distribution.cv is not None:
        sd = fn.absolute(mean) * scope.bounded(distribution.cv, f"{place}.cv", 0, LARGEST, "0 or more")
    else:
        sd = scope.bounded(distribution.sd or 0, f"{place}.sd", 0, LARGEST, "0 or more")
    return family(mean, sd, chance, scope, place)


def _limits(distribution: Distribution, scope: Scope, place: str) -> tuple[Node, Node]:
    assert distribution.low is not None and distribution.high is not None
    low, high = scope.evaluate(distribution.low, f"{place}.low"), scope.evaluate(distribution.high, f"{place}.high")
    scope.require(
        [high - low],
        0,
        LARGEST,
        lambda _, __, ends: (place, f"low is {ends[0]:.6g} and high is {ends[1]:.6g}", "Keep low at most high."),
        [low, high],
    )
    return low, high


def _varies(mean: Node, sd: Node, room: Node, scope: Scope, place: str) -> Node:
    """Whether a draw is more than its mean. `room` is the mean's distance from the edge of its range."""

    def explain(_: int, value: float, means: list[float]) -> tuple[str, str, str]:
        problem = f"a mean of exactly {means[0]:g} leaves no room for an sd of {value:.6g}, so it is held constant"
        return place, problem, "Set its sd to 0 to say so."

    scope.caution([fn.where(room, 0.0, sd)], 0, 0, explain, [mean])
    return fn.less(0, room) * fn.less(_LEAST_CV * room, sd)


def _beta(mean: Node, sd: Node, chance: Chance, scope: Scope, place: str) -> Node:
    def explain(_: int, __: float, given: list[float]) -> tuple[str, str, str]:
        limit = math.sqrt(given[0] * (1 - given[0]))
        problem = f"a beta with mean {given[0]:.6g} cannot have sd {given[1]:.6g}: it must be below {limit:.3g}"
        return place, problem, "Lower the sd, or write it as a share of sqrt(mean * (1 - mean))."

    room = mean * (1 - mean)
    varies = _varies(mean, sd, room, scope, place)
    concentration = fn.where(varies, room / (sd * sd) - 1, 1.0)
    scope.require([concentration], sys.float_info.min, LARGEST, explain, [mean, sd])
    centre = fn.where(varies, mean, 0.5)
    return fn.where(varies, chance.quantile(_BETA, centre * concentration, (1 - centre) * concentration), mean)


def _gamma(mean: Node, sd: Node, chance: Chance, scope: Scope, place: str) -> Node:
    varies = _varies(mean, sd, mean, scope, place)
    shape = fn.where(varies, fn.power(fn.maximum(mean / sd, 1 / _LARGEST_CV), 2), 1.0)
    return fn.where(varies, mean / shape * chance.quantile(_GAMMA, shape), mean)


def _normal(mean: Node, sd: Node, chance: Chance, scope: Scope, place: str) -> Node:
    return fn.dot([mean, sd], [1, chance.score()])


def _lognormal(mean: Node, sd: Node, chance: Chance, scope: Scope, place: str) -> Node:
    varies = _varies(mean, sd, mean, scope, place)
    variance = fn.where(varies, fn.log1p(fn.power(fn.minimum(sd / mean, _LARGEST_CV), 2)), 0.0)
    return mean * fn.exp(fn.dot([variance * -0.5, fn.sqrt(variance)], [1, chance.score()]))


def _uniform(mean: Node, sd: Node, chance: Chance, scope: Scope, place: str) -> Node:
    return mean + sd * math.sqrt(12) * (chance.probability() - 0.5)


def _bernoulli(mean: Node, sd: Node, chance: Chance, scope: Scope, place: str) -> Node:
    # A high score is a 1, so that correlations keep their sign.
    return fn.less(1 - mean, chance.probability())


#: Each family's draw, and the range of its mean.
_FAMILIES: dict[str, tuple[Callable[[Node, Node, Chance, Scope, str], Node], float, float, str]] = {
    "beta": (_beta, 0, 1, "from 0 to 1"),
    "gamma": (_gamma, 0, LARGEST, "0 or more"),
    "normal": (_normal, -LARGEST, LARGEST, "finite"),
    "lognormal": (_lognormal, 0, LARGEST, "positive: it is the mean of the values, not of their logarithms"),
    "uniform": (_uniform, -LARGEST, LARGEST, "finite"),
    "bernoulli": (_bernoulli, 0, 1, "from 0 to 1"),
}
