"""The result of fitting runs."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pymc as pm

from fishstan.core.cautions import Cautions
from fishstan.core.noted import Noted
from fishstan.engine.summary import figures, spread
from fishstan.errors import DataError
from fishstan.spawners import checks
from fishstan.spawners.fit import SpawnersFit

if TYPE_CHECKING:
    from fishstan.spawners.runs.plots import RunsPlots

_PURPOSE = 30
_OF_BROODS = ["autocorrelation", "trend", "skewness", "largest residual"]


class RunsFit(SpawnersFit):
    """A `Fit` with broods, a forecast and escapement goals."""

    _tables = ("ppc", "residuals")

    @property
    def plot(self) -> "RunsPlots":
        """The figures, as methods: `fit.plot.curve()`."""
        from fishstan.spawners.runs.plots import RunsPlots  # Matplotlib is slow to import

        return RunsPlots(self)

    def _spawners(self, place: int = 0) -> np.ndarray:
        return self.data.measured("escapement")[1]

    @property
    def _pairs(self) -> tuple[pd.Index, np.ndarray, np.ndarray]:
        """The broods whose parents are in the data and which have begun to return; their spawners and recruits."""
        broods = pd.Index(self.data.broods[self.data.early : -1], name="brood")
        return broods, self._rows("S")[:, : len(broods)], self._rows("R")[:, self.data.early : -1]

    def _caution_checks(self) -> dict[str, Cautions]:
        found, Smsy, most = {}, np.median(self._rows("Smsy")), self._spawners().max()
        if Smsy > most:
            found["Smsy beyond the data"] = (
                f"Smsy is above every escapement seen. Its median is {figures(Smsy, 3)}, and the largest is "
                f"{figures(most, 3)}. The data hardly show where recruitment levels off, so the prior may set it."
            )
        if {"S", "R"} <= self._posterior.keys():
            S, R = (np.median(each, axis=0) for each in self._pairs[1:])
            if np.log(R / S)[np.median(S) >= S].mean() < 0:
                found["below replacement"] = (
                    "Even the smaller escapements did not replace themselves. Any yield shown rests on the prior, "
                    "which by default says that they do, or on the mean correction."
                )
        return super()._caution_checks() | {"curve": found}

    def runs(self) -> pd.DataFrame:
        """By year, the median and intervals of the `run`, the `escapement`, the `harvest` and the `harvest_rate`."""
        years, N, S = pd.Index(self.data.years, name="year"), self._rows("N"), self._rows("S")
        draws = {"run": N, "escapement": S, "harvest": N - S, "harvest_rate": 1 - S / N}
        return pd.concat({name: spread(x, years) for name, x in draws.items()}, axis="columns")

    def broods(self) -> pd.DataFrame:
        """By brood, the median and intervals of its `spawners` and its `recruits`. The last few are still returning."""
        broods, S, R = self._pairs
        return pd.concat({"spawners": spread(S, broods), "recruits": spread(R, broods)}, axis="columns")

    def residuals(self) -> pd.DataFrame:
        """By brood, the log of its recruits over those that the curve gives for its spawners."""
        broods, S, R = self._pairs
        drawn = self._kept("residuals", lambda: np.log(R / self._assessment.curve.recruits(self._p, S, 0)))
        return spread(drawn, broods)

    def next_run(self) -> pd.DataFrame:
        """The forecast of the run after the last, by age and in `total`."""
        year = self.data.years[-1] + self.data.step
        rows = pd.Index([*(f"age {age}" for age in self.data.ages), "total"], name=f"run of {year}")
        table = spread(np.hstack([self._rows("next_by_age"), self._rows("next_run")]), rows)
        return Noted(table).noting(note for note in self._advice_notes() if note not in self._caveats())

    def ppc(self) -> pd.DataFrame:
        """The deviance of each kind of data, and four features of the broods' surprises, each against its replicates.
        A p-value near 0 or 1 marks something that the model misses."""
        observed = list(map(str, self.idata["observed_data"].data_vars))
        rows = self._kept("ppc", lambda: self._checks(observed))
        return checks.table(rows, [*observed, *_OF_BROODS][: len(rows)])

    def _checks(self, observed: list[str]) -> np.ndarray:
        each, found = self._assessment, list[dict[str, np.ndarray]]([{}, {}])
        for name in observed:
            if "posterior_predictive" not in self.idata or name not in self.idata["posterior_predictive"]:
                raise DataError(f"This needs draws of {name}, and PyMC cannot make them from this model.")
            seen = self.idata["observed_data"][name].to_numpy()
            again = self.idata["posterior_predictive"][name].to_numpy().reshape(-1, 1, *seen.shape)
            for statistics, values in zip(found, (seen, again), strict=True):
                statistics[name] = -2 * each.of_observations(pm.logp, name, self._p, values).sum(axis=-1)
        if series := each.record.parts.get("series", {}).get("log_R"):
            scores = series.scores(self._p, self._p["log_R"])[:, 0, self.data.early : -1]
            for statistics, z in zip(found, (scores, self._rng(_PURPOSE).normal(size=scores.shape)), strict=True):
                statistics["autocorrelation"] = checks.correlation(z[:, 1:], z[:, :-1])
                statistics |= {"trend": checks.correlation(z, np.arange(z.shape[1]))} | checks.shape_of(z)
        return checks.compared(*found)
