"""The study: a design and its analyses."""

from collections.abc import Mapping
from typing import Annotated, Any

import pydantic

from fastdemog._analyses import ANALYSES
from fastdemog._analyses.base import Analysis
from fastdemog._engine.design import Design
from fastdemog._spec.base import plain, registered
from fastdemog._spec.expressions import Objection
from fastdemog._spec.writing import toml_text


def _analyses(given: Any) -> dict[str, Analysis]:
    if not isinstance(given, Mapping):
        raise Objection("this is not a table of analyses", "Write, for example, variance_ltre = {}.")
    kinds: Any = {key: (registered(ANALYSES, key, "analysis"), ...) for key in given}
    # A model made for these keys puts them in the place that an error names.
    return dict(pydantic.create_model("analysis", **kinds).model_validate(given)) if given else {}


class Study(Design):
    """All that a study file can say, under the same names. Each part may be an object or a dict, with NumPy arrays."""

    analysis: Annotated[Mapping[str, Analysis | Mapping[str, Any]], pydantic.PlainValidator(_analyses)] = {}

    def to_toml(self) -> str:
        """The study as a file, with every default written out."""
        return toml_text(plain(self))
