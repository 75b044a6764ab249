"""Slow integral models with whole matrices, from SciPy's distributions."""

import numpy as np
from scipy import special, stats


def edges_of(low, high, cells):
    edges = np.linspace(low, high, cells + 1)
    return edges, (edges[1:] + edges[:-1]) / 2


def lognormal(mean, sd):
    variance = np.log(1 + (sd / mean) ** 2)
    return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))


def kernel(distribution, edges, eviction="ignore", rule="midpoint"):
    """A row for each cell, and a column for each of the distribution's members."""
    column = edges[:, None]
    if rule == "midpoint":
        matrix = distribution.pdf((column[1:] + column[:-1]) / 2) * np.diff(column, axis=0)
    else:
        matrix = np.diff(distribution.cdf(column), axis=0)
    if eviction in ("truncate", "ceiling"):
        matrix = matrix / matrix.sum(axis=0)
    if eviction == "ceiling":
        below, above = distribution.cdf(edges[0]), distribution.sf(edges[-1])
        matrix = matrix * (1 - below - above)
        matrix[0] += below
        matrix[-1] += above
    return matrix


def marmot(survival, reproduction, recruitment, recruit_size, winter_j, winter_a, summer_j, summer_a):
    edges, z = edges_of(7, 20, 100)

    def normal(mean, sd):
        return kernel(stats.norm(mean, sd), edges)

    alive = special.expit(survival + 0.162951 * z)
    pups = alive * special.expit(reproduction + 0.225006 * z) * np.exp(recruitment + 0.095480 * z)
    young = normal(summer_j + 0.360320 * z, 0.611162) @ normal(winter_j + 0.651317 * z, 0.572346) * alive
    old = normal(summer_a + 0.401594 * z, 0.611162) @ normal(winter_a + 0.715264 * z, 0.572346) * alive
    return np.block([[0 * old, normal(recruit_size + 0.237220 * z, 0.770910) * pups], [young, old]])


def plant(survival, growth, seed_set, establishment, eviction="truncate", rule="midpoint", cells=80):
    edges, size = edges_of(0, 40, cells)
    flowers = special.expit(-7 + 0.45 * size)
    seeds = flowers * np.exp(seed_set + 0.1 * size)
    seedlings = 0.3 * establishment * kernel(lognormal(3.5, 1.4), edges, eviction, rule)
    grown = kernel(stats.norm(growth + 0.85 * size, 1 + 0.08 * size), edges, eviction, rule)
    plants = grown * (1 - flowers) * special.expit(survival + 0.15 * size) + seedlings * seeds
    return np.block([[np.array([[0.49]]), 0.49 * seeds[None]], [seedlings, plants]])


def eigen(matrix):
    """The dominant eigenvalue, the right vector with sum 1, and the left one with product 1."""
    (values, rights), (others, lefts) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    right, left = rights[:, values.real.argmax()].real, lefts[:, others.real.argmax()].real
    right = right / right.sum()
    return values.real.max(), right, left / (left @ right)


def project(matrices, start):
    """Each step's growth, and the structure at its start."""
    growth, structures = [], [start / start.sum()]
    for matrix in matrices:
        moved = matrix @ structures[-1]
        growth.append(moved.sum())
        structures.append(moved / moved.sum())
    return np.array(growth), np.array(structures[:-1])


def slopes(function, at, step=1e-5):
    """Central differences, with a first axis for the argument."""
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(len(at))])
