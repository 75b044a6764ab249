"""The results of a Monte Carlo LTRE."""

from fastdemog._variables import declare

_TERM = ("lag", "rate")
_CELL = (*_TERM, "other_lag", "other_rate")

STEPS = declare("regression_steps", (), "steps that entered the Monte Carlo LTRE, over all replicates")
VARIANCE = declare("response_variance", (), "variance of the Monte Carlo LTRE's response over those steps")
SHARE = declare("lag_share", ("fit", *_CELL), "covariance of two fitted terms, as a fraction of response_variance")
R_SQUARED = declare("r_squared", ("fit",), "fraction of response_variance explained: the sum of lag_share")
RESIDUAL = declare("residual_share", ("fit",), "fraction of response_variance left unexplained")
BY_LAG = declare("r_squared_by_lag", ("fit", "longest_lag"), "R² of the fit with the lags from 0 to longest_lag")
SLOPE = declare("term_slope", _TERM, "slope of the response on the term in the linear fit")
STATUS = declare(
    "term_status", ("fit", *_TERM), "0: fitted; 1: left out as constant; 2: left out, as other terms determine it"
)
COLLINEARITY = declare("term_collinearity", ("fit", *_TERM), "fraction of the term's variance that the others explain")
FREEDOM = declare("term_freedom", ("fit", *_TERM), "effective degrees of freedom of the term; 1 is a straight line")
CORRELATION = declare("term_correlation", _CELL, "correlation of two rates at their lags")
SURFACE = declare(
    "sensitivity_surface", ("fit", *_TERM, "surface_point"), "the fitted term, less its mean, at surface_value"
)
SURFACE_VALUE = declare(
    "surface_value", ("rate", "surface_point"), "the rate's quantile in the pilot run; surface_point is the probability"
)
SURFACE_CENTRE = declare("surface_centre", ("rate",), "the rate's mean over the steps of the regression")
FITTED = declare("pilot_fitted", ("fit", "pilot_step"), "fitted response at steps of the pilot run, not used to fit")
PILOT_RESIDUAL = declare("pilot_residual", ("fit", "pilot_step"), "the response less pilot_fitted")
SKEWNESS = declare("residual_skewness", ("fit",), "skewness of pilot_residual")
KURTOSIS = declare("residual_kurtosis", ("fit",), "excess kurtosis of pilot_residual")
SPREAD = declare("residual_spread_trend", ("fit",), "correlation of the size of pilot_residual with pilot_fitted")
ALWAYS = (
    *(STEPS, VARIANCE, SHARE, R_SQUARED, RESIDUAL, BY_LAG, SLOPE, STATUS, COLLINEARITY, FREEDOM, CORRELATION),
    *(SURFACE, SURFACE_VALUE, SURFACE_CENTRE, FITTED, PILOT_RESIDUAL, SKEWNESS, KURTOSIS, SPREAD),
)

GROUP_SHARE = declare(
    "lag_group_share",
    ("fit", "lag", "rate_group", "other_lag", "other_rate_group"),
    "lag_share summed over groups of rates",
)
SOURCE_SHARE = declare(
    "source_share", (*_CELL, "source", "other_source"), "the linear lag_share, split among drivers and the unexplained"
)
INTERACTION = declare(
    "interaction_share", ("fit", *_CELL), "rise in R² from the pair's interaction alone, half in each of its two cells"
)
WITH_INTERACTIONS = declare("r_squared_with_interactions", ("fit",), "R² with all the interactions added")
