"""Kinds of model. Each is a part of a study that, bound to a graph, says how rates move a population one step."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias

from fastdemog._models.base import Model
from fastdemog._spec.base import either, registered

KINDS = {
    "matrix": "fastdemog._models.matrix.MatrixModel",
    "age": "fastdemog._models.age.AgeModel",
    "integral": "fastdemog._models.integral.IntegralModel",
}


def _kind(value: Any) -> Any:
    if isinstance(value, Model):
        return type(value)
    return registered(KINDS, value.get("kind", "matrix") if isinstance(value, Mapping) else "matrix", "kind of model")


AnyModel: TypeAlias = Annotated[Model, either(_kind)]
