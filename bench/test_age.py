"""The studies of Colchero et al. (2019). Times are per replicate and step, for the whole job."""

import functools
import itertools

import numpy as np
import pytest

import fastdemog as fd
from bench.baselines import age as baseline

AGES, MATURITY = np.arange(20), 2
HAZARDS = {
    "gompertz": lambda x: np.exp(-3) * np.expm1(0.15 * x) / 0.15,
    "declining": lambda x: (0.2 * x) ** 0.6,
}
FECUNDITIES = {"early-hump": np.exp(-((AGES - 5) ** 2) / 18), "increasing": 1 + 0.25 * (AGES - 2)}
#: A step costs the same in every life history, so the baseline runs one; fastdemog runs the whole study.
KINDS = list(itertools.product(["logit", "hazard"], ["by-age", "pooled"], [-1, 0, 1]))
REPLICATES, STEPS, BURN_IN = 2000, 200, 50


def by_numpy(mortality, fecundity, kinds):
    survival = np.exp(HAZARDS[mortality](AGES) - HAZARDS[mortality](AGES + 1))
    sizes = {"replicates": REPLICATES, "steps": STEPS, "burn_in": BURN_IN}
    generator = np.random.Generator(np.random.SFC64(1))
    schedule = survival, FECUNDITIES[fecundity] * (AGES >= MATURITY), MATURITY
    return [
        baseline.scenario(*schedule, link=link, adults=adults, covariation=sign, sd=0.5, generator=generator, **sizes)[
            0
        ]
        for link, adults, sign in kinds
    ]


@pytest.mark.target(4, aim=8)
@pytest.mark.parametrize("contender", ["fastdemog", "NumPy"])
def test_growth(timed, contender):
    workload, steps = "colchero2019: a step", REPLICATES * (STEPS + BURN_IN)
    if contender == "fastdemog":
        run = functools.partial(fd.run, "colchero2019", threads=1)
        timed(workload, contender, run, work=lambda result: result.log_growth_mean.size * steps)
    else:
        timed(workload, contender, lambda: by_numpy("gompertz", "early-hump", KINDS), work=len(KINDS) * steps)


@pytest.mark.parametrize(("mortality", "fecundity"), list(zip(HAZARDS, FECUNDITIES, strict=True)))
def test_the_baseline_gives_the_same_answer(mortality, fecundity):
    result = fd.run("colchero2019", set={"mortality": mortality, "fecundity": fecundity, "shock_sd": 0.5}).squeeze()
    kinds = KINDS[::2] if mortality == "gompertz" else KINDS[1::2]
    for (link, adults, sign), found in zip(kinds, by_numpy(mortality, fecundity, kinds), strict=True):
        ours = result.sel(link=link, adults=adults, covariation=sign)
        for name in found.keys() - {"small_noise"}:
            mean, sd = found[name]
            gap = np.ravel(ours[f"{name}_mean"])[: np.size(mean)] - mean
            assert (abs(gap) <= 5 * sd * np.sqrt(2 / REPLICATES) + 1e-12).all(), name


def test_extinction(timed):
    grid = {"mortality": "gompertz", "fecundity": "late-hump", "shock_sd": 0.5, "link": "logit"}
    timed(
        "colchero2019-extinction: a step",
        "fastdemog",
        lambda: fd.run("colchero2019-extinction", set=grid, threads=1),
        work=6 * 500 * 2000,
    )


def test_cost_is_linear_in_ages(scaling):
    def run(ages):
        changes = {"model.last_age": ages - 1, "model.mortality.b1": 2 / ages, "analysis": {"growth_accounting": {}}}
        fd.run("age-structured", set=changes, replicates=20_000, keep="summary", threads=1)

    scaling("Ages of an age model, with accounting", run, 10, 100)
