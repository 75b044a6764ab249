"""What follows from the dominant eigenvalue and its vectors, for a stack of non-negative matrices."""

from dataclasses import dataclass

import numpy as np

from fastdemog._asymptotics.graph import Classes, find_classes, leading_to, period, reached_from
from fastdemog._asymptotics.notes import Notes
from fastdemog._asymptotics.perron import dominant_vectors

# Two roots this close, relatively, are taken as equal.
TIE = 1e-9
_NEED_VECTORS = "stable_structure, reproductive_value, sensitivity, elasticity and inertia are NaN"


@dataclass(frozen=True)
class Spectrum:
    classes: Classes
    root: np.ndarray
    dominant: np.ndarray
    """(matrix, stage): true in the classes whose own root is the matrix's."""
    results: dict[str, np.ndarray]


def analyse_spectrum(stack: np.ndarray, notes: Notes) -> Spectrum:
    classes = find_classes(stack)
    root = classes.root.max(axis=1)
    persists = root > 0
    dominant = classes.root >= root[:, None] * (1 - TIE)
    leading_class = np.take_along_axis(classes.label, classes.root.argmax(axis=1)[:, None], axis=1)
    simple = persists & (dominant == (classes.label == leading_class)).all(axis=1)
    irreducible = persists & (classes.label == leading_class).all(axis=1)
    members = dominant & simple[:, None]
    cycle = period(stack, members)

    reached, leading = reached_from(stack, members), leading_to(stack, members)
    structure, value = _vectors(stack, root, simple)
    structure, value = structure * reached, value * leading
    # Scaled so that value · structure = 1, a reproductive value is also the inertia of a start in that stage.
    value /= (value * structure).sum(axis=1, keepdims=True)
    sensitivity = value[:, :, None] * structure[:, None, :]
    unit = (value > 0).argmax(axis=1)
    growth = np.where(persists, root, np.nan)
    first_step = stack.sum(axis=1) / growth[:, None]
    inertia = np.where(cycle[:, None] == 1, value, np.nan)
    damping = np.where(persists, np.where(cycle == 1, _damping_ratio(classes.moduli), 1.0), np.nan)

    notes.add(
        ~persists,
        "No stage leads back to itself (the matrix is nilpotent), so every population dies out and the dominant "
        f"eigenvalue is 0: damping_ratio, reactivity, first_step_attenuation, {_NEED_VECTORS}.",
        warning="nilpotent",
    )
    notes.add(
        persists & ~simple,
        lambda index: (
            "The matrix is reducible, and separate parts of the life cycle "
            f"({notes.stages(index, dominant[index])}) share the dominant eigenvalue: {_NEED_VECTORS}."
        ),
        warning="reducible",
    )
    notes.add(simple & ~irreducible, lambda index: _reducible(notes, index, reached, leading), warning="reducible")
    notes.add(
        cycle > 1,
        lambda index: (
            f"The life cycle is imprimitive, with period {cycle[index]}: a population cycles around "
            "stable_structure and does not converge to it, so damping_ratio is 1 and inertia is NaN."
        ),
        warning="imprimitive",
    )
    notes.add(
        simple & np.isnan(value).any(axis=1),
        f"Rounding error hides the dominant eigenvectors, as when the matrix is all but reducible: {_NEED_VECTORS}.",
        warning="ill-conditioned",
    )
    notes.add(
        unit > 0,
        lambda index: (
            "The first stage has no reproductive value, so reproductive_value is 1 in "
            f"{notes.stages(index, np.arange(stack.shape[1]) == unit[index])}."
        ),
    )
    notes.add(np.isinf(damping), "There is no other eigenvalue but 0, so damping_ratio is infinite.")
    results = {
        "dominant_eigenvalue": root,
        "stable_structure": structure,
        "reproductive_value": value / np.take_along_axis(value, unit[:, None], axis=1),
        "sensitivity": sensitivity,
        "elasticity": sensitivity * stack / growth[:, None, None],
        "damping_ratio": damping,
        "reactivity": first_step.max(axis=1),
        "first_step_attenuation": first_step.min(axis=1),
        "inertia_upper": inertia.max(axis=1),
        "inertia_lower": inertia.min(axis=1),
        "irreducible": irreducible,
        "primitive": irreducible & (cycle == 1),
    }
    return Spectrum(classes, root, dominant, results)


def _vectors(stack: np.ndarray, root: np.ndarray, simple: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The right and left dominant eigenvectors; NaN where the root is not simple, or they do not settle."""
    structure, value = np.full(stack.shape[:2], np.nan), np.full(stack.shape[:2], np.nan)
    right, left, settled = dominant_vectors(stack[simple], root[simple])
    found = np.flatnonzero(simple)[settled]
    structure[found], value[found] = right[settled], left[settled]
    return structure, value


def _damping_ratio(moduli: np.ndarray) -> np.ndarray:
    ranked = np.sort(np.pad(moduli, ((0, 0), (1, 0))), axis=1)
    first, second = ranked[:, -1], ranked[:, -2]
    return np.divide(first, second, out=np.full(len(first), np.inf), where=second > 1e-14 * first)


def _reducible(notes: Notes, index: int, reached: np.ndarray, leading: np.ndarray) -> str:
    text = "The matrix is reducible."
    if not leading[index].all():
        text += (
            " The dominant eigenvalue, stable_structure, sensitivity and elasticity do not describe a population "
            f"that starts wholly in {notes.stages(index, ~leading[index])}, where reproductive_value is 0; so "
            "inertia_lower is 0."
        )
    if not reached[index].all():
        text += (
            f" The stages that set the dominant eigenvalue never lead to {notes.stages(index, ~reached[index])}, "
            "where stable_structure is 0."
        )
    return text
