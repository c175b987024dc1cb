"""Bayesian state-space fish stock assessment on PyMC.

The public interface is what this module exports, `fishstan.priors`, and the methods of the results.
"""

import importlib
from typing import Any

from fishstan._version import __version__
from fishstan.errors import ConvergenceWarning, DataError, DataWarning
from fishstan.front import build, empirical_bayes, fit, load, mle, simulate
from fishstan.zoo import zoo

_LAZY = {
    "Fit": "core.fit",
    "Stock": "biomass.stock",
    "read_stock": "biomass.reading.read",
    "read_stocks": "biomass.reading.read",
    "Cohorts": "salmon.read",
    "read_cohorts": "salmon.read",
    "read_rmis": "salmon.rmis",
    "simulation_study": "kalman.study",
    "ArmsStep": "engine.gibbs.steps",
    "SliceStep": "engine.gibbs.steps",
    "MetropolisStep": "engine.gibbs.steps",
    "fit_many": "batch.many",
    "compare": "biomass.advice.comparison",
    "ensemble": "biomass.advice.comparison",
    "compare_samplers": "core.samplers",
}
"""Names whose modules import NumPy, pandas or PyMC, and so are loaded on first use."""

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "__version__",
    "build",
    "empirical_bayes",
    "fit",
    "load",
    "mle",
    "simulate",
    "zoo",
]
__all__ += list(_LAZY)


def __getattr__(name: str) -> Any:
    if name == "priors":
        return importlib.import_module("fishstan.priors")
    if name not in _LAZY:
        raise AttributeError(f"module 'fishstan' has no attribute {name!r}")
    return getattr(importlib.import_module(f"fishstan.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "priors"]
