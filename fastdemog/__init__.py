"""Fast, reproducible stochastic dynamics of structured populations.

The names in `__all__` are the public interface. Each is imported on first use, to keep the command line quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fastdemog._errors import FastdemogWarning, InputError

_MODULES = {
    "_api": ("run", "merge"),
    "_ltre.api": ("transient_ltre",),
    "_mortality.fit": ("fit_mortality",),
    "_store.reading": ("open_result",),
    "_asymptotics": ("analyse_matrices",),
    "_readers.matrices": ("read_matrices", "MatrixSet"),
    "_study.loading": ("load_study",),
    "_study.describing": ("describe",),
    "_report.page": ("report",),
    "_report.figures": ("figures",),
    "_report.export": ("export",),
    "_study.study": ("Study",),
    "_models.matrix": ("MatrixModel",),
    "_models.age": ("AgeModel",),
    "_models.integral": ("IntegralModel",),
    "_spec.environment": ("Distribution", "Correlation", "Regime", "Catastrophe", "Table", "Posterior"),
    "_spec.run": ("Run",),
    "_analyses.variance": ("VarianceLtre",),
    "_analyses.sequential": ("SequentialLtre",),
    "_analyses.period": ("PeriodLtre",),
    "_analyses.realtime": ("RealtimeElasticity",),
    "_analyses.extinction": ("Extinction",),
    "_analyses.abundance": ("Abundance",),
    "_analyses.stochastic_growth": ("StochasticGrowth",),
    "_analyses.stochastic_sensitivity": ("StochasticSensitivity",),
    "_analyses.accounting": ("GrowthAccounting",),
    "_analyses.density": ("GrowthDensity",),
    "_analyses.monte_carlo": ("MonteCarloLtre",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = ["FastdemogWarning", "InputError", *_HOMES]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'fastdemog' has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
