"""Fitting several models to the same records, on threads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._errors import refuse
from fastdemog._execution.threads import Pool, is_ready
from fastdemog._mortality.families import MODELS
from fastdemog._mortality.likelihood import Likelihood, pack
from fastdemog._mortality.maximum import Maximum, maximise
from fastdemog._mortality.priors import Coefficients, coefficients_of
from fastdemog._mortality.records import Records
from fastdemog._mortality.sampling import Sample, Sampler


@dataclass(frozen=True)
class Fit:
    coefficients: Coefficients
    sample: Sample
    maximum: Maximum

    @property
    def effective_parameters(self) -> float:
        """Half the variance of the deviance."""
        return float(2 * self.sample.log_likelihood.var(ddof=1))

    @property
    def dic(self) -> float:
        return float(-2 * self.sample.log_likelihood.mean()) + self.effective_parameters

    @property
    def aic(self) -> float:
        return 2 * (len(self.coefficients.labels) - self.maximum.log_likelihood)

    def draws_of(self, group: int) -> NDArray[np.float64]:
        """One group's hazard parameters, as (draw, parameter)."""
        count = len(MODELS[self.coefficients.model])
        return self.sample.draws[:, group * count : (group + 1) * count]


def fit_models(
    records: Records,
    models: Sequence[str],
    *,
    draws: int,
    prior_scale: float,
    seed: int,
    threads: int,
    progress: Callable[[int], object],
) -> list[Fit]:
    """A model's fit depends on the records and the seed, never on the threads or on which other models are fitted."""
    packed, cancel = pack(records), np.zeros(1, np.int64)

    def fit(model: str) -> Fit:
        likelihood = Likelihood(packed, model)
        coefficients = coefficients_of(model, records, packed.probabilities, prior_scale)
        random = np.random.default_rng([list(MODELS).index(model), seed])
        sampler = Sampler(likelihood, coefficients, random, threads=max(threads // len(models), 1), cancel=cancel)
        sample = sampler.sample(records, draws)
        if not np.isfinite(sample.log_likelihood).all():
            problem = "no parameters were found under which all records are possible"
            raise refuse(f"model {model}", problem, "Look for an extreme age or covariate, or leave the model out.")
        return Fit(coefficients, sample, maximise(likelihood, coefficients, sample, cancel))

    pool = Pool(threads)
    try:
        # The largest models take longest, so they start first.
        futures = {model: pool.submit(fit, model) for model in sorted(models, key=lambda name: -len(MODELS[name]))}
        for future in futures.values():
            while not is_ready(future):
                progress(sum(each.done() for each in futures.values()))
            future.result()
        progress(len(models))
        return [futures[model].result() for model in models]
    finally:
        cancel[0] = 1
        pool.close()
