"""Reusing the work of a run with fewer replicates."""

import heapq
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fastdemog._execution.plan import Plan
from fastdemog._job import Unit
from fastdemog._store.nodes import Node
from fastdemog._store.stored_run import StoredRun


class Reuse(NamedTuple):
    """A node to take, with its rows, from an earlier run."""

    donor: StoredRun
    node: Node


def steps(plan: Plan, start: int, stop: int, donors: Sequence[StoredRun]) -> Iterator[Unit | Reuse]:
    """Cover the positions from `start` to `stop` with stored nodes where there are any, and with units elsewhere."""
    scenario = start // plan.replicates
    offers = [map(Reuse, itertools.repeat(donor), donor.nodes(scenario)) for donor in donors]
    for offer in heapq.merge(*offers, key=lambda offer: (offer.node.scenario, offer.node.first, -offer.node.size)):
        position = offer.node.scenario * plan.replicates + offer.node.first
        if offer.node.is_whole and position >= start:
            yield from plan.units(start, position)
            yield offer
            start = position + offer.node.size
    yield from plan.units(start, stop)
