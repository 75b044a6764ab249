"""Where the mean and the variance of growth come from (Colchero et al. 2019, eqns 3 to 5)."""

from collections.abc import Sequence

import numpy as np

from fastdemog._analyses.base import Analysis, if_persisted
from fastdemog._engine.results import Results, Summary
from fastdemog._engine.simulation import Simulation
from fastdemog._errors import refuse
from fastdemog._models.age_dynamics import AgeDynamics, VitalRates, lane_mask
from fastdemog._models.dynamics import Dynamics, column_sums
from fastdemog._tape import functions as fn
from fastdemog._tape.graph import Node, Operator
from fastdemog._tape.loops import History, Loop
from fastdemog._variables import declare
from fastdemog_kernels import accounting

_EXPECTED = declare(
    "expected_growth",
    ("term",),
    "terms of the mean of projected growth: λ̃ at the mean rates and structure, and the covariances C_wb and C_wp",
    per_sample=True,
)
_COMPONENT = declare(
    "growth_variance_component",
    ("component",),
    "components of the variance of projected growth, which is V_wp + V_wb + 2 C_x + 2 C_ij",
    per_sample=True,
)
_TAYLOR = declare(
    "taylor_log_growth", (), "r_T, the approximation of log growth from its mean and variance", per_sample=True
)
_MEAN_STRUCTURE = declare("mean_structure", ("stage",), "each stage's share, averaged over time", per_sample=True)
_STABLE = declare("deterministic_structure", ("stage",), "the stable structure at the mean rates")
_DISTANCE = declare(
    "structure_distance", (), "Keyfitz's Δ between mean_structure_mean and deterministic_structure, from 0 to 1"
)

_ADD_ACCOUNTS = Operator(accounting.add_accounts, cost=0.1)


class GrowthAccounting(Analysis):
    """The mean and variance of growth, split among survival (p), fecundity (b) and the structure (w)."""

    def _build(self, simulation: Simulation, results: Results) -> None:
        loop, steps, typical = simulation.loop, simulation.loop.count, simulation.typical
        own, usual = _vital_rates(simulation.dynamics, simulation.rates), _vital_rates(typical.dynamics, typical.rates)
        stable = typical.dynamics.eigen(typical.rates).right
        # Sums of squares about values near the means lose no digits where growth hardly varies.
        centres_p = [_or_zero(w * p) for w, p in zip(stable, usual.survival, strict=True)]
        centres_b = [_or_zero(w * (b * usual.factor)) for w, b in zip(stable, usual.fecundity, strict=True)]
        stages = zip(simulation.before.counts, own.survival, own.fecundity, centres_p, centres_b, strict=True)
        inputs = [1 / simulation.before.total, own.factor, *(node for stage in stages for node in stage)]
        rows = accounting.SHARED_ROWS + accounting.STAGE_ROWS * len(stable)
        array = loop.accumulate(_ADD_ACCOUNTS, inputs, rows, payload=[lane_mask(own.fecundity)])
        uu, vv, uv, *by_stage = (total / steps for total in History(array, rows, 1).at(0))
        w, p, u, v = (by_stage[k :: accounting.STAGE_ROWS] for k in range(accounting.STAGE_ROWS))

        from_survival, from_fecundity = fn.dot(w, p), fn.dot(w, _mean_fecundity(loop, own))
        terms = {
            "lambda_tilde": from_survival + from_fecundity,
            "C_wb": fn.total([*v, *centres_b]) - from_fecundity,
            "C_wp": fn.total([*u, *centres_p]) - from_survival,
        }
        moments = loop.moments([simulation.projected_growth])
        mean, variance = moments.means[0], moments.covariances[0, 0]
        correction = steps / (steps - 1) if steps > 1 else np.nan
        v_wp, v_wb = fn.maximum(uu - fn.dot(u, u), 0) * correction, fn.maximum(vv - fn.dot(v, v), 0) * correction
        c_x = (uv - fn.dot(u, v)) * correction
        # The pairs of stages are all that is left of the variance, and summing them would take quadratic time.
        components = {"V_wp": v_wp, "V_wb": v_wb, "C_x": c_x, "C_ij": (variance - v_wp - v_wb) * 0.5 - c_x}
        spread = variance / correction if steps > 1 else 0.0

        results.label(term=list(terms), component=list(components), stage=simulation.dynamics.stages)
        results.per_replicate(_EXPECTED, if_persisted(simulation, list(terms.values())))
        results.per_replicate(_COMPONENT, if_persisted(simulation, list(components.values())))
        results.per_replicate(_TAYLOR, if_persisted(simulation, fn.log(mean) - spread / (2 * mean * mean)))
        results.per_replicate(_MEAN_STRUCTURE, if_persisted(simulation, w))
        results.per_scenario(_STABLE, stable)
        results.derive([_DISTANCE], _distance)


def _vital_rates(dynamics: Dynamics, rates: Sequence[Node]) -> VitalRates:
    if isinstance(dynamics, AgeDynamics):
        return dynamics.vital_rates(rates)
    matrix = dynamics.matrix(rates) if dynamics.has_matrix else None
    if matrix is None or matrix.fecundity is None:
        remedy = "Use an age model, or give `survival` and `fecundity`, or `fecundity_entries`, under [model]."
        raise refuse("analysis.growth_accounting", "it needs a matrix whose entries of reproduction are known", remedy)
    survival, fecundity = (
        column_sums(part, dynamics.size, dynamics.zero) for part in (matrix.survival, matrix.fecundity)
    )
    return VitalRates(survival, fecundity, dynamics.zero + 1)


def _mean_fecundity(loop: Loop, rates: VitalRates) -> list[Node]:
    def mean(value: Node) -> Node:
        return loop.sum(value) / loop.count if value.block is loop else value

    factor = mean(rates.factor)
    return [mean(b * rates.factor) if b.block is loop else b * factor for b in rates.fecundity]


def _or_zero(value: Node) -> Node:
    return fn.where(fn.finite(value), value, 0.0)


def _distance(summary: Summary) -> dict[str, np.ndarray]:
    gaps = np.abs(summary.mean(_MEAN_STRUCTURE.name) - summary.constant(_STABLE.name))
    # Scenarios with fewer stages are padded with NaN.
    return {_DISTANCE.name: np.where(np.isnan(gaps[:, 0]), np.nan, np.nansum(gaps, axis=1) / 2)}
