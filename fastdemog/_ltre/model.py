"""The part of a study that an LTRE of data uses: its matrix, its constants and the options of one design."""

from collections.abc import Mapping
from typing import Any

from fastdemog._analyses import ANALYSES
from fastdemog._analyses.base import Analysis
from fastdemog._engine.constants import constant_scope, uncertain_names
from fastdemog._engine.setting import Setting
from fastdemog._errors import listing, refuse, shorten, suggest
from fastdemog._models.base import Model
from fastdemog._models.dynamics import Dynamics
from fastdemog._spec.base import plain, registered
from fastdemog._spec.environment import names_needed
from fastdemog._spec.expressions import names_in
from fastdemog._study.loading import StudySource, load_study
from fastdemog._study.study import Study

#: Each design, and its key under [analysis].
DESIGNS = {
    "variance": "variance_ltre",
    "sequential": "sequential_ltre",
    "period": "period_ltre",
    "elasticity": "realtime_elasticity",
}


def load_model(
    model: StudySource | Model, design: str, options: Mapping[str, Any], changes: Mapping[str, Any] | None
) -> tuple[Study, Analysis]:
    """The study with this design as its one analysis. `options` that are not None replace those of the study."""
    if not isinstance(design, str) or design not in DESIGNS:
        raise refuse("design", f"{shorten(design)} is not a design", suggest(str(design), DESIGNS))
    study, key = load_study({"model": model} if isinstance(model, Model) else model, set=changes), DESIGNS[design]
    kind = registered(ANALYSES, key, "analysis")
    given = {name: value for name, value in options.items() if value is not None}
    for name in (name for name in given if name not in kind.model_fields):
        others = [other for other in DESIGNS if name in registered(ANALYSES, DESIGNS[other], "analysis").model_fields]
        raise refuse(name, f"the {design} design has no such option", f"Leave it out, or use {' or '.join(others)}.")
    always = {"shares": True} if design == "variance" else {}
    analysis = kind._from(plain(study.analysis.get(key, {})) | given | always)
    return study._with(analysis={key: analysis}), analysis


def bind_model(study: Study) -> tuple[Setting, Dynamics, list[str]]:
    """With notes on the constants."""
    used = _names_behind_matrix(study)
    for axis, values in study.grid.items():
        set_by_axis = [name for option in values.values() for name in option] if isinstance(values, Mapping) else []
        if len(values) > 1 and used.intersection([axis, *set_by_axis]):
            problem = f"the matrix depends on this axis, which has {len(values)} values"
            raise refuse(f"grid.{axis}", problem, f"Choose one with --set {axis}=VALUE (set= in Python).")
    setting = Setting(study)
    dynamics = setting.bind(constant_scope(study, setting.grid, None, setting.graph.replicate))
    if not dynamics.has_matrix or dynamics.size != len(dynamics.stages):
        problem = "data give abundance by stage, and this model needs it for every cell of its mesh"
        raise refuse("model", problem, "Use a matrix or age model, or ask for the LTRE under [analysis] in a run.")
    uncertain = [name for name in (*uncertain_names(study), *study.model._draws()) if name in used]
    notes = [f"These uncertain parameters are held at their means: {listing(uncertain)}."] if uncertain else []
    return setting, dynamics, notes


def _names_behind_matrix(study: Study) -> set[str]:
    needs = {name: names_needed(definition) for name, definition in study.parameters.items()}
    for options in (axis for axis in study.grid.values() if isinstance(axis, Mapping)):
        for name, value in (item for option in options.values() for item in option.items()):
            needs[name] = [*needs.get(name, ()), *names_in(value)]
    found: set[str] = set()
    waiting = list(study.model._names())
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += needs.get(name, ())
    return found
