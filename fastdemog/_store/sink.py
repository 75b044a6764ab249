"""Where a run puts its results."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from fastdemog._store.nodes import Node


class Sink(Protocol):
    """Takes results in the order of the run: by scenario, and then by replicate."""

    def write_rows(self, rows: Mapping[str, np.ndarray], first: int, count: int) -> None:
        """Append to each per-replicate variable. `first` and `count` say which replicates the rows are of."""
        ...

    def write_summaries(self, summaries: Mapping[str, np.ndarray]) -> None:
        """Append to each per-scenario variable."""
        ...

    def keep(self, nodes: Sequence[Node]) -> None:
        """Store nodes of scenarios that get no more replicates, for a later merge or extension."""
        ...

    def commit_is_due(self) -> bool: ...

    def commit(self, position: int, open_nodes: Sequence[Node]) -> None:
        """Make the work before `position` last, with the nodes of the scenario that is under way."""
        ...
