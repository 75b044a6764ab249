"""The analyses that a study can ask for. A new one is a module here, and a line in `ANALYSES`."""

#: Each key of [analysis], and its class.
ANALYSES = {
    "variance_ltre": "fastdemog._analyses.variance.VarianceLtre",
    "sequential_ltre": "fastdemog._analyses.sequential.SequentialLtre",
    "period_ltre": "fastdemog._analyses.period.PeriodLtre",
    "realtime_elasticity": "fastdemog._analyses.realtime.RealtimeElasticity",
    "extinction": "fastdemog._analyses.extinction.Extinction",
    "abundance": "fastdemog._analyses.abundance.Abundance",
    "stochastic_growth": "fastdemog._analyses.stochastic_growth.StochasticGrowth",
    "stochastic_sensitivity": "fastdemog._analyses.stochastic_sensitivity.StochasticSensitivity",
    "growth_accounting": "fastdemog._analyses.accounting.GrowthAccounting",
    "growth_density": "fastdemog._analyses.density.GrowthDensity",
    "monte_carlo_ltre": "fastdemog._analyses.monte_carlo.MonteCarloLtre",
    "trait_distribution": "fastdemog._analyses.traits.TraitDistribution",
}
