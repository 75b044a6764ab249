"""Dense, slow twins of the age model and its accounting, and short ways to run a study."""

import itertools

import numpy as np

import fastdemog as fd

NOISE = {name: {"distribution": "normal", "mean": 0, "sd": 0.5} for name in ("e", "f")}
SHOCKS = {"survival_shock": "e", "fecundity_shock": "f"}


def run(model, *, run=None, **tables):
    settings = {"replicates": 2, "steps": 12, "seed": 1, "keep": "trajectories"} | (run or {})
    return fd.run({"model": {"kind": "age", **model}, "run": settings, **tables}, threads=1)


def leslie(survival, fecundity):
    matrix = np.diag(np.array(survival[:-1], float), -1)
    matrix[-1, -1] = survival[-1]
    matrix[0] += fecundity
    return matrix


def eigen(matrix):
    values, vectors = np.linalg.eig(matrix)
    best = values.real.argmax()
    return values[best].real, vectors[:, best].real / vectors[:, best].real.sum()


def shocked(survival, shock, link):
    survival = np.asarray(survival, float)
    if link == "hazard":
        return survival ** np.exp(-shock)
    with np.errstate(divide="ignore"):
        return 1 / (1 + np.exp(-(np.log(survival) - np.log1p(-survival) + shock)))


def project(matrices, start):
    """Growth, and the structure at each step's start."""
    growth, structure = [], [start / start.sum()]
    for matrix in matrices:
        following = matrix @ structure[-1]
        growth.append(following.sum())
        structure.append(following / following.sum())
    return np.array(growth), np.array(structure[:-1])


def accounts(w, p, b):
    """Eqns 3 and 4 from arrays (steps, stages), term by term and pair by pair."""
    stages = range(w.shape[1])

    def covariance(x, y, lost):
        return ((x - x.mean()) * (y - y.mean())).sum() / (len(x) - lost)

    def summed(x, y, lost):
        return sum(covariance(x[:, k], y[:, k], lost) for k in stages)

    both = w * (p + b)
    pairs = sum(covariance(both[:, i], both[:, j], 1) for i, j in itertools.combinations(stages, 2))
    terms = [w.mean(0) @ (p.mean(0) + b.mean(0)), summed(w, b, 0), summed(w, p, 0)]
    return terms, [summed(w * p, w * p, 1), summed(w * b, w * b, 1), summed(w * p, w * b, 1), pairs]
