"""The claims of Colchero et al. (2019), each judged from a run.

A claim is a set of cases. Each has a score: its margin in standard errors, or ±infinity where no error applies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fastdemog._report.scenarios import standard_error

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

#: The standard errors beyond which a case is decided.
DECISIVE = 3
#: Our reading of the paper's "very close", in log growth per step.
CLOSE = 0.001
#: A claim about all cases is not judged from a smaller share of them, which chance alone could decide.
_LEAST_DECIDED = 0.1
AGE, STAGE = "by-age", "pooled"
_SENESCENT = {"mortality": ["gompertz", "bathtub"], "fecundity": ["early-hump", "declining"]}


@dataclass(frozen=True)
class Claim:
    text: str
    #: From one link's scenarios with shocks. It raises KeyError where the run lacks what it needs.
    scores: Callable[["Dataset"], "DataArray"]
    #: Whether one case is enough.
    is_possibility: bool = False

    def verdict(self, result: "Dataset") -> str:
        try:
            with np.errstate(all="ignore"):
                scores = self.scores(result).values
        except KeyError:
            return "not tested"
        cases, agree, differ = (int(x.sum()) for x in (~np.isnan(scores), scores > DECISIVE, scores < -DECISIVE))
        if not cases:
            return "not tested"
        if not self.is_possibility and agree + differ < _LEAST_DECIDED * cases:
            word = "unclear"
        elif agree:
            word = "holds" if self.is_possibility or not differ else "in part"
        else:
            word = "fails" if differ else "unclear"
        return f"{word}: {agree}/{cases - agree - differ}/{differ}"


@dataclass(frozen=True)
class _Estimate:
    value: "DataArray"
    variance: "DataArray"

    def at(self, **labels: Any) -> "_Estimate":
        return _Estimate(self.value.sel(labels, drop=True), self.variance.sel(labels, drop=True))

    def __sub__(self, other: "_Estimate | float") -> "_Estimate":
        """Of independent estimates."""
        if isinstance(other, _Estimate):
            return _Estimate(self.value - other.value, self.variance + other.variance)
        return _Estimate(self.value - other, self.variance)

    @property
    def score(self) -> "DataArray":
        """An exact tie is undecided, not missing."""
        return (self.value / self.variance**0.5).where(self.value != 0, 0)


def _mean(result: "Dataset", name: str, adults: str = AGE) -> _Estimate:
    return _Estimate(result[f"{name}_mean"], standard_error(result, name) ** 2).at(adults=adults)


def _certain(margin: "DataArray") -> "DataArray":
    return margin.where(margin != 0, -1) * np.inf


def _least(first: "DataArray", second: "DataArray") -> "DataArray":
    return first.where(first < second, second).where(first.notnull())


def _rises(estimate: _Estimate, low: int, high: int) -> "DataArray":
    return (estimate.at(covariation=high) - estimate.at(covariation=low)).score


def _senescent_gain_most(result: "Dataset") -> "DataArray":
    growth, axes = _mean(result, "log_growth"), list(_SENESCENT)
    chosen = result["mortality"].isin(_SENESCENT["mortality"]) & result["fecundity"].isin(_SENESCENT["fecundity"])
    weights = chosen / chosen.sum() - ~chosen / (~chosen).sum()
    value, variance = growth.value * weights, growth.variance * weights**2
    return _Estimate(value.sum(axes, skipna=False), variance.sum(axes, skipna=False)).score


def _none_is_nearer_positive(result: "Dataset") -> "DataArray":
    negative, none, positive = (_mean(result, "log_growth").at(covariation=sign) for sign in (-1, 0, 1))
    margin = abs(none.value - negative.value) - abs(none.value - positive.value)
    return _Estimate(margin, negative.variance + 4 * none.variance + positive.variance).score


def _loss_is_least_with_positive(result: "Dataset") -> "DataArray":
    loss, count = (result[name].sel(adults=AGE) for name in ("kullback_leibler_loss", "mean_growth_count"))
    # The variance of the loss between two independent samples; sharing an environment only lowers it.
    estimate = _Estimate(loss, 4 * loss / count + 4 / count**2)
    return _least(_rises(estimate, 1, -1), _rises(estimate, 1, 0))


def _variance_is_ordered(result: "Dataset") -> "DataArray":
    variance = _mean(result, "growth_variance")
    return _least(_rises(variance, -1, 0), _rises(variance, 0, 1))


def _largest_components(result: "Dataset") -> "DataArray":
    size = abs(result["growth_variance_component_mean"].sel(adults=AGE, covariation=-1))
    v_wp, v_wb, c_x, c_ij = (size.sel(component=name, drop=True) for name in ("V_wp", "V_wb", "C_x", "C_ij"))
    return _certain(_least(v_wp, 2 * c_ij) + _least(-v_wb, -2 * c_x))


def _covariances_vanish(result: "Dataset") -> "DataArray":
    terms = result[["expected_growth_mean", "expected_growth_sd"]].sel(term=["C_wb", "C_wp"], adults=AGE)
    return _certain((terms["expected_growth_sd"] - abs(terms["expected_growth_mean"])).min("term"))


def _is_close(name: str) -> Callable[["Dataset"], "DataArray"]:
    return lambda result: _certain(CLOSE - abs(result[name] - result["log_growth_mean"]).sel(adults=AGE))


def risk(result: "Dataset") -> "DataArray":
    """The share of populations extinct at the end."""
    return result["extinction_probability"].isel(step=-1, drop=True)


def _risk_rises(low: int, high: int) -> Callable[["Dataset"], "DataArray"]:
    def scores(result: "Dataset") -> "DataArray":
        share = risk(result).sel(adults=AGE)
        replicates = result["minimum_abundance_count"].sel(adults=AGE)
        before, after = (share.sel(covariation=sign, drop=True) for sign in (low, high))
        both = (before + after) / 2
        return _Estimate(after - before, 2 * both * (1 - both) / replicates.sel(covariation=low, drop=True)).score

    return scores


def _none_dies_out(result: "Dataset") -> "DataArray":
    share = risk(result).sel(adults=AGE, covariation=-1)
    return _certain(np.finfo(float).tiny - share.where(share["shock_sd"] == share["shock_sd"].max()))


def _pooled_size_declines(result: "Dataset") -> "DataArray":
    size = _mean(result.sortby("shock_sd"), "final_abundance", STAGE)
    # On the log scale, since sizes span hundreds of orders of magnitude.
    logged = _Estimate(size.value.copy(data=np.log1p(size.value.values)), size.variance / (1 + size.value) ** 2)
    return (_Estimate(logged.value.shift(shock_sd=1), logged.variance.shift(shock_sd=1)) - logged).score


GROWTH: Sequence[Claim] = (
    Claim("Shocks can raise λ_e", lambda r: (_mean(r, "mean_growth") - 1).score, is_possibility=True),
    Claim("Shocks can raise λ_s", lambda r: _mean(r, "log_growth").score, is_possibility=True),
    Claim("λ_s gains most where both rates senesce", _senescent_gain_most),
    Claim("λ_s is higher with negative than positive covariation", lambda r: _rises(_mean(r, "log_growth"), 1, -1)),
    Claim("λ_s with none is nearer positive than negative", _none_is_nearer_positive),
    Claim("Shocks always lower the stage model's λ_e", lambda r: -(_mean(r, "mean_growth", STAGE) - 1).score),
    Claim("Shocks always lower the stage model's λ_s", lambda r: -_mean(r, "log_growth", STAGE).score),
    Claim(
        "The stage model always has the lower Var[λ]",
        lambda r: (_mean(r, "growth_variance") - _mean(r, "growth_variance", STAGE)).score,
    ),
    Claim("Pooling loses least with positive covariation", _loss_is_least_with_positive),
    Claim("Var[λ] is ordered negative < none < positive", _variance_is_ordered),
    Claim("With negative covariation, V_wp and C_ij are largest", _largest_components),
    Claim(
        "With negative covariation, C_ij is negative",
        lambda r: -_mean(r, "growth_variance_component").at(covariation=-1, component="C_ij").score,
    ),
    Claim("C_wb and C_wp are smaller than their sd among runs", _covariances_vanish),
    Claim(f"Eqn 5 (r_T) is within {CLOSE:g} of log λ_s", _is_close("taylor_log_growth_mean")),
    Claim(f"Eqn 2 (Tuljapurkar) is within {CLOSE:g} of log λ_s", _is_close("log_tuljapurkar_growth")),
)
EXTINCTION: Sequence[Claim] = (
    Claim("Negative covariation gives less risk than none", _risk_rises(-1, 0)),
    Claim("Positive covariation gives more risk than none", _risk_rises(0, 1)),
    Claim("With negative, all can outlive the largest shocks", _none_dies_out, is_possibility=True),
    Claim("Larger shocks always lower the stage model's size", _pooled_size_declines),
)
