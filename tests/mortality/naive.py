"""Slow, obvious likelihoods, straight from the tables."""

import numpy as np
import pandas as pd
from scipy.integrate import quad

from scripts.mortality_records import cumulative_hazard

TYPICAL = {"a0": -1.2, "a1": 1.1, "c": 0.03, "b0": -3.1, "b1": 0.21, "b2": 0.6}


def typical(model, names):
    own = {"exponential": {"b0": 0.15}, "weibull": {"b0": 1.7, "b1": 0.13}}.get(model.partition("-")[0], {})
    return {name: (TYPICAL | own)[name] for name in names}


def hazard(model, parameters, age):
    """By a complex step, so that it cannot disagree with the cumulative hazard."""
    return cumulative_hazard(model, parameters, age + 1e-30j).imag / 1e-30


def census_record(model, parameters, factor, row, minimum_age):
    def years(column):
        return (pd.Timestamp(row[column]) - pd.Timestamp("2000-01-01")).days / 365.25

    entry, leaving = years("Entry.Date") - minimum_age, years("Depart.Date") - minimum_age

    def given(birth):
        age = leaving - birth
        lost = cumulative_hazard(model, parameters, age) - cumulative_hazard(model, parameters, max(entry - birth, 0))
        return np.exp(-factor * lost) * (factor * hazard(model, parameters, age) if row["Depart.Type"] == "D" else 1)

    if leaving <= years("Birth.Date"):
        return 0.0
    low, high = years("Min.Birth.Date"), min(years("Max.Birth.Date"), leaving)
    if low == high:
        return np.log(given(low))
    return np.log(quad(given, low, high, points=[np.clip(entry, low, high)], epsrel=1e-9)[0] / (high - low))


def history(survivorship, row, years, *, detection, recovery, last_recorded, recruits, marked, minimum_age, outlives):
    """One history's chance, by adding up every possible year of birth and year of death."""
    known_birth, known_death = row["Birth"], row["Death"]
    seen = [year for year in years if row[str(year)]]
    if known_birth:
        seen = [year for year in seen if year + outlives - known_birth >= minimum_age]
    from_birth = marked and known_birth >= years[0] and minimum_age == 0
    if not seen and not from_birth:
        return 1.0
    entry = known_birth if from_birth else seen[0]
    youngest = max(1, minimum_age)
    total = weights = 0.0
    for birth in [known_birth] if known_birth else range(entry - youngest, entry - youngest - 100, -1):
        before = entry - birth - youngest
        weight = (1 - detection) ** min(before, entry - years[0]) * (recruits if before < entry - years[0] else 1)
        weight = 1 if known_birth else weight
        earliest = birth if from_birth else entry + outlives
        weights += weight * survivorship[earliest - birth - minimum_age]
        for death in [known_death] if known_death else range(earliest, last_recorded + 2):
            age = death - birth - minimum_age
            if death > last_recorded:
                chance = survivorship[age]
            else:
                chance = (survivorship[age] - survivorship[age + 1]) * (recovery if known_death else 1 - recovery)
            for year in range(entry + 1, years[-1] + 1):
                is_alive = year + outlives <= death
                chance *= detection * is_alive if year in seen else 1 - detection * is_alive
            total += weight * chance
    return total / weights
