"""What follows from the split of matrices into survival and fecundity."""

import numpy as np

from fastdemog._asymptotics.eigen import TIE, Spectrum
from fastdemog._asymptotics.graph import find_classes, leading_to, reached_from
from fastdemog._asymptotics.notes import Notes
from fastdemog._readers.matrices_set import first_fault

NEED_SPLIT = "net_reproductive_rate, generation_time and life_expectancy are NaN"
_ROUNDING = 1e-6
# Nearer to a growth rate of 1 than this, log R₀ / log λ₁ is further from the truth than its limit is.
_STATIONARY = 1e-8


def analyse_lifetimes(
    survival: np.ndarray, fecundity: np.ndarray, spectrum: Spectrum, notes: Notes
) -> dict[str, np.ndarray]:
    known = _known_split(survival, fecundity, notes)
    survival, fecundity = (np.where(known[:, None, None], part, 0) for part in (survival, fecundity))
    total = survival.sum(axis=1)
    excess = total > 1 + _ROUNDING
    notes.add(
        excess.any(axis=1),
        lambda index: (
            f"Survival from {notes.stages(index, excess[index])} sums to more than 1 (up to "
            f"{total[index].max():.7g}), which inflates life_expectancy and net_reproductive_rate: check that all "
            "reproduction is marked as fecundity."
        ),
        warning="given survival above 1",
    )
    # The root is at most the largest column sum, so most matrices need no eigenvalues here.
    immortal = find_classes(survival * (total >= 1 - TIE).any(axis=1)[:, None, None]).root >= 1 - TIE
    endless = leading_to(survival, immortal)
    mortal = survival * ~immortal[:, None, :]
    identity = np.eye(survival.shape[1])
    expectancy = np.linalg.solve(identity - mortal.mT, np.ones((*total.shape, 1)))[:, :, 0]
    notes.add(
        immortal.any(axis=1),
        lambda index: (
            f"Survival in {notes.stages(index, immortal[index])} is 1 or more, so life has no end: "
            f"life_expectancy is NaN in {notes.stages(index, endless[index])}."
        ),
    )
    breeds_for_ever = (reached_from(survival, immortal) & fecundity.any(axis=1)).any(axis=1)
    notes.add(
        breeds_for_ever, "Individuals that never die reproduce, so net_reproductive_rate and generation_time are NaN."
    )

    # Moves between classes are on no loop and leave R₀ as it is; without them an R₀ of 0 comes out exactly.
    within = spectrum.classes.within()
    next_generation = np.linalg.solve(identity - (mortal * within).mT, (fecundity * within).mT).mT
    class_rate = find_classes(np.maximum(next_generation, 0)).root
    rate = np.where(known & ~breeds_for_ever, class_rate.max(axis=1), np.nan)
    return {
        "net_reproductive_rate": rate,
        "generation_time": _generation_time(rate, class_rate, fecundity, spectrum, notes),
        "life_expectancy": np.where(known[:, None] & ~endless, expectancy, np.nan),
    }


def _known_split(survival: np.ndarray, fecundity: np.ndarray, notes: Notes) -> np.ndarray:
    known = (np.isfinite(survival) & np.isfinite(fecundity) & (survival >= 0) & (fecundity >= 0)).all(axis=(1, 2))

    def reason(index: int) -> str:
        if np.isnan(fecundity[index]).all():
            return f"The split into survival and fecundity is not known, so {NEED_SPLIT}."
        names = notes.stage_names(index)
        fault = first_fault(fecundity[index], names)
        part = f"fecundity, {fault}" if fault else f"survival, {first_fault(survival[index], names)}"
        doubt = " (or the matrix is not the sum of its parts there)" if fault and "missing" in fault else ""
        return f"In {part}{doubt}, so {NEED_SPLIT}."

    notes.add(~known, reason)
    return known


def _generation_time(
    rate: np.ndarray, class_rate: np.ndarray, fecundity: np.ndarray, spectrum: Spectrum, notes: Notes
) -> np.ndarray:
    """log R₀ / log λ₁, which means something only where one class of stages sets both."""
    notes.add(
        rate == 0,
        "Reproduction is never reached by offspring, so net_reproductive_rate is 0 and generation_time is NaN.",
    )
    defined = (rate > 0) & ((class_rate * spectrum.dominant).max(axis=1) >= rate * (1 - TIE))
    notes.add(
        (rate > 0) & ~defined,
        "Different parts of the life cycle set the dominant eigenvalue and net_reproductive_rate, so "
        "generation_time is NaN.",
    )
    log_growth = np.log(np.where(defined, spectrum.root, np.nan))
    stationary = np.abs(log_growth) < _STATIONARY
    time = np.log(np.where(defined & ~stationary, rate, np.nan)) / log_growth
    # At λ₁ = 1 the ratio is 0/0. Its limit is the reciprocal of the summed elasticities to fecundity.
    time[stationary] = 1 / (spectrum.results["sensitivity"][stationary] * fecundity[stationary]).sum(axis=(1, 2))
    notes.add(
        stationary & np.isnan(time), "At a dominant eigenvalue of 1, generation_time needs sensitivity, and so is NaN."
    )
    return time
