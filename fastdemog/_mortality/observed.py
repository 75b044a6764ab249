"""Estimates of mortality that assume no shape, to judge the models by. They ignore covariates."""

import numpy as np
from numpy.typing import NDArray

from fastdemog._mortality.histories import Histories
from fastdemog._mortality.lives import Lives
from fastdemog._mortality.rows import Flags

Array = NDArray[np.float64]
#: Ages in each class of a census.
_CLASS = 10
#: A life table ends where fewer than this are at risk.
_FEWEST = 5


def curve_ages(observations: Lives | Histories) -> Array:
    """Where curves are stored, counted from the minimum age. With capture–recapture they include every half year."""
    oldest = observations.ages[1]
    if isinstance(observations, Lives):
        return np.linspace(0, oldest, 20 * _CLASS + 1)
    per_year = 2 * int(np.ceil(50 / oldest))
    return np.arange(oldest * per_year + 1) / per_year


def kaplan_meier(lives: Lives, chosen: Flags, ages: Array) -> tuple[Array, Array]:
    """Deaths over exposure at the middle of each class of ages, and survivorship from the first entry. Else NaN."""
    entry, leaving, died = np.maximum(lives.entry[chosen], 0), lives.exit[chosen], lives.died[chosen]
    times, deaths = np.unique(leaving[died], return_counts=True)
    # One that dies on entering was at risk just before.
    entered = np.sort(np.minimum(entry, np.nextafter(leaving, 0)))
    at_risk = np.searchsorted(entered, times) - np.searchsorted(np.sort(leaving), times)
    survivorship = np.concatenate([[1], np.cumprod(1 - deaths / at_risk)])[np.searchsorted(times, ages, "right")]
    survivorship[(ages < entry.min() - ages[1]) | (ages > leaving.max())] = np.nan
    edges = ages[::_CLASS]
    exposure = np.diff([(np.minimum(leaving, edge) - np.minimum(entry, edge)).sum() for edge in edges])
    counts = np.diff(np.searchsorted(np.sort(leaving[died]), edges, "right"))
    hazard = np.full(len(ages), np.nan)
    hazard[_CLASS // 2 :: _CLASS] = counts / np.where(exposure >= edges[1], exposure, np.nan)
    return hazard, survivorship


def life_table(
    histories: Histories, chosen: Flags, ages: Array, detection: float, recovery: float
) -> tuple[Array, Array]:
    """A free chance of death at each age, from the individuals of known birth, by expectation–maximisation.

    The hazard is at the middle of each year of age, and survivorship at its start, from the first age with enough
    individuals. Both are NaN elsewhere.
    """
    h = histories
    hazard, survivorship = np.full((2, len(ages)), np.nan)
    columns = np.column_stack([h.start, h.start + h.lived, h.died, h.window, h.lag, h.occasions])[chosen & ~h.unaged]
    if not len(columns):
        return hazard, survivorship
    distinct, copies = np.unique(columns, axis=0, return_counts=True)
    start, reached, died, window, lag, occasions = distinct.T[..., None]
    # The chance of each record, given the age at death. The last age stands for all later ones.
    age = np.arange((reached + np.minimum(window, occasions + 2)).max() + 1)
    later = age - reached
    unseen = (1 - detection) ** np.clip(later - lag, 0, occasions) * np.where(later < window, 1 - recovery, 1)
    given = np.where(died, later == 0, (later >= 0) * unseen)
    dying = np.append(np.full(len(age) - 1, 0.2), 1)
    for _ in range(300):
        lived = np.cumsum(np.log1p(-dying[:-1]))
        log_alive = np.concatenate([[0], lived])
        fates = given * np.exp(np.minimum(log_alive - log_alive[reached], 0)) * dying
        fates *= (copies / fates.sum(axis=1))[:, None]
        deaths = fates.sum(axis=0)
        at_risk = (np.bincount(start[:, 0], copies, len(age)) - deaths).cumsum() + deaths
        dying[:-1] = np.clip(deaths / np.maximum(at_risk, 1e-9), 1e-9, 1 - 1e-9)[:-1]
    # Only those who could have been found alive at the next age say anything about this one.
    informed = (at_risk >= _FEWEST) & (age < reached.max())
    if informed.any():
        first = informed.argmax()
        shown = age[first : first + np.append(informed[first:], False).argmin()]
        rates = -np.log1p(-dying[shown])
        hazard[np.searchsorted(ages, shown + 0.5)] = rates
        survivorship[np.searchsorted(ages, [first, *(shown + 1)])] = np.exp(-np.cumsum([0, *rates]))
    return hazard, survivorship
