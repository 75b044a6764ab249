"""What every analysis is."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from fastdemog._engine.design import TIME, TOTAL
from fastdemog._engine.results import Results
from fastdemog._engine.simulation import Simulation
from fastdemog._engine.trajectory import Trajectory
from fastdemog._spec.base import Spec
from fastdemog._tape import functions as fn


class Analysis(Spec):
    """The options of one key of [analysis]."""

    @abstractmethod
    def _build(self, simulation: Simulation, results: Results) -> None:
        """Add nodes to the simulation's graph, and say which are results. Refuses a study that it cannot analyse."""


def if_persisted(trajectory: Trajectory, nodes: Any) -> np.ndarray:
    """A node, or nested lists of them, as NaN for a population that died out: it has no growth to describe.

    Whatever is gathered over the steps must pass through this, since such a replicate may stop being computed.
    """
    given = np.array(nodes, dtype=object)
    masked = [fn.where(trajectory.persisted, node, math.nan) for node in given.flat]
    return np.array(masked, dtype=object).reshape(given.shape)


def may_drift(simulation: Simulation) -> bool:
    """Whether later steps can have rates unlike those of the first, so that a pilot must run to the end."""
    design = simulation.design
    follows_state = {TIME, TOTAL, *simulation.dynamics.stages}.intersection(design._names_used())
    return bool(follows_state or design.regimes or any(picker.sequence for picker in simulation.environment.pickers))
