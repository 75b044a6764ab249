"""What an LTRE needs of a population's past, whether simulated or observed."""

from collections.abc import Sequence
from dataclasses import dataclass

from fastdemog._errors import refuse, shorten
from fastdemog._models.dynamics import Dynamics
from fastdemog._tape.graph import Node
from fastdemog._tape.loops import Loop


@dataclass
class Trajectory:
    dynamics: Dynamics
    #: One pass for each step. The nodes below are those of a pass.
    loop: Loop
    #: The label of each step: t, or the year.
    times: Sequence[int]
    #: In the order of `dynamics.rates`.
    rates: Sequence[Node]
    #: Each cell's share at the start of the step.
    structure: Sequence[Node]
    #: N(t + 1) / N(t).
    growth: Node
    #: 1ᵀ A n̂. It is the same node as `growth` where nothing but the projection moves the population.
    projected_growth: Node
    #: After the loop: true unless the population was 0 at some time.
    persisted: Node

    @property
    def parameter_labels(self) -> list[str]:
        shares = [f"n_{stage}" for stage in self.dynamics.stages]
        for name in (name for name in self.dynamics.rates if name in shares):
            problem = f"the rate {shorten(name)} has the label that an LTRE gives the stage {shorten(name[2:])}"
            raise refuse("model", problem, "Rename the rate or the stage.")
        return [*self.dynamics.rates, *shares]
