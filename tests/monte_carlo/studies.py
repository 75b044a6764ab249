"""Small studies, and what tests need from their results."""

import numpy as np

import fastdemog as fd


def normal(mean=0.0, sd=1.0, **more):
    return {"distribution": "normal", "mean": mean, "sd": sd, **more}


def two_stage(*, run=None, **options):
    return {
        "model": {"stages": ["young", "adult"], "matrix": [["SJ / 2", "rho"], ["SJ / 2", "SA"]]},
        "rates": {
            "SJ": "logistic(-0.4 + 0.3 * rain - 0.2 * heat + noise)",
            "SA": {"distribution": "beta", "mean": 0.7, "sd": 0.07, "autocorrelation": 0.5},
            "rho": "1.2 * exp(0.3 * heat + luck)",
            "rain": normal(autocorrelation=0.6),
            "heat": normal(),
            "noise": normal(sd=0.3),
            "luck": normal(sd=0.2, autocorrelation=0.4),
        },
        "correlations": [{"between": ["rain", "heat", "luck"], "r": 0.3}],
        "run": {"replicates": 11, "steps": 150, "burn_in": 5, "seed": 3, **(run or {})},
        "analysis": {"monte_carlo_ltre": options},
    }


def unstructured(log_growth, rates, *, run=None, **options):
    """One stage, so that log growth is a known function of the rates."""
    return {
        "model": {"stages": ["all"], "matrix": [[f"exp({log_growth})"]]},
        "rates": rates,
        "run": {"replicates": 16, "steps": 2000, "seed": 5, "keep": "summary", **(run or {})},
        "analysis": {"monte_carlo_ltre": {"lags": 0, **options}},
    }


def run(study, **options):
    return fd.run(study, **{"threads": 1, **options})


def share(result, fit, term, other=None):
    """Of a (lag, rate), or the sum of a pair's two cells."""
    (lag, rate), (other_lag, other_rate) = term, other or term
    cell = result["lag_share"].sel(fit=fit, lag=lag, rate=rate, other_lag=other_lag, other_rate=other_rate)
    return float(cell) * (2 if other else 1)


def at_lags(values, lags, skipped):
    """(replicates, steps, k) as (rows, lag × k), without each replicate's first steps."""
    steps = values.shape[1]
    return np.hstack([values[:, skipped - lag : steps - lag].reshape(-1, values.shape[2]) for lag in range(lags + 1)])


def least_squares(x, y):
    """Slopes and R²."""
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(), rcond=None)[0]
    return slopes, np.var(x @ slopes) / np.var(y)
