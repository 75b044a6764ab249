"""How often 95% intervals cover the truth, and DIC finds the true model, over many simulated data sets.

    python scripts/mortality_coverage.py [DATA_SETS]

Ranking uses a tenth as many data sets. The exit status is 1 if a pass mark is missed.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from mortality_records import BATHTUB, GOMPERTZ, census, recaptures

from fastdemog._mortality.fit import fit_mortality
from fastdemog._mortality.posterior import ranked_models

_EFFECT = 0.3
_WEIBULL = {"Female": {"b0": 2.2, "b1": 0.12}}
_LOGISTIC = {"Female": {"b0": -3.0, "b1": 0.6, "b2": 1.0}}
_Simulate = Callable[..., pd.DataFrame]
_PROBABILITIES = {"detection": 0.6, "recovery": 0.3, "recovery_unknown_birth": 0.3}


def coverage(label: str, simulate: _Simulate, model: str, truth: dict[str, dict[str, float]], sets: int) -> bool:
    hits, fitted = Counter[str](), Counter[str]()
    for seed in range(sets):
        records = simulate(model, truth, 400, seed, effect=_EFFECT)
        # Hazard parameters are for the mean weight in the records.
        shift = _EFFECT * records["Weight"].mean()
        true = {"gamma[Weight]": _EFFECT, **_PROBABILITIES}
        for sex, parameters in truth.items():
            for name, value in _with_factor(model, parameters, shift).items():
                true[f"{name}[{sex}]"] = value
        result = fit_mortality(records, models=model, by="Sex", covariates="Weight", draws=1600, seed=seed, threads=1)
        for term, (low, _, high) in zip(result["term"].values, result["coefficient_quantile"].values[0], strict=True):
            hits[term] += low <= true[term] <= high
            fitted[term] += 1
    rates = {term: hits[term] / fitted[term] for term in fitted}
    print(f"{label}, {model}: mean {np.mean(list(rates.values())):.3f}")
    print("   ", ", ".join(f"{term} {rate:.2f}" for term, rate in rates.items()), flush=True)
    return bool(min(rates.values()) >= 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / sets))


def _with_factor(model: str, p: dict[str, float], shift: float) -> dict[str, float]:
    """The parameters of a simple hazard times exp(shift)."""
    if model == "weibull":
        return p | {"b1": p["b1"] * np.exp(shift / p["b0"])}
    return p | {"b0": p["b0"] + shift} | ({"b2": p["b2"] / np.exp(shift)} if "b2" in p else {})


def ranking(label: str, simulate: _Simulate, model: str, truth: dict[str, dict[str, float]], sets: int) -> bool:
    winners, unconverged = Counter[str](), 0
    for seed in range(sets):
        ranked = ranked_models(fit_mortality(simulate(model, truth, 1500, seed), draws=3200, seed=seed, threads=1))
        winners[ranked[0]] += 1
        unconverged += 10 - len(ranked)
    print(
        f"{label}, {model}: best {dict(winners.most_common())}; not converged {unconverged} of {10 * sets}", flush=True
    )
    found = sum(count for name, count in winners.items() if model.rpartition("-")[2] in name)
    return found >= 0.8 * sets


def main(sets: int) -> bool:
    warnings.simplefilter("ignore")
    kinds: dict[str, _Simulate] = {"census": census, "recapture": recaptures}
    passed = [
        coverage(label, simulate, model, truth, sets)
        for label, simulate in kinds.items()
        for model, truth in (("gompertz", GOMPERTZ), ("weibull", _WEIBULL))
    ]
    passed.append(coverage("census", census, "logistic", _LOGISTIC, sets))
    passed.append(coverage("recapture, every birth marked", partial(recaptures, marked=1), "gompertz", GOMPERTZ, sets))
    passed += [
        ranking(label, simulate, model, truth, max(sets // 10, 1))
        for label, simulate in kinds.items()
        for model, truth in (("gompertz-bathtub", {"Female": BATHTUB["Female"]}), ("weibull", _WEIBULL))
    ]
    return all(passed)


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if len(sys.argv) > 1 else 200))
