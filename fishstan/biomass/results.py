"""The draws of a biomass model, in the forms that its checks, advice and figures start from."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
import pandas as pd

from fishstan.biomass.assessment import BiomassAssessment
from fishstan.biomass.checks import cautions, defaults, predictive
from fishstan.biomass.checks.refits import status_draws
from fishstan.biomass.equilibrium import Equilibrium
from fishstan.biomass.observation import Indices
from fishstan.biomass.path import STATUS
from fishstan.biomass.stock import Stock
from fishstan.core.fit import Fit, run
from fishstan.core.named_priors import split_label
from fishstan.core.tracing import by_draw
from fishstan.engine.summary import Table, spread
from fishstan.errors import DataError

NO_MSY = (
    "There is no MSY: in some draws the equilibrium yield goes on rising until every fish is caught, as it can when "
    "recruitment does not fall with the stock. Judge status by B/K, or give a stock-recruit curve."
)
FIRST_EDITION = (
    "This fit keeps the default priors with which it was saved. On real stocks they understate F/Fmsy, by more than "
    'model error allows for. For today\'s, give its data and your own priors to fishstan.fit("production", ...).'
)
_FEW_DRAWS = 400
_STALE_YEARS = 5


class BiomassCore(Fit):
    _assessment: BiomassAssessment

    @functools.cached_property
    def _values(self) -> dict[str, np.ndarray]:
        """The parameters as columns of draws, with the path "P" (draw, year) and the catches "C"."""
        return self._assessment.values(self._posterior)

    @functools.cached_property
    def _p(self) -> dict[str, np.ndarray]:
        """What the process and the laws read, by draw."""
        return self._assessment.parameters(by_draw(self._posterior))

    def _indices(self, most: int | None = None) -> Indices:
        """At every draw, or at about `most` of them."""
        rows = slice(None, None, max(len(self._values["P"]) // most, 1) if most else 1)
        return self._assessment.indices({name: x[rows] for name, x in self._p.items()}, self._values["P"][rows])

    @property
    def _expected(self) -> np.ndarray:
        return self._kept("expected", lambda: self._indices().expected)

    @property
    def _lognormal(self) -> bool:
        return bool(self._kept("lognormal", lambda: self._assessment.process.lognormal))

    def _equilibrium(self, most: int) -> Equilibrium:
        step = max(len(self._values["P"]) // most, 1)
        return Equilibrium(self._assessment.process, {name: x[::step] for name, x in self._p.items()})

    @property
    def _constant_recruitment(self) -> bool:
        return bool(self._kept("regrows", lambda: self._equilibrium(_FEW_DRAWS).regrows_from_nothing()))

    def _need_msy(self) -> None:
        if "MSY" not in self._posterior:
            raise DataError(NO_MSY)

    def _under_prior(self, name: str) -> np.ndarray | None:
        """The draws of what the prior of this name is on: a parameter, or the status in some year."""
        draws, (quantity, year) = super()._under_prior(name), split_label(name)
        if draws is not None or not STATUS.fullmatch(name):
            return draws
        p, row = self._values, int(year[1:-1]) - self.data.years[0]
        return p["B"][:, row] / p["Bmsy"][:, 0] if quantity == "B_Bmsy" else status_draws(p)[quantity][:, row]

    def _caution_checks(self) -> dict[str, cautions.Cautions]:
        fitted = self._kept("fitted", lambda: np.median(self._indices(_FEW_DRAWS).expected, axis=0))
        return super()._caution_checks() | {
            "catches": cautions.harvest_above_one(self.data.years, self._values["B"][:, :-1], self._values["C"]),
            "indices_followed": cautions.ignored_indices(self._assessment.observations, fitted[None]),
        }

    @functools.cached_property
    def _default_influence(self) -> pd.DataFrame:
        """How far each default prior moves status and advice. A user's own priors are no defaults, nor a paper's."""
        each, p = self._assessment, self._values
        names = [] if each.factory.is_own or self._card.paper else each.record.defaulted
        priors = {name: (each.priors[name], x) for name in names if (x := self._under_prior(name)) is not None}
        answers = {"B/K": p["P"][:, -2]}
        if "MSY" in p:
            answers = {"B/Bmsy": p["B_Bmsy"][:, 0], "F/Fmsy": p["F_Fmsy"][:, 0]}
            answers["the catch at Fmsy"] = p["Fmsy"][:, 0] * p["B"][:, -1]
        return defaults.influence(priors, answers)

    def _on_defaults(self) -> list[str]:
        notes = defaults.in_words(self._default_influence)
        if self._card.factory == "production" and self._card.edition == 1:
            notes.append(FIRST_EDITION)
        return notes

    def _caveats(self) -> list[str]:
        notes = [*super()._caveats(), *self._on_defaults()]
        last_index = self.data.observations["year"].max()
        years_since = self.data.years[-1] - last_index
        if years_since >= _STALE_YEARS:
            notes.append(
                f"No index has been observed since {last_index}. For the last {years_since} years, status and advice "
                "rest on the catches and the model alone."
            )
        if "MSY" not in self._posterior:
            notes.append(NO_MSY)
        elif self._constant_recruitment:
            notes.append("Recruitment is constant, so MSY and Fmsy assume that it holds up however few fish are left.")
        return notes

    def _narrowed_fit(self, stock: Stock, **settings: Any) -> Self:
        """A fit to these data less some years or series. Defaults follow `stock`, so nothing left out can reach it.

        It raises no warning: the caller must pass on `convergence().ok` and the cautions.
        """
        priors, options = self._assessment.narrowed(stock)
        card = dataclasses.replace(self._card, priors=priors, options=options, narrowed=True)
        return run(card, stock, None, settings, warn=False)

    def biomass(self, *, relative: bool = False) -> pd.DataFrame:
        """Biomass at the start of each year, or B/K if `relative`: its median, and 50% and 95% intervals."""
        return spread(self._values["P" if relative else "B"], pd.Index(self._assessment.years, name="year"))

    def index_fit(self) -> pd.DataFrame:
        """For each observation: its value, the median of its expected value, and its 95% predictive interval."""
        table = self._assessment.observations.set_index(["series", "year"])
        low, high = np.quantile(self._replicates, [0.025, 0.975], axis=0)
        return Table(
            {"observed": table["value"], "median": np.median(self._expected, axis=0), "2.5%": low, "97.5%": high}
        )

    @property
    def _replicates(self) -> np.ndarray:
        if "posterior_predictive" not in self.idata or "index" not in self.idata["posterior_predictive"]:
            raise DataError("This needs draws of the index, and PyMC cannot make them from this model's law.")
        return self.idata["posterior_predictive"]["index"].to_numpy().reshape(len(self._values["P"]), -1)

    @functools.cached_property
    def _discrepancies(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """(realized, predicted)"""
        table = self._assessment.observations

        def of(values: np.ndarray) -> pd.DataFrame:
            return predictive.discrepancies(self._indices().scores(values), self._expected, table)

        found = self._kept("discrepancies", lambda: [of(table["value"].to_numpy()), of(self._replicates)])
        return pd.DataFrame(found[0], columns=predictive.CHECKS), pd.DataFrame(found[1], columns=predictive.CHECKS)

    def ppc(self) -> pd.DataFrame:
        """Millar and Meyer's four predictive checks. A p-value near 0 or 1 marks something that the model misses."""
        table = predictive.p_values(*self._discrepancies)
        published = self._card.published.get("p_values")
        return table.assign(published=pd.Series(published)) if published else table
