"""Effective samples per second from capture–recapture records, and the growth of time with the number of records."""

import numpy as np
import pytest

from bench.baselines.mortality import NumpyLikelihood
from fastdemog._mortality.likelihood import Likelihood, pack
from fastdemog._mortality.priors import coefficients_of
from fastdemog._mortality.records import read_records
from fastdemog._mortality.sampling import Sampler
from fastdemog._readers.tables import read_table
from scripts.mortality_records import GOMPERTZ, census, recaptures

MODEL = "gompertz"


def sampler_of(simulate, count, covariates, contender="fastdemog"):
    """A function that samples on one thread, from the first step of the warm-up to the diagnostics."""
    table = read_table(simulate(MODEL, GOMPERTZ, count, 1, effect=0.3))
    records = read_records(table, by="Sex", covariates=covariates)
    packed = pack(records)
    coefficients = coefficients_of(MODEL, records, packed.probabilities, 1)
    likelihood = compiled = Likelihood(packed, MODEL)
    if contender != "fastdemog":
        likelihood = NumpyLikelihood(records, MODEL, packed.probabilities, together="eight" in contender)
        draws = Sampler(compiled, coefficients, np.random.default_rng(0)).sample(records, 800).draws[::100]
        np.testing.assert_allclose(likelihood.by_group(draws).sum(axis=1), compiled(draws), atol=1e-4, rtol=0)
    return lambda: Sampler(likelihood, coefficients, np.random.default_rng(1)).sample(records, 8000)


def effective_samples(sample):
    assert sample.diagnostics.converged
    return sample.diagnostics.effective_size.min()


@pytest.mark.parametrize("contender", ["fastdemog", "numpy", "numpy, eight chains a call"])
@pytest.mark.parametrize("covariates", [(), ("Weight",)], ids=["groups", "covariate"])
def test_effective_samples(timed, covariates, contender):
    workload = f"mortality: an effective sample from 500 histories by sex{' with a covariate' * bool(covariates)}"
    timed(workload, contender, sampler_of(recaptures, 500, covariates, contender), work=effective_samples)


@pytest.mark.parametrize("count", [500, 2000, 8000])
@pytest.mark.parametrize("simulate", [census, recaptures])
def test_time_per_record(timed, simulate, count):
    workload = f"mortality: a record among {count:,}, {simulate.__name__} with a covariate"
    timed(workload, "fastdemog", sampler_of(simulate, count, ("Weight",)), work=count)
