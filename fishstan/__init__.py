"""Bayesian state-space fish stock assessment on PyMC.

The public interface is what this module exports, `fishstan.priors`, `fishstan.ops`, and the methods of the results.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fishstan._version import __version__
from fishstan.errors import ConvergenceWarning, DataError, DataWarning
from fishstan.front import build, dataset, empirical_bayes, fit, load, mle, prior_predictive, simulate
from fishstan.zoo import zoo

if TYPE_CHECKING:
    from fishstan import priors
    from fishstan.batch.forecasts import forecast_check
    from fishstan.batch.learning import learn_priors
    from fishstan.batch.many import fit_many
    from fishstan.batch.status import status_check
    from fishstan.biomass.advice.comparison import compare, ensemble
    from fishstan.biomass.life.history import life_history
    from fishstan.biomass.loop.procedures import procedure
    from fishstan.biomass.observation import observe
    from fishstan.biomass.path import biomass_path
    from fishstan.biomass.reading.read import read_stock, read_stocks
    from fishstan.biomass.smooth import smooth_index
    from fishstan.biomass.stock import Stock
    from fishstan.continuous.path import continuous_path
    from fishstan.core.fit import Fit
    from fishstan.core.named_priors import prior
    from fishstan.core.record import note
    from fishstan.core.samplers import compare_samplers
    from fishstan.core.series import latent_series
    from fishstan.core.tracing import lag
    from fishstan.engine.gibbs.steps import ArmsStep, MetropolisStep, SliceStep
    from fishstan.kalman.study import simulation_study
    from fishstan.salmon.cohorts import Cohorts
    from fishstan.salmon.read import read_cohorts
    from fishstan.salmon.rmis import read_rmis
    from fishstan.spawners.curve import stock_recruit
    from fishstan.spawners.rivers.data import Rivers
    from fishstan.spawners.rivers.read import read_rivers
    from fishstan.spawners.runs.data import Runs
    from fishstan.spawners.runs.read import read_runs

_LAZY = {
    "batch.forecasts": "forecast_check",
    "batch.learning": "learn_priors",
    "batch.many": "fit_many",
    "batch.status": "status_check",
    "biomass.advice.comparison": "compare ensemble",
    "biomass.life.history": "life_history",
    "biomass.loop.procedures": "procedure",
    "biomass.observation": "observe",
    "biomass.path": "biomass_path",
    "biomass.reading.read": "read_stock read_stocks",
    "biomass.smooth": "smooth_index",
    "biomass.stock": "Stock",
    "continuous.path": "continuous_path",
    "core.fit": "Fit",
    "core.named_priors": "prior",
    "core.record": "note",
    "core.samplers": "compare_samplers",
    "core.series": "latent_series",
    "core.tracing": "lag",
    "engine.gibbs.steps": "ArmsStep MetropolisStep SliceStep",
    "kalman.study": "simulation_study",
    "salmon.cohorts": "Cohorts",
    "salmon.read": "read_cohorts",
    "salmon.rmis": "read_rmis",
    "spawners.curve": "stock_recruit",
    "spawners.rivers.data": "Rivers",
    "spawners.rivers.read": "read_rivers",
    "spawners.runs.data": "Runs",
    "spawners.runs.read": "read_runs",
}
"""The same names again. Their modules import NumPy, pandas or PyMC, and so are loaded on first use."""

__all__ = [
    "ArmsStep", "Cohorts", "ConvergenceWarning", "DataError", "DataWarning", "Fit", "MetropolisStep", "Rivers", "Runs",
    "SliceStep", "Stock", "__version__", "biomass_path", "build", "compare", "compare_samplers", "continuous_path",
    "dataset", "empirical_bayes", "ensemble", "fit", "fit_many", "forecast_check", "lag", "latent_series",
    "learn_priors", "life_history", "load", "mle", "note", "observe", "prior", "prior_predictive", "priors",
    "procedure", "read_cohorts", "read_rivers", "read_rmis", "read_runs", "read_stock", "read_stocks", "simulate",
    "simulation_study", "smooth_index", "status_check", "stock_recruit", "zoo",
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
