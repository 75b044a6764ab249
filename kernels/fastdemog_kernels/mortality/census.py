"""The likelihood of left-truncated, right-censored lives, with uncertain births integrated over.

Records come in segments of one group, each with a table of its distinct ages that is small enough to stay in the cache.
"""

import math

from fastdemog_kernels.compiling import operation
from fastdemog_kernels.elementary import exp_bounded, log
from fastdemog_kernels.mortality.hazards import (
    ADDED,
    AGE,
    FAMILY,
    GROUPS,
    LARGEST_CUMULATIVE_HAZARD,
    OWN,
    PARAMETERS,
    PER_GROUP,
    ROW,
    hazard_factor,
    tabulate,
)
from fastdemog_kernels.simd import VECTOR, Operands, fma, load, read, read_integer, real, store, where

#: A segment is (group, ages, records), the last two as counts. A record is (pattern, died, nodes, copies). A node is
#: the rows of the table at (entry, exit), and has a weight. All follow one another, in arrays at these addresses.
SEGMENT_COUNT, SEGMENTS, AGES, RECORDS, NODES, WEIGHTS = range(OWN, OWN + 6)


@operation
def census_likelihood(layout: Operands, work: int) -> None:
    values = work + layout[PARAMETERS] * VECTOR
    table = values + layout[GROUPS] * VECTOR
    for group in range(layout[GROUPS]):
        store(values + group * VECTOR, 0.0)
    ages, record, node, weight = layout[AGES], layout[RECORDS], layout[NODES], layout[WEIGHTS]
    pattern, factor = -1, real(1.0)
    for index in range(layout[SEGMENT_COUNT]):
        segment = layout[SEGMENTS] + 24 * index
        group, count = read_integer(segment), read_integer(segment + 8)
        tabulate(layout[FAMILY], layout[ADDED], work + group * layout[PER_GROUP] * VECTOR, ages, count, table)
        ages += count * AGE
        total = where(load(table + (count - 1) * ROW) < LARGEST_CUMULATIVE_HAZARD, real(0.0), -math.inf)
        for _ in range(read_integer(segment + 16)):
            if read_integer(record) != pattern:
                pattern = read_integer(record)
                factor = hazard_factor(layout, work, pattern)
            died, nodes = read_integer(record + 8), read_integer(record + 16)
            # Survival at the first node is kept as a logarithm, and the others are relative to it.
            first, rest = real(0.0), real(0.0)
            for position in range(nodes):
                entry, leaving = table + read_integer(node) * ROW, table + read_integer(node + 8) * ROW
                log_survival = factor * (load(entry) - load(leaving))
                term = factor * load(leaving + VECTOR) if died else real(1.0)
                if position:
                    term *= exp_bounded(log_survival - first)
                else:
                    first = log_survival
                rest = fma(term, read(weight), rest)
                node += 16
                weight += 8
            if died or nodes > 1:
                first += log(rest)
            total = fma(first, float(read_integer(record + 24)), total)
            record += 32
        store(values + group * VECTOR, load(values + group * VECTOR) + total)
