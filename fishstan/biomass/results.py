"""The draws of a biomass model, in the forms that its checks, advice and figures start from."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
import pandas as pd

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.biomass.checks import cautions, predictive
from fishstan.biomass.checks.refits import status_draws
from fishstan.biomass.dynamics import DelayDifference
from fishstan.biomass.observation import IndexLaw
from fishstan.biomass.stock import Stock
from fishstan.core.assessment import split_label
from fishstan.core.fit import Fit, run
from fishstan.engine.summary import Table, spread
from fishstan.errors import DataError

NO_MSY = (
    "There is no MSY: in some draws the equilibrium yield goes on rising until every fish is caught, as it can when "
    "recruitment does not fall with the stock. Judge status by B/K, or give a stock-recruit curve."
)


class BiomassCore(Fit):
    _assessment: BiomassAssessment

    @functools.cached_property
    def _values(self) -> dict[str, np.ndarray]:
        """The parameters as columns of draws, with the path "P" (draw, year) and the catches "C"."""
        return self._assessment.values(self._posterior)

    @functools.cached_property
    def _law(self) -> IndexLaw:
        return self._assessment.index_law(np, self._values, self._values["P"])

    @property
    def _constant_recruitment(self) -> bool:
        dynamics = self._assessment.process.dynamics
        return isinstance(dynamics, DelayDifference) and not dynamics.curve

    def _need_msy(self) -> None:
        if "MSY" not in self._posterior:
            raise DataError(NO_MSY)

    def _headline(self) -> list[str]:
        shown = self._posterior.drop_vars(self._assessment.auxiliary_names())
        return [str(name) for name, values in shown.items() if not {"year", "catch_year"} & set(values.dims)]

    def _under_prior(self, name: str) -> np.ndarray:
        """The draws of what the prior of this name is on: a parameter, or the status in some year."""
        draws, (quantity, year) = cautions.prior_quantity(name, self._posterior), split_label(name)
        if draws is not None:
            return draws
        p, row = self._values, int(year[1:-1]) - self.data.years[0]
        return p["B"][:, row] / p["Bmsy"][:, 0] if quantity == "B_Bmsy" else status_draws(p)[quantity][:, row]

    def _caution_checks(self) -> dict[str, cautions.Cautions]:
        return super()._caution_checks() | {
            "catches": cautions.harvest_above_one(self.data.years, self._values["B"][:, :-1], self._values["C"]),
            "indices_followed": cautions.ignored_indices(self._assessment.observations, self._law.expected),
        }

    @property
    def notes(self) -> list[str]:
        if "MSY" not in self._posterior:
            return [*super().notes, NO_MSY]
        if self._constant_recruitment:
            return [
                *super().notes,
                "Recruitment is constant, so MSY and Fmsy assume that it holds up however few fish are left.",
            ]
        return super().notes

    def _narrowed_fit(self, stock: Stock, **settings: Any) -> Self:
        """A fit to these data less some years or series. Defaults follow `stock`, so nothing left out can reach it.

        It raises no warning: the caller must pass on `convergence().ok` and the cautions.
        """
        priors, options = self._assessment.narrowed(stock)
        return run(dataclasses.replace(self._card, priors=priors, options=options), stock, None, settings, warn=False)

    def biomass(self, *, relative: bool = False) -> pd.DataFrame:
        """Biomass at the start of each year, or B/K if `relative`: its median, and 50% and 95% intervals."""
        return spread(self._values["P" if relative else "B"], pd.Index(self._assessment.years, name="year"))

    def index_fit(self) -> pd.DataFrame:
        """For each observation: its value, the median of its expected value, and its 95% predictive interval."""
        table = self._assessment.observations.set_index(["series", "year"])
        low, high = np.quantile(self._replicates, [0.025, 0.975], axis=0)
        return Table(
            {"observed": table["value"], "median": np.median(self._law.expected, axis=0), "2.5%": low, "97.5%": high}
        )

    @property
    def _replicates(self) -> np.ndarray:
        return self.idata["posterior_predictive"]["index"].to_numpy().reshape(len(self._values["P"]), -1)

    @functools.cached_property
    def _discrepancies(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """(realized, predicted)"""
        table = self._assessment.observations
        realized = predictive.discrepancies(self._law, table["value"].to_numpy(), table)
        return realized, predictive.discrepancies(self._law, self._replicates, table)

    def ppc(self) -> pd.DataFrame:
        """Millar and Meyer's four predictive checks. A p-value near 0 or 1 marks something that the model misses."""
        table = predictive.p_values(*self._discrepancies)
        published = self._card.published.get("p_values")
        return table.assign(published=pd.Series(published)) if published else table
