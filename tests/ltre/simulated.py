"""A small model that is not linear in its rates, with simulated draws."""

import numpy as np
import pandas as pd

import fastdemog as fd
from tests.ltre.naive import Twin

STAGES, RATES, STEPS = ["young", "adult", "old"], ["f", "s", "w"], 8
MODEL = fd.MatrixModel(
    stages=STAGES, matrix=[[0, "f * s", "f * s * exp(w)"], ["s", 0, 0], [0, "logistic(3 * w)", "0.8 * s / (1 + w)"]]
)
PERIODS = [(1, 4), (5, 8)]


def matrix(rates):
    f, s, w = rates
    return np.array([[0, f * s, f * s * np.exp(w)], [s, 0, 0], [0, 1 / (1 + np.exp(-3 * w)), 0.8 * s / (1 + w)]])


def draws(count=3, seed=1):
    random = np.random.default_rng(seed)
    data = {name: random.uniform(0.2, 3 if name == "f" else 0.9, (count, STEPS)) for name in RATES}
    return data | {"N": random.uniform(5, 100, (count, len(STAGES), STEPS + 1))}


def table(data, draw=0, first_year=1):
    columns = {name: np.append(data[name][draw], np.nan) for name in data if name != "N"}
    columns |= zip(STAGES, data["N"][draw], strict=False)
    return pd.DataFrame({"year": first_year + np.arange(data["N"].shape[2]), **columns})


def twin(data, draw=0, **options):
    return Twin(matrix, np.stack([data[name][draw] for name in RATES], axis=1), data["N"][draw].T, **options)
