"""The marmot model in batched NumPy, with the built-in study's numbers."""

import numpy as np

import fastdemog as fd

STUDY = fd.load_study("marmot2018")
VALUES = STUDY.parameters
#: Each kernel's rate (in the study's order), slope and sd.
KERNELS = [
    (3, VALUES["recruit_size_slope"], VALUES["recruit_size_sd"]),
    (4, VALUES["winter_slope_J"], VALUES["winter_sd"]),
    (5, VALUES["winter_slope_A"], VALUES["winter_sd"]),
    (6, VALUES["summer_slope_J"], VALUES["summer_sd"]),
    (7, VALUES["summer_slope_A"], VALUES["summer_sd"]),
]
CELLS, WIDTH = 100, 0.13
Z = 7 + WIDTH * (np.arange(CELLS) + 0.5)


class Formed:
    """Forms each replicate's kernel in each step, a few at a time so that they stay in the cache.

    The exponent is a quadratic in the intercept, so one matrix product and one exp make them.
    """

    BLOCK = 4

    def __init__(self, slope, sd):
        gap = ((Z[:, None] - slope * Z) / sd).ravel()
        self.sd, self.work = sd, np.empty((self.BLOCK, CELLS * CELLS))
        self.terms = np.array([np.log(WIDTH / sd / np.sqrt(2 * np.pi)) - gap**2 / 2, gap, np.full_like(gap, -0.5)])

    def __call__(self, intercepts, counts):
        powers, moved = np.vander(intercepts / self.sd, 3, increasing=True), np.empty_like(counts)
        for first in range(0, len(counts), self.BLOCK):
            part = slice(first, first + self.BLOCK)
            np.exp(np.matmul(powers[part], self.terms, out=self.work), out=self.work)
            np.matmul(self.work.reshape(-1, CELLS, CELLS), counts[part, :, None], out=moved[part, :, None])
        return moved


class Factorised:
    """Our own method: one table for all replicates and steps, between a row factor and a column factor."""

    def __init__(self, slope, sd):
        self.sd, self.centre = sd, Z.mean() * (1 - slope)
        self.points = (Z - Z.mean()) / sd
        self.means = -slope * self.points
        self.table = np.exp(-((self.means[:, None] + self.points) ** 2) / 2) * WIDTH / sd / np.sqrt(2 * np.pi)

    def __call__(self, intercepts, counts):
        shift = (intercepts[:, None] - self.centre) / self.sd
        return ((counts * np.exp(shift * self.means)) @ self.table) * np.exp(shift * (self.points - shift / 2))


def growth(rates, method):
    """From an even start, through rates (step, rate, replicate). The draws are left out, which favours NumPy."""
    kernels = {rate: method(slope, sd) for rate, slope, sd in KERNELS}
    young = old = np.full((rates.shape[2], CELLS), 0.5 / CELLS)
    found = np.empty((len(rates), rates.shape[2]))
    for step, now in enumerate(rates):
        alive = 1 / (1 + np.exp(-now[0, :, None] - VALUES["survival_slope"] * Z))
        young, old = young * alive, old * alive
        pups = old * np.exp(now[2, :, None] + VALUES["recruitment_slope"] * Z)
        pups /= 1 + np.exp(-now[1, :, None] - VALUES["reproduction_slope"] * Z)
        old = kernels[6](now[6], kernels[4](now[4], young)) + kernels[7](now[7], kernels[5](now[5], old))
        young = kernels[3](now[3], pups)
        found[step] = young.sum(axis=1) + old.sum(axis=1)
        young /= found[step, :, None]
        old /= found[step, :, None]
    return found
