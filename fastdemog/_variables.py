"""Result variables. Each is declared once; storage, labels and the manual derive from the declaration."""

from dataclasses import dataclass

CATALOGUE: dict[str, "Variable"] = {}


@dataclass(frozen=True)
class Variable:
    """A float64 array of a result. `dims` are its own dimensions, after the grid axes and any replicate or draw."""

    name: str
    dims: tuple[str, ...]
    description: str
    per_sample: bool = False

    def reductions(self) -> tuple["Variable", "Variable", "Variable"]:
        """What summarises a variable that has a value per replicate or draw."""
        return (
            Variable(f"{self.name}_mean", self.dims, f"mean of {self.name}: {self.description}"),
            Variable(f"{self.name}_sd", self.dims, f"standard deviation of {self.name}: {self.description}"),
            Variable(f"{self.name}_count", self.dims, f"number of finite values behind {self.name}_mean"),
        )


def declare(name: str, dims: tuple[str, ...], description: str, *, per_sample: bool = False) -> Variable:
    variable = Variable(name, dims, description, per_sample)
    if CATALOGUE.setdefault(name, variable) != variable:
        raise RuntimeError(f"the result variable {name} is declared twice")
    return variable
