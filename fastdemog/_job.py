"""What the engine hands to execution and storage: work that can be done in any order, in pieces of any size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastdemog._variables import Variable

#: Reductions are binary trees over leaves of this many replicates, so a unit starts at a multiple of it.
LEAF = 8

#: Reductions over a range of replicates. Each array has the scenario as its first axis.
Partial = dict[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    """The shape of a result. Scenarios are numbered through the grid in C order; an empty grid has one."""

    grid: Mapping[str, np.ndarray]
    replicates: int
    #: Labels (integers, floats or strings) of every dimension that a variable names.
    coordinates: Mapping[str, np.ndarray]
    #: Stored with dimensions (*grid, "replicate", *dims). Empty with keep = "summary".
    per_replicate: tuple[Variable, ...]
    #: Stored with dimensions (*grid, *dims).
    per_scenario: tuple[Variable, ...]


@dataclass(frozen=True)
class Unit:
    """Replicates `first` to `first + count` of each scenario in a range.

    The replicates are one node of the reduction tree: a block of LEAF * 2**k that starts at a multiple of its size,
    cut short only by the end of the run.
    """

    scenarios: range
    first: int
    count: int


@dataclass(frozen=True)
class Outcome:
    #: For each variable of `Layout.per_replicate`, an array (scenarios, count, *dims), not always contiguous.
    rows: Mapping[str, np.ndarray]
    partial: Partial


class Cancelled(Exception):
    """A unit was abandoned because its cancel flag was set."""


class Job(Protocol):
    """A picklable, thread-safe description of a run. It holds all its data, and reads no file."""

    layout: Layout
    #: The resolved study as TOML, with its seed.
    study_text: str
    seed: int
    #: Digest of all that decides the stored values, except the number of replicates.
    fingerprint: str
    #: The most replicates that a unit should hold (LEAF * 2**k), to stay short and small. Results do not depend on it.
    span: int
    #: The most scenarios that a unit should hold when all replicates fit in one span. Results do not depend on it.
    scenarios_per_unit: int

    def compute(self, unit: Unit, cancel: np.ndarray) -> Outcome:
        """Simulate a unit on the calling thread, without the GIL.

        `cancel` is one int64; setting it from another thread raises Cancelled here within milliseconds.
        Raises InputError if the model turns invalid during the run.
        """
        ...

    def merge(self, left: Partial, right: Partial) -> Partial:
        """Reductions over two adjacent ranges, leaving both unchanged.

        Rounding makes this not associative. The reduction of n replicates is defined as the merge of the first
        LEAF * 2**k of them, the largest such number below n, with the rest.
        """
        ...

    def finish(self, scenarios: range, partial: Partial) -> dict[str, np.ndarray]:
        """Each variable of `Layout.per_scenario` as an array (scenarios, *dims), from all replicates' reductions."""
        ...
