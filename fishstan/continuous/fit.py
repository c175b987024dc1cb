"""The result of a fit in continuous time."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from fishstan.biomass.checks import cautions, predictive, residuals
from fishstan.biomass.checks.methods import FILTER_STREAM, BiomassChecks
from fishstan.biomass.checks.refits import INSTANTANEOUS
from fishstan.biomass.stock import Stock
from fishstan.biomass.timing import year_of
from fishstan.continuous import particles
from fishstan.continuous.advice import ContinuousAdvice
from fishstan.continuous.forward import Forward
from fishstan.continuous.samples import Posterior
from fishstan.core.fit import Fit
from fishstan.core.tracing import by_draw
from fishstan.engine.summary import Table, spread
from fishstan.errors import Underivable

if TYPE_CHECKING:
    from fishstan.continuous.plots import ContinuousPlots

_FEW = 400


class ContinuousFit(ContinuousAdvice, BiomassChecks):  # type: ignore[misc]
    """A `Fit` with paths, diagnostics and advice. Its refits are compared at the last step of each year."""

    _lognormal = True

    @property
    def plot(self) -> "ContinuousPlots":
        """The figures, as methods: `fit.plot.biomass()`."""
        from fishstan.continuous.plots import ContinuousPlots  # Matplotlib is slow to import

        return ContinuousPlots(self)

    def _caveats(self) -> list[str]:
        return [*Fit._caveats(self), *self._on_defaults(), self._kind_of_reference]

    def _last_year(self) -> dict[str, np.ndarray]:
        """As a yearly model would give them: the stock at the start of the last year, and F in its middle."""
        grid, p = self._assessment.grid, self._p
        start, middle = grid.node(self.data.years[-1] + np.array([0, 0.5])).clip(0, grid.last)
        B, F = p["B"][:, start], p["F"][:, middle]
        return {"B_Bmsy": B / p["Bmsy"][:, 0], "F_Fmsy": F / p["Fmsy"][:, 0], "biomass": B}

    def closed_loop(self, *given: Any, **options: Any) -> Any:
        raise Underivable("A closed loop steps a year at a time, and so needs a yearly model, such as production.")

    @functools.cached_property
    def _values(self) -> dict[str, np.ndarray]:
        """As a yearly fit's, with the stock at the last step of each year and then where the data end."""
        grid, p = self._assessment.grid, self._p
        nodes = np.append((grid.node(self.data.years + 1) - 1).clip(0, grid.last), grid.last)
        found = {name: x.reshape(len(x), -1) for name, x in by_draw(self._posterior[self._headline()]).items()}
        return found | {"B": p["B"][:, nodes], "P": p["B"][:, nodes] / p["K"], INSTANTANEOUS: p["F"][:, nodes[:-1]]}

    @functools.cached_property
    def _places(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_frame(self._assessment.grid.records[["series", "time"]])

    @functools.cached_property
    def _expected(self) -> np.ndarray:  # type: ignore[override]
        """The median of each record, by draw."""
        each, p = self._assessment, self._p
        logs = np.log(p["B"]), np.log(p["F"]) + each.season(p, np.arange(each.grid.count + 1))
        kinds = each.observed_kinds.items()
        found = {kind: each.log_amounts(kind, x.records, *logs) + x.law(p).offset for kind, x in kinds}
        return np.exp(np.hstack([found[kind] for kind in each.grid.records["kind"].unique()]))

    @property
    def _replicates(self) -> np.ndarray:
        group, kinds = self.idata["posterior_predictive"], self._assessment.grid.records["kind"].unique()
        return np.exp(np.hstack([group[f"log_{kind}"].to_numpy().reshape(len(self._p["K"]), -1) for kind in kinds]))

    def index_fit(self) -> pd.DataFrame:
        """For each catch, index and effort: its value, its fitted median, and its 95% predictive interval."""
        low, high = np.quantile(self._replicates, [0.025, 0.975], axis=0)
        observed, median = self._assessment.grid.records["value"].to_numpy(), np.median(self._expected, axis=0)
        return Table({"observed": observed, "median": median, "2.5%": low, "97.5%": high}, self._places)

    def residuals(self, *, by_year: bool = False) -> pd.DataFrame:
        """The RMSE and runs test of each index, and of the effort. With `by_year`, the residuals themselves.

        F follows the catches, whose residuals say little: see `one_step_ahead`.
        """
        table = super().residuals(by_year=True).drop("catch", level="series")
        return table if by_year else residuals.fit_tests(table)

    @property
    def _one_step_ahead(self) -> np.ndarray:
        rng = self._rng(FILTER_STREAM)
        return self._kept("one_step_ahead", lambda: particles.one_step_ahead(self._assessment, self._p, rng))

    @functools.cached_property
    def _discrepancies(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        each, table = self._assessment, self._assessment.grid.records
        laws = {kind: x for kind, x in each.observed_kinds.items() if kind != "catch"}
        rows = np.concatenate([x.records.index for x in laws.values()])
        order = pd.DataFrame({"column": pd.factorize(table["series"][rows])[0], "year": rows})

        def of(values: np.ndarray) -> pd.DataFrame:
            errors, below = np.log(values / self._expected), []
            for x in laws.values():
                law = x.law(self._p)
                below.append(law.cdf(errors[:, x.records.index] + law.offset))
            return predictive.discrepancies(
                special.ndtri(np.hstack(below)).clip(-37, 37), self._expected[:, rows], order
            )

        return of(table["value"].to_numpy()), of(self._replicates)

    def process_deviations(self) -> pd.DataFrame:
        """Each year's change in log biomass that growth and fishing do not explain."""
        each, grid = self._assessment, self._assessment.grid
        rows = slice(None, None, max(len(self._p["K"]) // (5 * _FEW), 1))
        forward = Forward.over_the_data(each, {name: x[rows] if x.ndim else x for name, x in self._p.items()})
        nodes = [forward.fitted(node) for node in range(grid.last + 1)]
        errors = [b.log_P - forward.step(a, np.zeros(3)).log_P for a, b in zip(nodes, nodes[1:], strict=False)]
        years = pd.DataFrame(np.hstack(errors).T).groupby(np.floor(grid.times[: grid.last]).astype(int)).sum()
        return spread(years.to_numpy().T, years.index.rename("year"))

    def _caution_checks(self) -> dict[str, cautions.Cautions]:
        table = self._assessment.grid.records.assign(year=lambda each: each["time"])
        own = (table["kind"] == "index").to_numpy()
        return Fit._caution_checks(self) | {
            "indices_followed": cautions.ignored_indices(table[own], self._expected[:, own])
        }

    def _without(self, series: str) -> Stock:
        """An index that is only the catch over the effort goes with the effort."""
        stock = self.data.without(series)
        return stock if series in self._places.levels[0] else dataclasses.replace(stock, effort=None)

    def _next_indices(self, later: Any) -> pd.Series:
        """Each index's mean over its records of the year after the last, with F going on as a random walk."""
        each, grid, table = self._assessment, self._assessment.grid, later.grid.records
        table = table[year_of(table) == self.data.years[-1] + 1]
        sample = Posterior(self._p, [self.seed, FILTER_STREAM])
        steps = int(grid.node(self.data.years[-1] + 2)) + 1 - grid.last
        forward = Forward.over_the_data(each, self._p, later.dynamics.calendar, grid.last + steps)
        path = [forward.fitted(node) for node in range(grid.last + 1)]
        for noise in sample.noise(grid.last, steps):
            path.append(forward.step(path[-1], noise))
        logs, found = [np.hstack(x) for x in zip(*map(forward.logs, path), strict=True)], {}
        for kind, known in each.observed_kinds.items():
            offsets = dict(zip(known.records["series"], known.law(self._p).offset.T, strict=True))
            for name, own in table[table["series"].isin(offsets) & (table["kind"] == kind)].groupby("series"):
                amounts = np.exp(each.log_amounts(kind, own, *logs) + np.reshape(offsets[name], (-1, 1)))
                found[name] = amounts.mean(axis=1) if kind == "index" else amounts.sum(axis=1)
        cpue = found["catch"] / found["effort"] if {"catch", "effort"} <= found.keys() else np.nan
        return pd.Series({name: np.median(found.get(name, cpue)) for name in self.data.index}, dtype=float)
