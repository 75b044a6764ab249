"""Running an LTRE's graph over draws, in threads."""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from fastdemog._engine import packing
from fastdemog._engine.results import Results
from fastdemog._job import Partial
from fastdemog._tape.effects import Check
from fastdemog._tape.program import Program
from fastdemog._variables import Variable
from fastdemog_kernels.simd import LANES

#: The rows of one unit of work stay in the second-level cache until they are transposed.
_UNIT_BYTES = 1 << 20
_LEAST_UNIT = 4 * LANES


@dataclass(frozen=True)
class Computed:
    coordinates: dict[str, np.ndarray]
    #: With the draw as the last axis, along which each is contiguous.
    per_draw: dict[Variable, np.ndarray]
    #: Means, standard deviations, counts and other variables of the whole.
    summaries: dict[Variable, np.ndarray]


def run_draws(results: Results, checks: Sequence[Check], draws: int, threads: int) -> Computed:
    """Raises the Fault of the earliest unit that has one. No result depends on the threads."""
    layout = packing.Packing([results])
    program = Program(results.graph, layout.effects(results), layout.sizes, checks=checks, replicates=draws)
    columns, cancel = np.empty((layout.sizes.columns, draws)), np.zeros(1, np.int64)
    span = max(_UNIT_BYTES // (8 * len(columns)) // _LEAST_UNIT, 1) * _LEAST_UNIT

    def compute(first: int) -> Partial:
        output = program.run(range(1), first, min(span, draws - first), keep=True, cancel=cancel)
        assert output.rows is not None
        columns[:, first : first + span] = output.rows[0].T
        return packing.partial_of(output)

    with ThreadPoolExecutor(threads) as pool:
        try:
            whole = functools.reduce(packing.merge, (pool.map if threads > 1 else map)(compute, range(0, draws, span)))
        finally:
            cancel[0] = 1
            pool.shutdown(cancel_futures=True)
    rows, reductions = layout.rows(columns.T), layout.finish(range(1), draws, whole)
    return Computed(
        layout.coordinates,
        {variable: np.moveaxis(rows[variable.name], 0, -1) for variable in layout.per_replicate},
        {variable: reductions[variable.name][0] for variable in layout.per_scenario},
    )
