"""Bayesian state-space fish stock assessment on PyMC.

The public interface is what this module exports, `fishstan.priors`, `fishstan.ops`, and the methods of the results.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fishstan._version import __version__
from fishstan.errors import ConvergenceWarning, DataError, DataWarning
from fishstan.front import build, empirical_bayes, fit, load, mle, prior_predictive, simulate
from fishstan.zoo import zoo

if TYPE_CHECKING:
    from fishstan import priors
    from fishstan.batch.many import fit_many
    from fishstan.biomass.advice.comparison import compare, ensemble
    from fishstan.biomass.observation import observe
    from fishstan.biomass.path import biomass_path
    from fishstan.biomass.reading.read import read_stock, read_stocks
    from fishstan.biomass.smooth import smooth_index
    from fishstan.biomass.stock import Stock
    from fishstan.biomass.tracing import lag
    from fishstan.core.fit import Fit
    from fishstan.core.named_priors import prior
    from fishstan.core.record import note
    from fishstan.core.samplers import compare_samplers
    from fishstan.engine.gibbs.steps import ArmsStep, MetropolisStep, SliceStep
    from fishstan.kalman.study import simulation_study
    from fishstan.salmon.cohorts import Cohorts
    from fishstan.salmon.read import read_cohorts
    from fishstan.salmon.rmis import read_rmis

_LAZY = {
    "batch.many": "fit_many",
    "biomass.advice.comparison": "compare ensemble",
    "biomass.observation": "observe",
    "biomass.path": "biomass_path",
    "biomass.reading.read": "read_stock read_stocks",
    "biomass.smooth": "smooth_index",
    "biomass.stock": "Stock",
    "biomass.tracing": "lag",
    "core.fit": "Fit",
    "core.named_priors": "prior",
    "core.record": "note",
    "core.samplers": "compare_samplers",
    "engine.gibbs.steps": "ArmsStep MetropolisStep SliceStep",
    "kalman.study": "simulation_study",
    "salmon.cohorts": "Cohorts",
    "salmon.read": "read_cohorts",
    "salmon.rmis": "read_rmis",
}
"""The same names again. Their modules import NumPy, pandas or PyMC, and so are loaded on first use."""

__all__ = [
    "ArmsStep", "Cohorts", "ConvergenceWarning", "DataError", "DataWarning", "Fit", "MetropolisStep", "SliceStep",
    "Stock", "__version__", "biomass_path", "build", "compare", "compare_samplers", "empirical_bayes", "ensemble",
    "fit", "fit_many", "lag", "load", "mle", "note", "observe", "prior", "prior_predictive", "priors", "read_cohorts",
    "read_rmis", "read_stock", "read_stocks", "simulate", "simulation_study", "smooth_index", "zoo",
]  # fmt: skip


def __dir__() -> list[str]:
    return list(__all__)


def _lazily(name: str) -> Any:
    if name in ("priors", "ops", "data"):
        return importlib.import_module(f"fishstan.{name}")
    for module, names in _LAZY.items():
        if name in names.split():
            return getattr(importlib.import_module(f"fishstan.{module}"), name)
    raise AttributeError(f"module 'fishstan' has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__ = _lazily
