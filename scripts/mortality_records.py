"""Simulated individual records with known mortality. Run it to write the two examples that ship.

It shares no code with fastdemog, so that tests and benchmarks can hold the one against the other.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Parameters = Mapping[str, Any]
_OLDEST = 80
_FIRST_YEAR = 2001


def cumulative_hazard(model: str, p: Parameters, age: Any) -> Any:
    if model == "exponential":
        return p["b0"] * age
    if model.startswith("weibull"):
        total = (p["b1"] * age) ** p["b0"]
    else:
        total = np.exp(p["b0"]) / p["b1"] * np.expm1(p["b1"] * age)
        if model.startswith("logistic"):
            total = np.log1p(p["b2"] * total) / p["b2"]
    if "c" in p:
        total = total + p["c"] * age
    if "a0" in p:
        total = total - np.exp(p["a0"]) / p["a1"] * np.expm1(-p["a1"] * age)
    return total


def _population(
    model: str, truth: Mapping[str, Parameters], effect: float, count: int, random: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """Each individual's sex and weight, and its length of life."""
    sex, weight = random.choice(list(truth), count), random.normal(0, 1, count).round(6)
    ages, lives = _OLDEST * np.linspace(0, 1, 4001) ** 2, np.empty(count)
    doses = random.exponential(size=count) / np.exp(effect * weight)
    for name, parameters in truth.items():
        lives[sex == name] = np.interp(doses[sex == name], cumulative_hazard(model, parameters, ages), ages)
    return pd.DataFrame({"Sex": sex, "Weight": weight}), lives


def _sample(records: pd.DataFrame, count: int, id_column: str) -> pd.DataFrame:
    if len(records) < count:
        raise ValueError("too few individuals live long enough to be recorded")
    records = records[:count].reset_index(drop=True)
    records.insert(0, id_column, records.index + 1)
    return records


def census(
    model: str, truth: Mapping[str, Parameters], count: int, seed: int, *, effect: float = 0.0, years: int = 20
) -> pd.DataFrame:
    """Everyone alive during the study. A birth before it is known to within a year."""
    random = np.random.default_rng(seed)
    traits, lives = _population(model, truth, effect, 8 * count, random)
    birth = random.uniform(-_OLDEST, years, len(lives))
    earliest = np.where(birth < 0, np.floor(birth), birth)
    latest = np.where(birth < 0, earliest + 1, birth)
    times = {
        "Birth.Date": (earliest + latest) / 2,
        "Min.Birth.Date": earliest,
        "Max.Birth.Date": latest,
        "Entry.Date": np.maximum(birth, 0),
        "Depart.Date": np.minimum(birth + lives, years),
    }
    start = np.datetime64(f"{_FIRST_YEAR}-01-01")
    dates = {name: (start + np.floor(time * 365.25).astype(int)).astype(str) for name, time in times.items()}
    records = pd.DataFrame(dates | {"Depart.Type": np.where(birth + lives < years, "D", "C")}).join(traits)
    return _sample(records[birth + lives > 0], count, "ID")


def recaptures(
    model: str,
    truth: Mapping[str, Parameters],
    count: int,
    seed: int,
    *,
    effect: float = 0.0,
    years: int = 20,
    detection: float = 0.6,
    recovery: float = 0.3,
    marked: float = 0.5,
) -> pd.DataFrame:
    """A population with steady births, a share `marked` of those during the study being marked as they happen.

    The others enter the table if they are ever seen. A death during the study is recorded with the chance `recovery`.
    """
    random = np.random.default_rng(seed)
    traits, lives = _population(model, truth, effect, 12 * count, random)
    study = _FIRST_YEAR + np.arange(years)
    birth = _FIRST_YEAR + random.integers(-_OLDEST, years, len(lives))
    death = birth + lives.astype(int)
    seen = (study > birth[:, None]) & (study < death[:, None]) & (random.random((len(lives), years)) < detection)
    is_aged = (birth >= _FIRST_YEAR) & (random.random(len(lives)) < marked)
    is_found = (death <= study[-1]) & (random.random(len(lives)) < recovery)
    records = pd.DataFrame({"Birth": birth * is_aged, "Death": death * is_found})
    records = records.join(pd.DataFrame(seen.astype(int), columns=study.astype(str))).join(traits)
    return _sample(records[is_aged | seen.any(axis=1)], count, "ID")


BATHTUB = {
    "Female": {"a0": -1.0, "a1": 1.5, "c": 0.02, "b0": -5.0, "b1": 0.3},
    "Male": {"a0": -0.8, "a1": 1.5, "c": 0.04, "b0": -4.2, "b1": 0.3},
}
GOMPERTZ = {"Female": {"b0": -3.0, "b1": 0.15}, "Male": {"b0": -2.5, "b1": 0.2}}


def examples() -> dict[str, str]:
    """The text of each example, by the name of its file."""
    tables = {
        "census": (census("gompertz-bathtub", BATHTUB, 400, 1).drop(columns="Weight"), "gompertz-bathtub", BATHTUB, ""),
        "recapture": (
            recaptures("gompertz", GOMPERTZ, 300, 1, effect=-0.3, years=15).round(2),
            "gompertz",
            GOMPERTZ,
            "# Weight has the effect -0.3; detection is 0.6 and recovery 0.3. A birth or death of 0 is unknown.\n",
        ),
    }
    texts = {}
    for kind, (table, model, truth, more) in tables.items():
        lines = [f"# Simulated {kind} records of no real population. Their mortality is {model}.\n"]
        lines += [f"# {sex}: {' '.join(f'{name}={x:g}' for name, x in p.items())}\n" for sex, p in truth.items()]
        texts[f"{kind}-records.csv"] = "".join([*lines, more, table.to_csv(index=False, lineterminator="\n")])
    return texts


if __name__ == "__main__":
    for file_name, text in examples().items():
        (Path(__file__).parent.parent / "fastdemog" / "examples" / file_name).write_text(text, "utf-8")
