"""A population's size at the ends of some stretches of a loop."""

from fastdemog._engine.population import Population
from fastdemog._tape.graph import Node, Operator
from fastdemog._tape.loops import History, Loop
from fastdemog_kernels import lanes

_RECORD = Operator(lanes.record)


def log_abundance_at_ends(loop: Loop, population: Population, stretch: Node, count: int) -> list[Node]:
    """After the loop, log abundance in the last pass of each stretch. `stretch` runs through 0 to `count` − 1.

    Each pass overwrites its stretch's place, so no logarithm is taken inside the loop.
    """
    array = loop.accumulate(_RECORD, [stretch, population.total, population.exponent], 2 * count, cleared=False)
    history = History(array, 2, count)
    return [Population(total, exponent, ()).log_abundance for total, exponent in map(history.at, range(count))]
