"""A population projected through a series of rates, and how its mean log growth responds to changes in them."""

from collections.abc import Sequence

from fastdemog._analyses.stretch import Stretch
from fastdemog._models.dynamics import Dynamics
from fastdemog._tape import functions as fn
from fastdemog._tape.derivatives import jacobian
from fastdemog._tape.graph import Node, Operand
from fastdemog._tape.loops import Loop

PATHWAYS = ("direct", "indirect")


class Projection:
    """From the structure `start`, through the `rates` of each pass of the loop (Koons et al. 2016, eqn 7)."""

    def __init__(self, dynamics: Dynamics, loop: Loop, rates: Sequence[Node], start: Sequence[Node]) -> None:
        self._dynamics, self._loop, self._rates = dynamics, loop, rates
        self._structure = [loop.carry(share) for share in start]
        moved = dynamics.project(rates, self._structure)
        self._growth = fn.total(moved)
        self._inverse = 1 / self._growth
        self._following = [cell * self._inverse for cell in moved]
        for carry, share in zip(self._structure, self._following, strict=True):
            loop.update(carry, share)

    def log_growth(self) -> Node:
        return self._mean(fn.log(self._growth))

    def responses(self, profiles: Sequence[Sequence[Operand]]) -> list[list[tuple[Node, Node]]]:
        """For each rate and each of its profiles, the direct and the indirect slope of mean log growth.

        A profile is how far the rate moves in a pass, per unit of the perturbation.
        """
        zero = self._dynamics.zero
        _, slopes = jacobian(lambda moved: self._dynamics.project(moved, self._structure), self._rates)
        found = []
        for rate, own in enumerate(profiles):
            push = [cell.get(rate, zero) * self._inverse for cell in slopes]
            direct = fn.total(push)
            sideways = [cell - share * direct for cell, share in zip(push, self._following, strict=True)]
            found.append(
                [(self._mean(direct * size), self._carried([zero] * len(push), sideways, size)) for size in own]
            )
        return found

    def response_to_start(self, change: Sequence[Node]) -> Node:
        """The slope of mean log growth as the starting structure moves by `change`, which sums to 0."""
        return self._carried(change, change, 0.0)

    def _carried(self, start: Sequence[Node], push: Sequence[Node], size: Operand) -> Node:
        """The mean effect on log growth of a disturbance of the structure that each pass adds `size` × `push` to."""
        disturbance = [self._loop.carry(cell) for cell in start]
        moved = self._dynamics.project(self._rates, disturbance)
        effect = fn.total(moved) * self._inverse
        loss = -effect
        for carry, *terms in zip(disturbance, moved, self._following, push, strict=True):
            self._loop.update(carry, fn.dot(terms, [self._inverse, loss, size]))
        return self._mean(effect)

    def _mean(self, value: Node) -> Node:
        return self._loop.sum(value) * (1 / self._loop.count)


def rate_moments(stretch: Stretch) -> tuple[list[Node], list[Node]]:
    """Each rate's mean and standard deviation over the steps."""
    loop = Loop(stretch.block, stretch.count)
    rates = stretch.at(loop.index).rates
    moments = loop.moments(rates, [(k, k) for k in range(len(rates))])
    return moments.means, [fn.sqrt(moments.covariances[k, k]) for k in range(len(rates))]
