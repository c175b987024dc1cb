"""The result of a Bayesian fit of the Kalman model."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fishstan.biomass.advice.draws import Draws
from fishstan.biomass.advice.futures import PATHS
from fishstan.biomass.advice.methods import Advice
from fishstan.biomass.checks import predictive
from fishstan.core.fit import Fit
from fishstan.engine.summary import Table, spread
from fishstan.errors import DataError
from fishstan.kalman.assessment import KalmanAssessment
from fishstan.kalman.problem import FilterProcess
from fishstan.kalman.tables import residual_table, understated_variances

if TYPE_CHECKING:
    from fishstan.kalman.plots import KalmanPlots

NO_MSY = "There is no MSY: with constant mean recruitment, yield rises until every fish is caught. Judge status by B/K."
CONSTANT_RECRUITMENT = "Mean recruitment is constant, so MSY assumes that it holds up however few fish are left."


class KalmanFit(Fit, Advice):
    """The sampler saw the parameters only. `B` in the posterior is a draw of the path for each draw of them."""

    _assessment: KalmanAssessment

    def _caveats(self) -> list[str]:
        narrow = understated_variances(self._assessment.problem, self.residuals())
        return [*super()._caveats(), *narrow, CONSTANT_RECRUITMENT if self._assessment.optimum else NO_MSY]

    def _cautions(self) -> list[str]:
        B = self._path("B")
        share = np.mean((B[:, :-1] <= self.data.catch.to_numpy()).any(axis=1) | (B[:, -1] <= 0))
        caution = (
            f"In {share:.0%} of draws, biomass falls below a year's catch or below zero. Normal errors suit this "
            "stock poorly: try the delay_difference factory, whose errors are lognormal."
        )
        return super()._cautions() + [caution] * bool(share > 0.1)

    @property
    def _years(self) -> pd.Index:
        return pd.Index(self._assessment.years, name="year")

    def _path(self, name: str) -> np.ndarray:
        return self._posterior[name].to_numpy().reshape(-1, len(self._years))

    @functools.cached_property
    def _states(self) -> dict[str, np.ndarray]:
        """What the filter and the smoother give, by draw."""
        model, rng = self._assessment, self._rng(1)
        rows = [model.problem.states(values, rng) for values in model.values(self._posterior)]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def biomass(self, *, relative: bool = False) -> pd.DataFrame:
        """Biomass at the start of each year, or B/K if `relative`: its median, and 50% and 95% intervals."""
        return spread(self._path("P" if relative else "B"), self._years)

    def states(self) -> pd.DataFrame:
        """Mean biomass by year, `filtered` and `smoothed`, with sds that include the parameters' uncertainty.

        The filter uses the index up to that year, but parameters that were learned from all of it.
        """
        columns: dict[str, np.ndarray] = {}
        for name in ("filtered", "smoothed"):
            mean, sd = self._states[name][..., 0], self._states[f"{name}_sd"][..., 0]
            columns |= {name: mean.mean(axis=0), f"{name}_sd": np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0))}
        return Table(columns, index=self._years)

    def residuals(self) -> pd.DataFrame:
        """Each observation, its one-step-ahead prediction with an sd, and the mean standardised `residual`."""
        return residual_table(self._assessment, self._states["error"], self._states["error_sd"])

    @functools.cached_property
    def _law(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd of each observation given those before it, in the data's own unit."""
        seen, divisor = self._assessment.index.notna().to_numpy().T, self._assessment.options["index_divisor"]
        error, sd = (divisor * self._states[name].mT[:, seen] for name in ("error", "error_sd"))
        return self.data.observations["value"].to_numpy() - error, sd

    def index_fit(self) -> pd.DataFrame:
        """For each observation: its value, and the median and 95% interval of its one-step-ahead prediction."""
        table = self.data.observations.set_index(["series", "year"])
        low, high = np.quantile(self._rng(2).normal(*self._law), [0.025, 0.975], axis=0)
        return Table(
            {"observed": table["value"], "median": np.median(self._law[0], axis=0), "2.5%": low, "97.5%": high}
        )

    @functools.cached_property
    def _discrepancies(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        table = self.data.observations
        table = table.assign(column=self.data.index.columns.get_indexer(table["series"]))
        mean, sd = self._law
        realized = predictive.discrepancies((table["value"].to_numpy() - mean) / sd, mean, table)
        return realized, predictive.discrepancies(self._rng(2).standard_normal(mean.shape), mean, table)

    def ppc(self) -> pd.DataFrame:
        """Millar and Meyer's four checks, on the one-step-ahead errors. A p-value near 0 or 1 marks a misfit."""
        return predictive.p_values(*self._discrepancies)

    # What `project`, `max_catch` and the rest of `Advice` need

    def _need_msy(self) -> None:
        if not self._assessment.optimum:
            raise DataError(NO_MSY)

    def _parts(self, recent: bool = False) -> list[Draws]:
        names = {"K", "R", "sigma2", "Bmsy", "Fmsy"} & set(map(str, self._posterior))
        p, P = {name: self._posterior[name].to_numpy().reshape(-1, 1) for name in names}, self._path("P")
        process: Any = FilterProcess(*self._assessment.problem.table[:3])
        draws = Draws(process, p, P, np.tile(self.data.catch, (len(P), 1)), self._assessment.years)
        return [draws.resampled(len(P) * (PATHS // len(P)) or PATHS, process.lags) if recent else draws]

    @property
    def _unit(self) -> str:
        return self._assessment.units()["B"]

    @functools.cached_property
    def plot(self) -> "KalmanPlots":
        """The figures, as methods: `fit.plot.biomass()`."""
        from fishstan.kalman.plots import KalmanPlots

        return KalmanPlots(self)
