"""Small invented studies that several tests share."""

import numpy as np
import pytest

import fastdemog as fd

SURVIVAL = np.array([[0.1, 0, 0], [0.4, 0.3, 0.1], [0.1, 0.4, 0.7]])
FECUNDITY = np.array([[0, 0.2, 0.35], [0, 0, 0.05], [0, 0, 0]])
#: Three years of a three-stage population.
YEARS = np.array([SURVIVAL * s + FECUNDITY * f for s, f in ((1, 1.6), (0.8, 0.4), (1.1, 1))])
NOISY = {
    "model": {"stages": ["young", "adult"], "survival": [[0, 0], ["s", 0.7]], "fecundity": [[0, "f"], [0, 0]]},
    "rates": {
        "s": {"distribution": "beta", "mean": 0.5, "sd": 0.2},
        "f": {"distribution": "gamma", "mean": 0.6, "cv": 0.6},
    },
}
AGES = {
    "model": {
        "kind": "age",
        "survival": [0.4, 0.7, 0.8, 0.6],
        "fecundity": [0, 0.5, 0.9, 0.6],
        "survival_shock": "weather",
        "fecundity_shock": "0.5 * weather",
    },
    "rates": {"weather": {"distribution": "normal", "mean": 0, "sd": 0.4}},
}


def simulate(tables, analysis, *, threads=1, **run):
    size = {} if "initial" in run else {"initial_total": 1000}
    return fd.run({**tables, "analysis": analysis, "run": {"seed": 1, **size, **run}}, threads=threads)


def refusal(tables, analysis, **run):
    with pytest.raises(fd.InputError) as caught:
        simulate(tables, analysis, **{"replicates": 8, "steps": 5, **run})
    return str(caught.value)


def eigen(matrix):
    """λ₁, and left and right vectors whose product is 1."""
    values, vectors = np.linalg.eig(matrix)
    k = values.real.argmax()
    return values[k].real, np.linalg.inv(vectors)[k].real, vectors[:, k].real
