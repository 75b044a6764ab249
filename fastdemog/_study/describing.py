"""A study before it is run: its model at the mean rates, and the size of its results."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._asymptotics import analyse_matrices
from fastdemog._engine.design import TIME, TOTAL
from fastdemog._errors import FastdemogWarning, refuse
from fastdemog._execution.resources import result_bytes
from fastdemog._readers.matrices_set import MatrixSet
from fastdemog._spec import grid
from fastdemog._spec.run import Keep
from fastdemog._study.job import StudyJob
from fastdemog._study.loading import StudySource, load_study
from fastdemog._study.mean_model import MeanModel
from fastdemog._study.preparing import prepare
from fastdemog._study.study import Study
from fastdemog._variables import Variable, declare

if TYPE_CHECKING:
    import xarray

#: A larger grid is described by its first scenario.
_FEW_SCENARIOS = 12
#: All the eigenvalues of a larger matrix would take minutes.
MOST_CELLS = 2000
_MATRIX_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xls", ".json", ".rds", ".rda", ".rdata")

_MATRIX = declare("projection_matrix", ("to_stage", "from_stage"), "the matrix at the mean rates")
_VALUE = declare("mean_value", ("name",), "the value of each parameter and rate, with every draw at its mean")
_SENSITIVITY = declare("rate_sensitivity", ("rate",), "derivative of λ₁ by each name in the model, the others held")
_ELASTICITY = declare("rate_elasticity", ("rate",), "proportional sensitivity of λ₁ to each name in the model")


def describe(
    study: StudySource,
    *,
    set: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    steps: int | None = None,
    keep: Keep | None = None,
) -> "xarray.Dataset":
    """Check a study without running it, and analyse its matrix at the mean rates of the first step.

    The result has the variables of `analyse_matrices`, with `projection_matrix`, `mean_value`, `rate_sensitivity` and
    `rate_elasticity`. A grid adds the dimension `matrix`, for up to 12 scenarios or else the first alone. The
    attributes give the resolved study, `scenarios`, `result_bytes` and `bytes_per_thread`.

    A model without [rates], as `transient_ltre` takes it, gives only the names of its stages and rates. The path of a
    file of matrices gives `analyse_matrices` of that file.
    """
    options = {"replicates": replicates, "steps": steps, "keep": keep}
    options = {key: value for key, value in options.items() if value is not None}
    if isinstance(study, str | os.PathLike) and Path(study).suffix.lower() in _MATRIX_SUFFIXES:
        if set or options:
            problem = "a file of matrices has no run or parameters to change"
            raise refuse(os.fspath(study), problem, "Leave the options out, or name it as `matrices` in a study.")
        return analyse_matrices(study)
    loaded = load_study(study, set=set)
    loaded = loaded._with(run=loaded.run._with(**options))
    if _awaits_data(loaded):
        return _names_alone(loaded)
    job = prepare(loaded)
    count = grid.scenario_count(loaded.grid)
    if any(variant.simulation.dynamics.size > MOST_CELLS for variant in job.variants.values()):
        found = _names_alone(loaded)
    else:
        found = _at_mean_rates(job, count if count <= _FEW_SCENARIOS else 1)
    return found.assign_attrs(
        study=loaded.to_toml(),
        scenarios=count,
        result_bytes=result_bytes(job.layout, count * job.layout.replicates),
        bytes_per_thread=max(8 * program.width * program.assembly.row_count for program in job.programs.values()),
    )


def _names_alone(study: Study) -> "xarray.Dataset":
    import xarray

    labels = {"stage": list(study.model._stage_names()), "rate": study._rate_names()}
    return xarray.Dataset(coords=labels, attrs={"study": study.to_toml()})


def _awaits_data(study: Study) -> bool:
    """Where some rates are defined, one that is not is a slip, which `prepare` reports."""
    known = {TIME, TOTAL, *study.model._stage_names(), *study._definitions()}
    return not (study.rates or study._yearly()) and not known.issuperset(study._rate_names())


def _at_mean_rates(job: StudyJob, count: int) -> "xarray.Dataset":
    models = [MeanModel(job.variants[key].simulation, k) for key, run in job.runs(range(count)) for k in run]
    axes = job.study.grid
    names = tuple(grid.describe_scenario(axes, k) or "at the mean rates" for k in range(count))
    matrices, parts = zip(*(model.matrix() for model in models), strict=True)
    fecundity = None if any(part is None for part in parts) else parts
    with warnings.catch_warnings():
        if not all(model.dynamics.has_matrix for model in models):
            # The far cells of any mesh are cut off by underflow. The notes still say so.
            warnings.simplefilter("ignore", FastdemogWarning)
        result = analyse_matrices(MatrixSet(names, matrices, tuple(model.labels for model in models), fecundity))
    padded = np.full(result.sensitivity.shape, np.nan)
    values, slopes, elasticities = [], [], []
    for k, (model, matrix) in enumerate(zip(models, matrices, strict=True)):
        cells, own = slice(len(matrix)), result.isel(matrix=k)
        padded[k, cells, cells] = matrix
        values.append(model.values())
        slopes.append(model.sensitivities(own.reproductive_value.values[cells], own.stable_structure.values[cells]))
        with np.errstate(all="ignore"):
            growth = own.dominant_eigenvalue.values
            elasticities.append({name: slope * values[k][name] / growth for name, slope in slopes[k].items()})
    result[_MATRIX.name] = ("matrix", *_MATRIX.dims), padded, {"description": _MATRIX.description}
    for variable, rows in ((_VALUE, values), (_SENSITIVITY, slopes), (_ELASTICITY, elasticities)):
        _add_by_name(result, variable, rows)
    return result if axes else result.isel(matrix=0, drop=True)


def _add_by_name(result: "xarray.Dataset", variable: Variable, rows: Sequence[Mapping[str, float]]) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    result.coords[variable.dims[0]] = np.array(names, dtype=str)
    table = np.array([[row.get(name, np.nan) for name in names] for row in rows], dtype=float)
    result[variable.name] = ("matrix", *variable.dims), table, {"description": variable.description}
