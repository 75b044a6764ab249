"""The public analysis of matrices, and the variables of its result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._asymptotics.batch import Batch, gather, remainder
from fastdemog._asymptotics.notes import Notes
from fastdemog._errors import refuse, warn
from fastdemog._readers.matrices_set import first_fault
from fastdemog._variables import declare

if TYPE_CHECKING:
    import xarray

_ENTRY = ("to_stage", "from_stage")
VARIABLES = (
    declare("dominant_eigenvalue", (), "asymptotic growth rate λ₁ per step"),
    declare("stable_structure", ("stage",), "stable stage distribution; sums to 1"),
    declare("reproductive_value", ("stage",), "reproductive value, relative to the first stage that has any"),
    declare("sensitivity", _ENTRY, "derivative of λ₁ with respect to each entry, zero entries included"),
    declare("elasticity", _ENTRY, "proportional sensitivity of λ₁ to each entry; sums to 1"),
    declare("damping_ratio", (), "λ₁ over the second largest modulus of an eigenvalue"),
    declare("net_reproductive_rate", (), "growth per generation, R₀"),
    declare("generation_time", (), "steps in which the population grows by R₀: log R₀ / log λ₁"),
    declare("life_expectancy", ("stage",), "mean number of steps lived from each stage, the present one included"),
    declare("reactivity", (), "largest growth in one step from any structure, relative to λ₁"),
    declare("first_step_attenuation", (), "smallest growth in one step from any structure, relative to λ₁"),
    declare("inertia_upper", (), "largest long-run size relative to a population that started at the stable structure"),
    declare("inertia_lower", (), "least long-run size relative to a population that started at the stable structure"),
    declare("irreducible", (), "1 if every stage leads to every stage, else 0"),
    declare("primitive", (), "1 if the matrix is irreducible and has no fixed cycle, else 0"),
)
_NOTES = "the reason for every NaN, and the results that depend on reducibility or imprimitivity"


def analyse_matrices(
    matrices: Any = None, *, survival: Any = None, fecundity: Any = None, stages: Sequence[str] | None = None
) -> "xarray.Dataset":
    """Growth rate, stable structure, sensitivities, lifetime measures and transient bounds of projection matrices.

    `matrices` is one array (n, n) with row = stage moved to; or a batch: an array (k, n, n), a list, a mapping of
    name to matrix, a `MatrixSet` or the path of a matrix file. A batch gives results with the leading dimension
    `matrix`, padded with NaN where its matrices differ in size.

    `survival` and `fecundity` take the same forms; any two of the three arguments give the third. Without that split,
    R₀, generation time and life expectancy are NaN. `stages` names the stages.

    The variable `notes` gives the reason for every NaN. A lone matrix with a missing or negative entry is refused; in
    a batch its results are NaN and the rest go on.
    """
    batch = gather(matrices, survival, fecundity, stages)
    if batch.names is None:
        _check_lone_matrix(batch)
    sizes = np.array([len(matrix) for matrix in batch.matrices])
    notes = Notes(np.arange(len(sizes)), batch.labels, {}, {})
    arrays = {
        variable.name: np.full((len(sizes), *[sizes.max()] * len(variable.dims)), np.nan) for variable in VARIABLES
    }
    for size in np.unique(sizes):
        positions, results = _analyse_one_size(batch, notes.of(sizes == size))
        for name, values in results.items():
            cells = np.ix_(positions, *map(np.arange, values.shape[1:]))
            arrays[name][cells] = values
    notes.add(sizes < sizes.max(), lambda index: f"Values beyond its last stage, number {sizes[index]}, are NaN.")
    _warn_once_per_kind(batch, notes)
    return _dataset(batch, arrays, notes)


def _check_lone_matrix(batch: Batch) -> None:
    for place, part in (("fecundity", batch.fecundity), ("survival", batch.survival), ("matrix", batch.matrices)):
        if part and (fault := first_fault(part[0], batch.labels[0])):
            raise refuse(place, fault, "Give a number of 0 or more there.")
    if batch.fecundity and (fault := first_fault(remainder(batch.matrices[0], batch.fecundity[0]), batch.labels[0])):
        raise refuse("matrix less fecundity", fault, "Give a fecundity that is no more than the matrix's entry.")


def _analyse_one_size(batch: Batch, notes: Notes) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The positions of the matrices that have results, and those results."""
    # These bring in scipy.sparse, which is slow to import.
    from fastdemog._asymptotics.eigen import analyse_spectrum
    from fastdemog._asymptotics.lifetime import NEED_SPLIT, analyse_lifetimes

    given = _take(batch.matrices, notes.positions)
    valid = (np.isfinite(given) & (given >= 0)).all(axis=(1, 2))
    notes.add(
        ~valid,
        lambda index: f"Every result is NaN, because {first_fault(given[index], notes.stage_names(index))}.",
        warning="not analysed",
    )
    stack, kept = given[valid], notes.of(valid)
    if not valid.any():
        return kept.positions, {}
    spectrum = analyse_spectrum(stack, kept)
    if batch.fecundity is None:
        notes.add(valid, f"The split into survival and fecundity is not given, so {NEED_SPLIT}.")
        return kept.positions, spectrum.results
    fecundity = _take(batch.fecundity, kept.positions)
    survival = remainder(stack, fecundity) if batch.survival is None else _take(batch.survival, kept.positions)
    return kept.positions, spectrum.results | analyse_lifetimes(survival, fecundity, spectrum, kept)


def _take(matrices: list[np.ndarray], positions: np.ndarray) -> np.ndarray:
    return np.array([matrices[position] for position in positions], dtype=float)


def _warn_once_per_kind(batch: Batch, notes: Notes) -> None:
    for kind, cases in notes.warnings.items():
        position, sentence = min(cases)
        if batch.names is not None:
            sentence = f"Matrix {batch.names[position]!r}: {sentence}"
            if len(cases) > 1:
                sentence += f" In all, {len(cases)} of the {len(batch.names)} matrices are {kind}: see `notes`."
        warn(sentence)


def _dataset(batch: Batch, arrays: dict[str, np.ndarray], notes: Notes) -> "xarray.Dataset":
    import xarray

    count, size = arrays["stable_structure"].shape
    shared = batch.labels[0] if len(set(batch.labels)) == 1 else None
    if shared and len(set(shared)) < size:
        shared = None
    coordinates: dict[str, Any] = {axis: list(shared or range(1, size + 1)) for axis in ("stage", *_ENTRY)}
    if not shared and any(batch.labels):
        padded = [[*(names or ()), *[""] * (size - len(names or ()))] for names in batch.labels]
        coordinates["stage_name"] = (("matrix", "stage"), np.array(padded, dtype=object))
    variables = {
        variable.name: (("matrix", *variable.dims), arrays[variable.name], {"description": variable.description})
        for variable in VARIABLES
    }
    texts = np.array([" ".join(notes.sentences.get(position, ())) for position in range(count)], dtype=object)
    dataset = xarray.Dataset({**variables, "notes": (("matrix",), texts, {"description": _NOTES})}, coordinates)
    return dataset.isel(matrix=0) if batch.names is None else dataset.assign_coords(matrix=batch.names)
