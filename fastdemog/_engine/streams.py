"""Random streams in a graph."""

from collections.abc import Sequence
from enum import IntEnum

from fastdemog._tape.graph import Node, Operator
from fastdemog_kernels import streams

_SEED = Operator(streams.seed_stream, cost=0.3)
_DRAW = Operator(streams.draw_words, "pairwise")
_UNIFORM = Operator(streams.uniform_draw, "any")
_INDEX = Operator(streams.index_draw, "any")


class Purpose(IntEnum):
    """A replicate has a stream for each, so that demographic stochasticity, say, leaves its environment as it was."""

    ENVIRONMENT = 0
    DEMOGRAPHY = 1
    PARAMETERS = 2
    START = 3


class Stream:
    """A generator's state, which moves on as words are taken."""

    def __init__(self, state: Sequence[Node]) -> None:
        self.state = list(state)

    def take(self, count: int) -> list[Node]:
        if not count:
            return []
        found = self.state[0].graph.apply(_DRAW, self.state, 4 + count)
        self.state = list(found[:4])
        return list(found[4:])


def seeded(seed: int, scenario: Node, replicate: Node, purpose: int) -> Stream:
    return Stream(scenario.graph.apply(_SEED, [seed % 2**32, seed >> 32, scenario, replicate, purpose], 4))


def uniform(word: Node) -> Node:
    return word.graph.one(_UNIFORM, word)


def uniform_index(word: Node, count: int) -> Node:
    """One of 0 to count − 1, at equal odds."""
    return word.graph.apply(_INDEX, [word], payload=[count])[0]
