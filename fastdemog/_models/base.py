"""What every kind of model provides."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from fastdemog._models.dynamics import Dynamics
from fastdemog._spec.base import Spec
from fastdemog._spec.environment import Yearly
from fastdemog._spec.scope import Scope


class Model(Spec):
    """The [model] table. Its methods are for the engine, and so private."""

    def _loaded(self, folder: Path) -> Self:
        """The same model, with the contents of any files in place of their names."""
        return self

    @abstractmethod
    def _stage_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _names(self) -> list[str]:
        """The names that the projection uses, in order of appearance. Those that are not constants are rates."""

    def _yearly(self) -> Yearly | None:
        """Rates that the model itself defines."""
        return None

    def _draws(self) -> Mapping[str, Sequence[float]]:
        """Posterior draws that the model itself holds. Each replicate gets one, as constants with these names."""
        return {}

    @abstractmethod
    def _bind(self, constants: Scope, rates: Sequence[str]) -> Dynamics: ...
