"""Running small graphs."""

import numpy as np

from fastdemog._tape.effects import write_columns
from fastdemog._tape.graph import Graph
from fastdemog._tape.program import Program, Sizes
from fastdemog._tape.tables import look_up


def writing(nodes):
    graph = nodes[0].graph
    return graph, [write_columns(graph.node(0), nodes)], Sizes(len(nodes))


def run(nodes, replicates, scenarios=1):
    return Program(*writing(nodes)).run(range(scenarios), 0, replicates, keep=True)


def columns_of(table):
    """Nodes that hold row k of the table in replicate k."""
    return look_up(Graph().replicate, np.asarray(table, float))
