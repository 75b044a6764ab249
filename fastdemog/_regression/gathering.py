"""The part of a Monte Carlo LTRE that runs on the tape: a pilot run's sample, the columns, and their cross-products."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastdemog._regression.columns import ROUNDING, Columns
from fastdemog._regression.splines import basis
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operator
from fastdemog._tape.loops import Loop
from fastdemog_kernels import cross_products, lanes, pilot_sample
from fastdemog_kernels.simd import LANES

_SAMPLED_STEPS = 64
_GOLDEN_RATIO = (1 + 5**0.5) / 2
#: Knots move this far from quantiles towards even spacing, which parts those of a rate that has few values.
_EVEN_SHARE = 0.2

_RECORD = Operator(lanes.record)
_EVERY_VALUE = Operator(pilot_sample.every_value, cost=0.02)
_QUANTILES = Operator(pilot_sample.even_quantiles, cost=100.0)
_MEAN_PRODUCTS = Operator(cross_products.mean_cross_products, cost=1.0)


@dataclass(frozen=True)
class Scaling:
    centre: Node
    scale: Node
    #: On the new scale.
    knots: Sequence[Node]

    def apply(self, value: Node) -> Node:
        return (value - self.centre) * (1 / self.scale)


class Sample:
    """Some values of a pilot run, at steps spread over those after the first `skipped`."""

    def __init__(self, loop: Loop, values: Sequence[Node], skipped: int) -> None:
        self._graph, self._width = loop.graph, len(values)
        self._steps = min(_SAMPLED_STEPS, loop.count - skipped)
        self.size = self._steps * LANES
        usable, position = loop.count - skipped, fn.maximum(loop.index - skipped, 0) * self._steps
        stretch = fn.floor(position / usable)
        # Even spacing could meet one phase of a cycle alone, so each stretch stops recording at a point of its own.
        stop = fn.maximum(fn.modulo(stretch * _GOLDEN_RATIO, 1) * usable, self._steps)
        place = fn.where(fn.less(position - stretch * usable, stop), stretch, self._steps)
        self._array = loop.accumulate(_RECORD, [place, *values], (self._steps + 1) * self._width)

    def values(self) -> list[list[Node]]:
        """For each value, a node for each lane of each step."""
        nodes = self._graph.apply(_EVERY_VALUE, [self._array], self.size * self._width)
        return [
            [nodes[(step * self._width + value) * LANES + lane] for lane in range(LANES) for step in range(self._steps)]
            for value in range(self._width)
        ]

    def scaling(self, value: int, knots: int) -> Scaling:
        """Centred near the median and scaled by the range; or, if the pilot saw no variation, by the value's size."""
        payload = [self._steps, self._width, value]
        ranked = self._graph.apply(_QUANTILES, [self._array], 2 * knots - 1, payload=payload, scratch=8 * self.size)
        centre, span = ranked[knots - 1], ranked[-1] - ranked[0]
        size = fn.absolute(centre)
        varies = fn.less(1000 * ROUNDING * size, span)
        scale = fn.where(varies, span, fn.where(size, size, 1.0))
        quantiles = [(quantile - centre) / scale for quantile in ranked[::2]]
        low = fn.where(varies, quantiles[0], -0.5)
        blend = [(1 - _EVEN_SHARE) * x + _EVEN_SHARE * (low + k / (knots - 1)) for k, x in enumerate(quantiles)]
        return Scaling(centre, scale, blend)


def lagged(loop: Loop, values: Sequence[Node], lags: int) -> list[Node]:
    """The values at lag 0, then at lag 1, and so on."""
    found = [list(values)]
    for _ in range(lags):
        found.append([loop.previous(value, 0) for value in found[-1]])
    return [value for step in found for value in step]


def term_columns(loop: Loop, rates: Sequence[Node], scalings: Sequence[Scaling], knots: int, lags: int) -> list[Node]:
    """Each term's basis, on `knots` of its knots. So a smaller basis lies within the span of the whole one."""
    current = []
    for rate, scaling in zip(rates, scalings, strict=True):
        chosen = [scaling.knots[round(k * (len(scaling.knots) - 1) / (knots - 1))] for k in range(knots)]
        current += basis(scaling.apply(rate), chosen, fn.maximum)
    return lagged(loop, current, lags)


def pair_columns(columns: Columns, margins: Sequence[Node]) -> list[Node]:
    """The products of two terms' small bases, for each pair."""
    size = len(margins) // columns.terms(columns.lags)
    own = [margins[start : start + size] for start in range(0, len(margins), size)]
    return [x * y for a, b in columns.pairs for x in own[a] for y in own[b]]


def mean_products(loop: Loop, values: Sequence[Node], skipped: int, persisted: Node) -> Sequence[Node]:
    """The lower triangle of the mean products over the steps after the first `skipped`."""
    count, steps = len(values), loop.count - skipped
    array = loop.accumulate(
        Operator(cross_products.add_cross_products, cost=0.5 + 0.015 * count),
        [loop.index - skipped, *values],
        cross_products.array_rows(count),
        payload=[steps],
        scratch=cross_products.scratch_bytes(count),
    )
    return loop.graph.apply(_MEAN_PRODUCTS, [array, persisted], count * (count + 1) // 2, payload=[count, steps])
