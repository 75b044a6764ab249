"""A model's coefficients: their labels, priors and starting values, and the scale on which chains move."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastdemog._mortality.families import MODELS, family_of
from fastdemog._mortality.labels import effect_labels, parameter_label
from fastdemog._mortality.records import Records
from fastdemog_kernels.mortality.metropolis import FREE, POSITIVE, PROBABILITY

Array = NDArray[np.float64]

#: BaSTA's priors, as (kind, mean, sd) of a normal that is cut at 0 if the parameter is positive.
_PRIORS = {
    "exponential": {"b0": (POSITIVE, 0.06, 1)},
    "gompertz": {"b0": (FREE, -3, 5), "b1": (FREE, 0.01, 1)},
    "weibull": {"b0": (POSITIVE, 1.5, 1), "b1": (POSITIVE, 0.05, 1)},
    "logistic": {"b0": (FREE, -3, 1), "b1": (POSITIVE, 0.01, 1), "b2": (POSITIVE, 0, 1)},
}
_ADDED = {"a0": (FREE, -2, 1), "a1": (POSITIVE, 0.01, 5), "c": (POSITIVE, 0, 1)}


def _hazard_priors(model: str) -> list[tuple[float, float, float]]:
    known = _ADDED | _PRIORS[family_of(model)]
    if model == "gompertz-bathtub":
        # A falling Gompertz term could trade places with the juvenile one.
        known["b1"] = (POSITIVE, *known["b1"][1:])
    return [known[name] for name in MODELS[model]]


@dataclass(frozen=True)
class Coefficients:
    """In the likelihood's order. `priors` is (coefficient, 3): the kind, the mean and the sd."""

    model: str
    labels: list[str]
    priors: Array

    @property
    def is_positive(self) -> NDArray[np.bool_]:
        return self.priors[:, 0] == POSITIVE

    @property
    def is_probability(self) -> NDArray[np.bool_]:
        return self.priors[:, 0] == PROBABILITY

    def to_chain_scale(self, values: Array) -> Array:
        points, chances = np.where(self.is_positive, np.cbrt(values), values), values[..., self.is_probability]
        points[..., self.is_probability] = np.log(chances / (1 - chances))
        return points

    def from_chain_scale(self, points: Array) -> Array:
        values = np.where(self.is_positive, points * points * points, points)
        values[..., self.is_probability] = 1 / (1 + np.exp(-points[..., self.is_probability]))
        return values

    def prior_moments(self) -> tuple[Array, Array]:
        """Roughly the priors' means and sds on the chains' scale."""
        _, mean, sd = self.priors.T
        root = np.cbrt(np.abs(mean) + sd)
        return np.where(self.is_positive, 0.85 * root, mean), np.where(self.is_positive, 0.3 * root, sd)


def coefficients_of(model: str, records: Records, probabilities: list[str], prior_scale: float) -> Coefficients:
    own = [parameter_label(name, group, records.groups) for group in records.groups for name in MODELS[model]]
    # An effect's prior does not depend on its covariate's units.
    spreads = [1.0 if np.isin(column, (0, 1)).all() else column.std() for column in records.design.T]
    normals = np.array(_hazard_priors(model) * len(records.groups) + [(FREE, 0, 1 / spread) for spread in spreads])
    priors = np.vstack([normals * (1, 1, prior_scale), *[(PROBABILITY, 0, 1.8)] * len(probabilities)])
    return Coefficients(model, [*own, *effect_labels(records.covariates), *probabilities], priors)


def starting_values(coefficients: Coefficients, records: Records, count: int, random: np.random.Generator) -> Array:
    """Scattered hazards of every shape that are of the right order for the records, whatever their unit of age."""
    model, seen = coefficients.model, records.observations
    _, oldest = seen.ages

    def between(low: float, high: float) -> Array:
        return np.exp(random.uniform(np.log(low), np.log(high), count))

    columns = []
    for group in range(len(records.groups)):
        own = records.group == group
        rate = seen.may_have_died[own].sum() / max(seen.exposure[own].sum(), 1e-3 * oldest)
        slope = between(0.3, 15) / oldest
        drawn = {
            "a0": np.log(rate * between(0.1, 10)),
            "a1": between(1 / oldest, 100 * max(1 / oldest, rate)),
            "c": rate * between(0.01, 1),
            "b0": np.log(rate) - slope * oldest * random.uniform(0.2, 0.9, count),
            "b1": slope,
            "b2": between(0.03, 3),
        }
        if model == "exponential":
            drawn["b0"] = rate * between(0.3, 3)
        elif family_of(model) == "weibull":
            drawn |= {"b0": between(0.4, 8), "b1": between(0.7, 6) / oldest}
        columns += [drawn[name] for name in MODELS[model]]
    columns += [random.normal(0, 0.2 / column.std(), count) for column in records.design.T]
    columns += [random.uniform(0.1, 0.9, count) for _ in range(coefficients.is_probability.sum())]
    return np.column_stack(columns)
