"""The [run] table."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import model_validator

from fastdemog._spec.base import Expression, Flag, Spec, either, whole
from fastdemog._spec.environment import MOST_STEPS
from fastdemog._spec.expressions import Objection

MOST_REPLICATES = 10**15
LARGEST_SEED = 2**63 - 1
DEFAULT_TOTAL = 1000

Keep = Literal["summary", "replicates", "trajectories"]
_STARTS = Literal["stable", "stable-first-step"]


class Run(Spec):
    """The size of a simulation, its start, and what is kept of it."""

    replicates: Annotated[int, whole(1, MOST_REPLICATES)] = 1000
    #: The steps that are analysed, after `burn_in` steps that are not.
    steps: Annotated[int, whole(1, MOST_STEPS)] = 100
    burn_in: Annotated[int, whole(0, MOST_STEPS)] = 0
    #: Left out, it is drawn and stored.
    seed: Annotated[int, whole(0, LARGEST_SEED)] | None = None
    #: Abundance by stage, or the stable structure of the matrix at the mean rates or of the first step's matrix.
    initial: Annotated[
        str | Sequence[float | str], either(lambda value: _STARTS if isinstance(value, str) else Sequence[Expression])
    ] = "stable"
    #: The size of a population that starts at a stable structure; 1,000 if left out.
    initial_total: Expression | None = None
    demographic_stochasticity: Flag = False
    #: The most that total abundance can be after a step. All stages are cut in proportion.
    ceiling: Expression | None = None
    #: Whether replicate k meets the same random numbers in every scenario.
    common_random_numbers: Flag = False
    keep: Keep = "replicates"

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.initial_total is not None and not isinstance(self.initial, str):
            raise Objection("`initial_total` is given with abundance by stage", "Remove one of them.")
        return self
