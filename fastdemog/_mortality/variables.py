"""The variables of a mortality result."""

from fastdemog._variables import declare

_TERM, _CURVE = ("model", "term"), ("model", "group", "age", "quantile")

VARIABLES = {
    variable.name: variable
    for variable in (
        declare("dic", ("model",), "deviance information criterion: mean deviance plus half its variance"),
        declare("effective_parameters", ("model",), "half the posterior variance of the deviance"),
        declare("aic", ("model",), "Akaike's information criterion"),
        declare("max_log_likelihood", ("model",), "the largest log-likelihood found, without priors"),
        declare("converged", ("model",), "1 if every R-hat and effective sample size passes, else 0"),
        declare("largest_r_hat", ("model",), "largest R-hat among the coefficients and the log-likelihood"),
        declare("least_effective_sample_size", ("model",), "least among the coefficients and the log-likelihood"),
        declare("log_likelihood", ("model", "draw"), "log-likelihood of each posterior draw"),
        declare("coefficient", ("model", "draw", "term"), "posterior draws; NaN for a term that the model lacks"),
        declare("coefficient_mean", _TERM, "posterior mean"),
        declare("coefficient_sd", _TERM, "posterior standard deviation"),
        declare("coefficient_quantile", (*_TERM, "quantile"), "posterior median and 95% interval"),
        declare("coefficient_mle", _TERM, "maximum-likelihood estimate"),
        declare("r_hat", _TERM, "rank-normalised split R-hat"),
        declare("effective_sample_size", _TERM, "bulk effective sample size"),
        declare("hazard", _CURVE, "hazard, with covariates at their centres and reference levels"),
        declare("survivorship", _CURVE, "chance of living from the minimum age to this age"),
        declare("remaining_life_expectancy", ("model", "group", "quantile"), "mean life left at the minimum age"),
        declare("observed_hazard", ("group", "age"), "non-parametric hazard at the middle of each class of ages"),
        declare("observed_survivorship", ("group", "age"), "non-parametric survivorship from the first age observed"),
        declare("record_count", ("group",), "records used"),
        declare("death_count", ("group",), "recorded deaths among them"),
    )
}
